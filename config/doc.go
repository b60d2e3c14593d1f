// Package config holds the settings that components share, and the default
// Collector configuration.
package config
