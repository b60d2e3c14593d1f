// Package modelfile reads and writes the YAML file that describes a system of
// tiers. analyze writes it, and predict and simulate read it.
package modelfile

import (
	"github.com/queuescope/queuescope/internal/planning/whatif"
	"github.com/queuescope/queuescope/model"
)

// Version 2 added pools, operations, waits_outside and observed. A file without them is
// written as version 1, which older releases read.
const (
	firstVersion  = 1
	latestVersion = 2
)

// Model is the content of a model file.
type Model struct {
	System whatif.System
}

// Network returns the model for simulation. The notes say what a simulation leaves out.
func (m Model) Network() (n model.Network, notes []string) { return m.System.Network() }
