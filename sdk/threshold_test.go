package sdk

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/trace"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

func TestDecidesAsQueueSamplerDoes(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		probability := math.Pow(10, rapid.Float64Range(-8, 0).Draw(t, "exponent"))
		th := thresholdFor(probability)
		// Randomness close to the threshold shows any difference in rounding.
		random := min(max(int64(th)+rapid.Int64Range(-2, 2).Draw(t, "offset"), 0), randomRange-1)
		id, err := trace.TraceIDFromHex(fmt.Sprintf("%018x%014x", 0xabc, random))
		require.NoError(t, err)
		text := rapid.SampledFrom([]string{"", "vendor=x", "vendor=x,ot=rv:ffffffffffffff", "ot=rv:00000000000001"}).Draw(t, "tracestate")
		state, err := trace.ParseTraceState(text)
		require.NoError(t, err)

		theirs, err := consistent.New(consistent.Config{Probability: probability})
		require.NoError(t, err)
		want := theirs.Decide("tier", &span.Raw{Trace: span.TraceID(id), TraceState: text})
		require.Equal(t, want.Keep, th.reachedBy(id, state))
		require.Equal(t, want.Probability(), th.probability())
		if want.Keep {
			written := withThreshold(state, th.String())
			wanted, err := trace.ParseTraceState(want.TraceState(text))
			require.NoError(t, err)
			require.Equal(t, wanted.Get("vendor"), written.Get("vendor"))
			for _, s := range []trace.TraceState{written, wanted} {
				read, ok := thresholdOf(id, s)
				require.True(t, ok)
				require.Equal(t, th, read)
			}
		}
	})
}

func FuzzTraceState(f *testing.F) {
	for _, seed := range []string{"ot=th:fd70a", "a=b,ot=rv:ffffffffffffff;th:0", "ot=th:", "ot=th:+1;;x", "ot=th:fffffffffffffff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		state, _ := trace.ParseTraceState(text)
		id := trace.TraceID{9: 0xfe}
		if th, ok := thresholdOf(id, state); ok {
			require.Positive(t, th.probability())
			require.LessOrEqual(t, th.probability(), 1.0)
		}
		_, err := trace.ParseTraceState(withThreshold(state, "8").String())
		require.NoError(t, err)
	})
}
