package configkafka

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/confmap"
)

func load(t *testing.T, settings map[string]any) ClientConfig {
	cfg := NewDefaultClientConfig()
	require.NoError(t, confmap.NewFromStringMap(settings).Unmarshal(&cfg))
	return cfg
}

func TestTLSAndSASLAreOffUntilNamed(t *testing.T) {
	cfg := load(t, nil)
	require.NoError(t, confmap.Validate(cfg))
	assert.False(t, cfg.TLS.HasValue())
	assert.False(t, cfg.Auth.SASL.HasValue())
	assert.True(t, load(t, map[string]any{"tls": nil}).TLS.HasValue())
}

func TestABadSettingNamesItsKey(t *testing.T) {
	for _, c := range []struct {
		key   string
		value any
		want  string
	}{
		{"brokers", []string{}, "brokers must list"},
		{"brokers", []string{"localhost"}, "brokers: entry 1"},
		{"brokers", []string{"localhost:1", "kafka://me:hunter2@localhost"}, "brokers: entry 2"},
		{"topic_prefix", "a b", "topic_prefix"},
		{"compression", "brotli", "compression"},
		{"max_message_bytes", 10, "max_message_bytes"},
		{"auth::sasl::mechanism", "GSSAPI", "auth::sasl: mechanism"},
		{"auth::sasl::password", "hunter2", "username must be set"},
		{"tls::min_version", "9", "tls"},
	} {
		cfg := load(t, map[string]any{c.key: c.value})
		err := confmap.Validate(cfg)
		require.ErrorContains(t, err, c.want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestThePasswordIsNotPrinted(t *testing.T) {
	cfg := load(t, map[string]any{"auth::sasl::password": "hunter2"})
	dump := confmap.New()
	require.NoError(t, dump.Marshal(cfg))
	assert.NotContains(t, fmt.Sprint(dump.ToStringMap(), *cfg.Auth.SASL.Get()), "hunter2")
}
