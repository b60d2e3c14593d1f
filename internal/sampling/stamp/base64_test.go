package stamp

import (
	"encoding/base64"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

func TestBase64IsTheStandardOne(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		b := rapid.SliceOfN(rapid.Byte(), 0, 100).Draw(t, "bytes")
		require.Equal(t, prefix+base64.RawURLEncoding.EncodeToString(b), string(appendBase64([]byte(prefix), b)))
	})
}
