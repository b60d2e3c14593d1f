package queuesamplerprocessor

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/confmap"
)

func TestValidateNamesTheKey(t *testing.T) {
	require.NoError(t, confmap.Validate(createDefaultConfig()))
	for _, c := range []struct {
		key   string
		value any
	}{
		{"sampling_percentage", 0}, {"sampling_percentage", 101}, {"sampling_percentage", math.NaN()},
		{"upstream_sampling_percentage", -1}, {"min_traces_per_minute", -1}, {"settle_time", "-1s"},
		{"idle_timeout", "0s"}, {"max_lateness", "-1s"}, {"max_request_duration", "25h"}, {"queue_expiry", "1s"},
		{"max_queues", 0}, {"max_buffered_spans", 0}, {"max_held_spans", 0},
		{"naming::tier", []any{}}, {"naming::peer", []any{""}},
	} {
		cfg := createDefaultConfig()
		require.NoError(t, confmap.NewFromStringMap(map[string]any{c.key: c.value}).Unmarshal(cfg))
		assert.ErrorContains(t, confmap.Validate(cfg), strings.ReplaceAll(c.key, "::", ": ")+" ")
	}
}
