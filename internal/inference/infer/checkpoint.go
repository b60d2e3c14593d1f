package infer

import (
	"fmt"

	"github.com/queuescope/queuescope/internal/inference/backlog"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler/online"
)

// Memory is what a tier has learned, in the form that a checkpoint stores.
type Memory struct {
	Visits     int               `json:"visits"`
	Structures []StructureMemory `json:"structures"`
	LawMean    float64           `json:"law_mean"`
	LawShape   float64           `json:"law_shape"`
	// WaitsOutside and Networks are what the gaps have shown.
	WaitsOutside bool            `json:"waits_outside,omitempty"`
	Networks     []NetworkMemory `json:"networks,omitempty"`
	// Handover is what the starts of its spans have shown.
	Handover backlog.Handover `json:"handover,omitzero"`
}

// StructureMemory is one structure's posterior probability.
type StructureMemory struct {
	Workers     int     `json:"workers"`
	Discipline  string  `json:"discipline"`
	Released    bool    `json:"released,omitempty"`
	Probability float64 `json:"probability"`
}

// NetworkMemory is the mean gap, in seconds, of a caller's calls that did not wait.
type NetworkMemory struct {
	Caller  string  `json:"caller"`
	Async   bool    `json:"async,omitempty"`
	Seconds float64 `json:"seconds"`
}

// Memory returns what the tier has learned.
func (t *Tier) Memory() Memory {
	m := Memory{Visits: t.learner.visits, LawMean: t.chain.Mean, LawShape: t.chain.Shape, WaitsOutside: t.gaps.queues, Handover: t.lines.atInstances}
	for _, c := range t.learner.undeclaredBelief.Chances {
		m.Structures = append(m.Structures, StructureMemory{c.Workers, c.Discipline.String(), c.Released, c.Probability})
	}
	for _, from := range sortedEdges(t.gaps.network) {
		m.Networks = append(m.Networks, NetworkMemory{from.caller, from.async, t.gaps.network[from]})
	}
	return m
}

// Restore gives a new tier the memory of an earlier one.
func (t *Tier) Restore(m Memory) error {
	var chances []online.Chance
	for _, s := range m.Structures {
		discipline, err := model.ParseDiscipline(s.Discipline)
		if err != nil {
			return fmt.Errorf("tier %q: %w", t.name, err)
		}
		chances = append(chances, online.Chance{
			Structure:   online.Structure{Workers: s.Workers, Discipline: discipline, Released: s.Released},
			Probability: s.Probability,
		})
	}
	if m.LawMean > 0 && m.LawShape > 0 {
		t.chain = online.Chain{Mean: m.LawMean, Shape: m.LawShape}
	}
	t.learner.undeclared.Restore(chances)
	if t.learner.declared != nil {
		t.learner.declared.Restore(chances)
	}
	t.learner.undeclaredBelief = t.learner.undeclared.Belief()
	t.learner.belief = t.learner.undeclaredBelief
	t.lines.atInstances = m.Handover.Checked()
	visits := max(0, m.Visits)
	t.visits = visits
	t.traces = visits
	t.learner.visits = visits
	t.gaps.queues = m.WaitsOutside
	t.gaps.network = map[edge]float64{}
	for _, n := range m.Networks[:min(len(m.Networks), maxCallers)] {
		t.gaps.network[edge{n.Caller, n.Async}] = n.Seconds
	}
	return nil
}
