package tail

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/planning/whatif"
	"github.com/queuescope/queuescope/model"
)

const (
	// precision is the relative standard error at which a run stops. A model's own errors are several times that.
	precision = 0.02
	// tolerance is how far a model may be from an observed percentile, beyond chance, and agree.
	tolerance = 0.15
)

// Percentiles are of end-to-end latency, in seconds. They are nil where they are not known.
type Percentiles struct {
	P50 *float64 `json:"p50"`
	P90 *float64 `json:"p90"`
	P95 *float64 `json:"p95"`
	P99 *float64 `json:"p99"`
}

var shares = [...]float64{0.5, 0.9, 0.95, 0.99}

func (p Percentiles) list() [len(shares)]*float64 { return [...]*float64{p.P50, p.P90, p.P95, p.P99} }

func (s *sample) percentiles() Percentiles {
	return Percentiles{new(s.quantile(0.5)), new(s.quantile(0.9)), new(s.quantile(0.95)), new(s.quantile(0.99))}
}

func (p Percentiles) String() string {
	var parts []string
	for i, latency := range p.list() {
		if latency != nil {
			parts = append(parts, fmt.Sprintf("p%.0f %s", 100*shares[i], render.Duration(*latency)))
		}
	}
	return strings.Join(parts, ", ")
}

// Check sets the model, without any change, beside the capture that it was fitted to.
// Both are durations of root spans, and so leave out any wait before those.
type Check struct {
	Observed  Percentiles `json:"observed"`
	Predicted Percentiles `json:"predicted"`
	Agrees    bool        `json:"agrees"`

	// waitsOutside is true where that leaves some wait out.
	waitsOutside bool
}

// Answer is part of the public format of `predict --format json`.
type Answer struct {
	// Percentiles is nil where latency has no bound, or the system cannot be simulated.
	Percentiles *Percentiles `json:"latency_percentiles"`
	// Check is nil for a model without observed percentiles.
	Check *Check `json:"check,omitempty"`
	// Plan is nil where no objective was given.
	Plan *Plan `json:"objective,omitempty"`
}

// Predict returns the percentiles after a change, and notes on how reliable they are.
func (sim *Simulator) Predict(ctx context.Context, c whatif.Change) (a Answer, notes []string, err error) {
	base := sim.Base
	changed, err := base.With(c)
	if err != nil {
		return a, nil, err
	}
	switch s, err := sim.simulate(ctx, changed, false, (*sample).precise); {
	case errors.Is(err, errSaturated):
	case cannotSimulate(err):
		return a, []string{"There are no percentiles: " + err.Error() + "."}, nil
	case err != nil:
		return a, nil, err
	default:
		a.Percentiles = new(s.percentiles())
		if !(s.relativeError(0.99) < 3*precision) {
			notes = append(notes, "The percentiles are rough: latency wanders too slowly for the simulation to settle, as it does near saturation.")
		}
	}
	if base.Observed == nil {
		return a, notes, nil
	}
	s, err := sim.simulate(ctx, base, true, func(s *sample) bool { return s.relativeError(0.99) < tolerance/4 })
	switch {
	case errors.Is(err, errSaturated) || cannotSimulate(err):
		return a, append(notes, "The model cannot be checked against the capture's percentiles, because at that traffic "+err.Error()+"."), nil
	case err != nil:
		return a, nil, err
	}
	a.Check = check(s, base)
	if !a.Check.Agrees {
		notes = append(notes, fmt.Sprintf("Do not rely on the percentiles. At the capture's own traffic the model gives %s, but the capture had %s%s. "+
			"Pauses, bursts, or calls that differ by operation can do that.", a.Check.Predicted, a.Check.Observed, a.Check.scope()))
	}
	return a, notes, nil
}

func cannotSimulate(err error) bool {
	return errors.Is(err, errTooLarge) || errors.Is(err, model.ErrOverload) || errors.Is(err, model.ErrDeadlock)
}

// check allows for the chance in an observed percentile. The share of n sampled requests
// above it has the variance q(1−q)/n, and the whole period's share has the variance that the
// simulation shows for a run of that length.
func check(s *sample, system whatif.System) *Check {
	o := system.Observed
	c := &Check{Observed: Percentiles{o.P50, o.P90, o.P95, o.P99}, Predicted: s.percentiles(), Agrees: true}
	c.waitsOutside = slices.ContainsFunc(system.Tiers, func(t whatif.Tier) bool { return t.EntryRate > 0 && t.WaitsOutside })
	sampled := float64(max(o.Requests, 1))
	all := max(system.Rate()*o.Seconds, sampled)
	for i, observed := range c.Observed.list() {
		if observed == nil {
			continue
		}
		q := shares[i]
		variance := q*(1-q)*(1/sampled-1/all) + math.Pow(s.shareError(q), 2)*float64(len(s.inOrder))/all
		margin := 2 * math.Sqrt(variance)
		if *observed < s.quantile(q-margin)/(1+tolerance) || *observed > s.quantile(q+margin)*(1+tolerance) {
			c.Agrees = false
		}
	}
	return c
}

func (c *Check) scope() string {
	if c.waitsOutside {
		return ", without the wait before its root spans"
	}
	return ""
}

// Text returns the lines that follow a prediction of means.
func (a Answer) Text() string {
	var text string
	if a.Percentiles != nil {
		text += fmt.Sprintf("Percentiles: %s.\n", a.Percentiles)
	}
	if a.Check != nil && a.Check.Agrees {
		text += fmt.Sprintf("At its own traffic the capture had %s%s, and the model agrees.\n", a.Check.Observed, a.Check.scope())
	}
	if a.Plan != nil {
		text += render.Safe(a.Plan.Summary) + "\n"
	}
	return text
}
