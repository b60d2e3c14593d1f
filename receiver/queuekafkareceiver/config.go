package queuekafkareceiver

import (
	"fmt"
	"time"

	"github.com/queuescope/queuescope/config/configkafka"
)

// Config holds the receiver's settings. The README explains them.
type Config struct {
	ClientConfig configkafka.ClientConfig `mapstructure:",squash"`
	// SessionTimeout is how long the group waits for a silent engine.
	SessionTimeout time.Duration `mapstructure:"session_timeout"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// Validate names a setting that is out of range.
func (c *Config) Validate() error {
	if c.SessionTimeout < time.Second || c.SessionTimeout > time.Hour {
		return fmt.Errorf("session_timeout must be from 1s to 1h, not %v", c.SessionTimeout)
	}
	return nil
}
