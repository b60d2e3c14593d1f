package tail

import (
	"context"
	"errors"
	"slices"

	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// The simulator cannot make bursts between tiers. Where a model has fitted those to a measured
// wait, the tier's simulated waits are scaled. At the base system's traffic they are scaled to
// that wait, and at other traffic in proportion to what the formulas give for the bursts.

func hasFittedArrivals(t whatif.Tier) bool { return t.ArrivalCV != nil && t.Limited() }

// waitFactors returns the factor on each tier's simulated waits in a changed system.
func (sim *Simulator) waitFactors(ctx context.Context, s whatif.System) ([]float64, error) {
	if sim.correction == nil {
		correction, err := sim.calibrate(ctx)
		if err != nil {
			return nil, err
		}
		sim.correction = correction
	}
	factors := burstFactors(s)
	for i := range factors {
		factors[i] *= sim.correction[i]
	}
	return factors, nil
}

// calibrate returns, for each tier of the base system, the model's wait over the simulated wait
// after the burst factors have been applied.
func (sim *Simulator) calibrate(ctx context.Context) ([]float64, error) {
	correction := slices.Repeat([]float64{1}, len(sim.Base.Tiers))
	if !slices.ContainsFunc(sim.Base.Tiers, hasFittedArrivals) {
		return correction, nil
	}
	r, err := newRun(sim.Base)
	if err == nil {
		r.waitScale = burstFactors(sim.Base)
		_, err = sim.stream(ctx, r, (*sample).precise)
	}
	if errors.Is(err, errSaturated) || cannotSimulate(err) {
		return correction, nil
	} else if err != nil {
		return nil, err
	}
	// The simulation divides coupled tiers' wait more accurately than the formulas do, so they share one correction.
	var modelled, simulated float64
	for i, t := range r.means.Tiers {
		switch waited := r.waitScale[i] * r.waits[i]; {
		case t.Wait == nil:
		case t.Coupled:
			modelled += *t.Wait * r.visits[i]
			simulated += waited
		case hasFittedArrivals(sim.Base.Tiers[i]) && waited > 0:
			correction[i] = *t.Wait * r.visits[i] / waited
		}
	}
	for i, t := range r.means.Tiers {
		if t.Coupled && hasFittedArrivals(sim.Base.Tiers[i]) && simulated > 0 {
			correction[i] = modelled / simulated
		}
	}
	return correction, nil
}

// burstFactors returns, by the formulas, each tier's wait over its wait without the bursts that are not simulated.
func burstFactors(s whatif.System) []float64 {
	factors := slices.Repeat([]float64{1}, len(s.Tiers))
	if !slices.ContainsFunc(s.Tiers, hasFittedArrivals) {
		return factors
	}
	simulated := whatif.System{Tiers: slices.Clone(s.Tiers)}
	for i, t := range s.Tiers {
		if t.EntryRate != s.Rate() {
			simulated.Tiers[i].ArrivalCV = nil
		}
	}
	with, errWith := s.Means()
	without, errWithout := simulated.Means()
	if errWith != nil || errWithout != nil {
		return factors
	}
	for i, t := range s.Tiers {
		bursty := with.Tiers[i].Wait
		plain := without.Tiers[i].Wait
		if hasFittedArrivals(t) && bursty != nil && plain != nil && *plain > 0 {
			factors[i] = *bursty / *plain
		}
	}
	return factors
}
