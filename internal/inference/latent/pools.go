package latent

import (
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// These were set on simulated surges with no workers declared, at 2 to 16 workers and with 1%
// and 10% of requests seen, for the most intervals that held the true service time.
const (
	// logPoolChange is the log of the chance that the pool is another in the next step.
	// It is so low that one odd step cannot overturn what many have shown.
	logPoolChange = -25
	// tempering scales the evidence for pools down, since no real law is exactly of either family.
	tempering = 0.6
	// stepNoise is half the Monte Carlo variance that a step adds to a pool's log odds.
	// It is counted for up to noisySteps, beyond which the bound on those odds limits it.
	stepNoise, noisySteps = 0.1, 50
)

// poolSizes are the numbers of workers that are weighed where none is declared. The mean
// service is about proportional to the number, so a size between two is off by 12% at most
// up to 64.
var poolSizes = []int{1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 100, 128, 200, 256}

// priors yields each number of workers with its probability, beginning with zero for no limit.
// Where none is declared, no limit has half, and the sizes share the rest in proportion to 1/√K.
func priors(declared int) iter.Seq2[int, float64] {
	return func(yield func(int, float64) bool) {
		if declared > 0 {
			if yield(0, 0) {
				yield(declared, 1)
			}
			return
		}
		var total float64
		for _, workers := range poolSizes {
			total += 1 / math.Sqrt(float64(workers))
		}
		more := yield(0, 0.5)
		for _, workers := range poolSizes {
			more = more && yield(workers, 0.5/math.Sqrt(float64(workers))/total)
		}
	}
}

// weigh updates the pools' chances by Bayes' rule, and fills in the outcomes of those
// without a sweep. It returns the likeliest pool that had one.
func (s *Sampler) weigh(e *estep, outcomes []*outcome) (best int) {
	posterior := func(i int) float64 { return s.tracks[i].logChance + outcomes[i].logLikelihood() }
	limited := -1
	for i := range s.tracks {
		if posterior(i) > posterior(best) {
			best = i
		}
		if s.tracks[i].fitted == s.step && (limited < 0 || posterior(i) > posterior(limited)) {
			limited = i
		}
	}
	if limited >= 0 {
		s.dependence = min(max(s.dependence+outcomes[limited].sweep.dependence, logPoolChange), -logPoolChange)
	}
	chances := make([]float64, len(s.tracks))
	for i := range s.tracks {
		if outcomes[i] == nil {
			outcomes[i] = s.tracks[i].reuseSweep(e, s.tracks[best].Pool, outcomes[best].sweep)
		}
		chances[i] = posterior(i)
	}
	total := floats.LogSumExp(chances)
	for i := range s.tracks {
		s.tracks[i].logChance = max(chances[i]-total, s.tracks[i].logPrior+logPoolChange)
	}
	return best
}

// logChances are the logs of the pools' probabilities, as they are reported.
func (s *Sampler) logChances() []float64 {
	chances := make([]float64, len(s.tracks))
	for i := range s.tracks {
		chances[i] = s.tracks[i].logChance
	}
	if s.config.Workers == 0 {
		s.allowForNoise(chances)
		// A long tail alone may be the work's own, so the odds on a limit are at most those that
		// the dependence between durations gives. At its bound, that is beyond doubt.
		unlimited, limited := chances[:families], chances[families:]
		if odds := floats.LogSumExp(limited) - floats.LogSumExp(unlimited); s.dependence < -logPoolChange {
			floats.AddConst(min(0, s.dependence-odds), limited)
		}
	}
	floats.AddConst(-floats.LogSumExp(chances), chances)
	return chances
}

// allowForNoise shrinks each pool's log likelihood ratio L against the likeliest. A true ratio
// has a variance of twice its mean, so with the Monte Carlo variance V it counts as L·|L|/(|L| + V/2).
func (s *Sampler) allowForNoise(chances []float64) {
	best := slices.Index(chances, slices.Max(chances))
	lead, noise := chances[best]-s.tracks[best].logPrior, stepNoise*float64(min(s.step, noisySteps))
	for i := range chances {
		ratio := chances[i] - s.tracks[i].logPrior - lead
		chances[i] = s.tracks[i].logPrior + ratio*math.Abs(ratio)/(math.Abs(ratio)+noise)
	}
}

// logLikelihood is the evidence for a pool in a step, or −∞ without a sweep. Waits that
// last beyond the visits' first calls count against it, by a one-sided test of their mean.
func (o *outcome) logLikelihood() float64 {
	if o == nil {
		return math.Inf(-1)
	}
	evidence := tempering * o.evidence
	if o.sweep.excess > 0 {
		evidence -= square(o.sweep.excess) / o.sweep.excessSquares / 2
	}
	return evidence
}
