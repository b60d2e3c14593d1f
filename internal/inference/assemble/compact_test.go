package assemble

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

// Every field is drawn, so that one which is added to a span or a stamp cannot be left out.
func TestCompactingLosesNothingOfAReleasedSpan(t *testing.T) {
	var fill func(*rapid.T, reflect.Value)
	fill = func(t *rapid.T, v reflect.Value) {
		switch n := rapid.IntRange(0, 3).Draw(t, "value"); {
		case v.Kind() == reflect.Struct:
			for i := range v.NumField() {
				fill(t, v.Field(i))
			}
		case v.Kind() == reflect.Bool:
			v.SetBool(n > 1)
		case v.Kind() == reflect.String:
			v.SetString("abc"[:n])
		case v.CanInt() || v.CanUint() || v.CanFloat():
			v.Set(reflect.ValueOf(n).Convert(v.Type()))
		}
	}
	testtool.Check(t, func(t *rapid.T) {
		var tr trace
		for i := range rapid.IntRange(1, minIndexed+1).Draw(t, "spans") {
			var s span.Span
			fill(t, reflect.ValueOf(&s).Elem())
			tr.add(s)
			n := &tr.nodes[i]
			n.released, n.callReleased, n.countedAsAnswer = true, i%2 == 0, i%3 == 0
			tr.pending--
		}
		before := tr
		tr.compact()
		require.Empty(t, tr.nodes)
		require.Equal(t, before.size(), tr.size())
		tr.expand()
		require.Equal(t, before, tr)
	})
}
