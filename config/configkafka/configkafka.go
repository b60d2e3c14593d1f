// Package configkafka holds the settings that the queue_kafka exporter and
// receiver share.
package configkafka

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"

	"go.opentelemetry.io/collector/config/configopaque"
	"go.opentelemetry.io/collector/config/configoptional"
	"go.opentelemetry.io/collector/config/configtls"
)

// ClientConfig says how to reach a Kafka cluster, and what to call things there.
type ClientConfig struct {
	// Brokers are host:port addresses from which the rest of the cluster is found.
	Brokers []string `mapstructure:"brokers"`
	// TopicPrefix starts the names of the topics and of the consumer group.
	TopicPrefix string `mapstructure:"topic_prefix"`
	// TLS is off unless it is present.
	TLS  configoptional.Optional[configtls.ClientConfig] `mapstructure:"tls"`
	Auth AuthConfig                                      `mapstructure:"auth"`
	// Compression is none, gzip, snappy, lz4 or zstd.
	Compression string `mapstructure:"compression"`
	// MaxMessageBytes limits a record, before compression.
	MaxMessageBytes int `mapstructure:"max_message_bytes"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// AuthConfig is how the client proves who it is, other than by a TLS certificate.
type AuthConfig struct {
	SASL configoptional.Optional[SASLConfig] `mapstructure:"sasl"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// SASLConfig is a login.
type SASLConfig struct {
	// Mechanism is PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
	Mechanism string              `mapstructure:"mechanism"`
	Username  string              `mapstructure:"username"`
	Password  configopaque.String `mapstructure:"password"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// NewDefaultClientConfig suits a broker on this host with Kafka's own defaults.
func NewDefaultClientConfig() ClientConfig {
	return ClientConfig{
		Brokers:         []string{"localhost:9092"},
		TopicPrefix:     "queuescope",
		TLS:             configoptional.Default(configtls.NewDefaultClientConfig()),
		Compression:     "snappy",
		MaxMessageBytes: 1_000_000,
	}
}

const minMessageBytes = 16 << 10

var (
	legalPrefix = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,200}$`)
	legalPort   = regexp.MustCompile(`^[0-9]{1,5}$`)
)

// Validate names every setting that cannot work.
func (c ClientConfig) Validate() error {
	var errs []error
	if len(c.Brokers) == 0 {
		errs = append(errs, errors.New("brokers must list at least one host:port"))
	}
	for i, broker := range c.Brokers {
		// The entry is not quoted, since a mistaken URL may hold a password.
		if _, port, err := net.SplitHostPort(broker); err != nil || !legalPort.MatchString(port) {
			errs = append(errs, fmt.Errorf("brokers: entry %d must be host:port, with no scheme", i+1))
		}
	}
	if !legalPrefix.MatchString(c.TopicPrefix) {
		errs = append(errs, fmt.Errorf("topic_prefix must be 1 to 200 letters, digits, dots, dashes or underscores, not %q", c.TopicPrefix))
	}
	if !slices.Contains([]string{"none", "gzip", "snappy", "lz4", "zstd"}, c.Compression) {
		errs = append(errs, fmt.Errorf("compression must be none, gzip, snappy, lz4 or zstd, not %q", c.Compression))
	}
	if c.MaxMessageBytes < minMessageBytes {
		errs = append(errs, fmt.Errorf("max_message_bytes must be %d or more, not %d", minMessageBytes, c.MaxMessageBytes))
	}
	return errors.Join(errs...)
}

// Validate names every setting that cannot work.
func (c SASLConfig) Validate() error {
	var errs []error
	if !slices.Contains([]string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"}, c.Mechanism) {
		errs = append(errs, fmt.Errorf("mechanism must be PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512, not %q", c.Mechanism))
	}
	if c.Username == "" {
		errs = append(errs, errors.New("username must be set"))
	}
	if c.Password == "" {
		errs = append(errs, errors.New("password must be set"))
	}
	return errors.Join(errs...)
}
