package config

import _ "embed" // For default.yaml.

//go:embed default.yaml
var defaultYAML string

// DefaultYAML returns the Collector configuration that `queuescope run` uses
// when it is given none.
func DefaultYAML() string { return defaultYAML }
