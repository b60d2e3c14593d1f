package latent

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
)

const (
	// startVariance is the doubt about the log of a mean service from EM's starting point.
	startVariance = 0.15 * 0.15
	// lawError is the relative error of a mean service that no number of steps averages out.
	// It is what remained in simulations of bursts and slowdowns with 1% of requests seen.
	lawError = 0.02
)

// Step is what a sampler concluded in one step.
type Step struct {
	pools []Pool
	fits  []poolFit
	// visits is how many the filter took, and duration their mean.
	visits, duration float64
	// counted is the number of arrivals that its rate rests on.
	counted float64
	sweeps  int
	// outliers is how many of the visits the likeliest pool could not explain.
	outliers float64
	// The dependence between durations gives these log odds on a limit, and against the model.
	dependence, contrary float64
	clumped              bool
}

// poolFit is a step's conclusion under one pool. A long file has many, so they are small.
type poolFit struct {
	logChance float32
	// means are the belief about the mean service, given the steps so far: its heaviest
	// component, and the others together.
	means [2]meanBelief
	logCV float32
	// wait is the visits' expected wait, as a share of their durations.
	wait float32
}

type meanBelief struct{ weight, logMean, variance float32 }

func toMeanBelief(c component) meanBelief {
	return meanBelief{float32(math.Exp(c.logWeight)), float32(c.mean[0]), float32(c.variance.a)}
}

func (s *Sampler) newStep(e *estep) *Step {
	step := &Step{pools: s.pools, fits: make([]poolFit, len(s.tracks)), visits: e.visits, duration: e.duration, counted: e.counted, sweeps: e.sweeps}
	step.clumped = s.clumps.found()
	for i, chance := range s.logChances() {
		step.fits[i].logChance = float32(chance)
	}
	return step
}

// record keeps what [Draw] needs of a step. best is the likeliest pool that had a sweep.
func (s *Sampler) record(e *estep, outcomes []*outcome, best int) *Step {
	step := s.newStep(e)
	step.outliers, step.dependence, step.contrary = outcomes[best].sweep.outliers, s.dependence, -s.dependence
	if s.config.Workers == 0 {
		// The odds on a limit already follow the dependence, unless no pool explains it.
		step.contrary = min(s.dependence, s.tracks[0].logChance-s.tracks[families+likeliest(s.tracks[families:])].logChance)
	}
	for i, o := range outcomes {
		fit, belief := &step.fits[i], s.tracks[i].belief
		fit.means[0], fit.logCV = toMeanBelief(belief[0]), float32(belief[0].mean[1])
		if len(belief) > 1 {
			fit.means[1] = toMeanBelief(belief[1:].merged())
		}
		if o.distance > converged {
			// EM ran out of sweeps, so its last move is in doubt.
			fit.means[0].variance += float32(square(o.mean[0] - o.sweep.logMean))
		}
		fit.wait = float32(o.sweep.wait / (e.visits * e.duration))
	}
	return step
}

func likeliest(tracks []track) (best int) {
	for i := range tracks {
		if tracks[i].logChance > tracks[best].logChance {
			best = i
		}
	}
	return best
}

// recordStart records EM's starting point, with no sweep.
func (s *Sampler) recordStart(e *estep) *Step {
	step := s.newStep(e)
	for i := range step.fits {
		fit, mean := &step.fits[i], e.startingMean(s.pools[i].Workers)
		fit.means[0] = meanBelief{1, float32(math.Log(mean)), float32(startVariance + square(mean/e.duration)/e.visits)}
		fit.wait = float32(1 - mean/e.duration)
	}
	return step
}

// Sweeps is the number of times that the step drew the unseen requests, over all pools.
func (s *Step) Sweeps() int { return s.sweeps }

// ShowsWaiting reports whether the durations so far are twenty times likelier with waits in them than without.
func (s *Step) ShowsWaiting() bool { return s.dependence > math.Log(20) }

// Clumped reports whether requests have been arriving several at a time. The model
// lacks that, and takes the waiting that it causes for longer service.
func (s *Step) Clumped() bool { return s.clumped }

// Fit is a p-value for the model over some steps. It is small where durations depend on each
// other far more or less than the likeliest pool has it, or where many are outliers.
func Fit(steps []*Step) float64 {
	// Bursts between two readings of a counter made 6% of the durations outliers, and did no harm.
	const usualOutliers = 0.1
	var visits, outliers float64
	for _, s := range steps {
		visits, outliers = visits+s.visits, outliers+s.outliers
	}
	score := (outliers - usualOutliers*visits) / math.Sqrt(usualOutliers*(1-usualOutliers)*visits)
	// By Ville's inequality, a likelihood ratio passes x with a chance of at most 1/x.
	return min(distuv.UnitNormal.Survival(score), math.Exp(-steps[len(steps)-1].contrary))
}

// Split is one draw from the posterior over a run of steps.
type Split struct {
	// Pool and CV, the service times' coefficient of variation, are those at the end.
	Pool
	CV float64
	// Service is the mean of the service law, over the requests.
	Service float64
	// WaitShare is the part of the sampled visits' durations that they are expected to have waited.
	WaitShare float64
}

// Wait is the mean wait of requests whose mean duration is given.
//
// It has two estimates: the sampled visits' share of that duration, and what the law's
// mean leaves of it. The first is exact where nobody waits, and the second where nearly
// all of the time is waiting, so they are weighed by the share.
func (s Split) Wait(duration float64) float64 {
	byShare, byLaw := s.WaitShare*duration, duration-s.Service
	return max(0, (1-s.WaitShare)*byShare+s.WaitShare*byLaw)
}

// Draw returns a draw for consecutive steps of one sampler, each with its number of
// requests. There must be a step.
//
// It samples backwards: the last step's pool and law from the belief then, and each
// earlier step's from its own belief and the draw that follows it.
func Draw(steps []*Step, requests []float64, random *rand.Rand) Split {
	var split Split
	var pool int
	var logMean, all, durations, counted float64
	for i, s := range slices.Backward(steps) {
		next := pool
		last := i == len(steps)-1
		// The next step's pool held in this one too, unless it had next to no chance here.
		if last || random.Float64()*(1+math.Exp(logPoolChange-float64(s.fits[pool].logChance))) > 1 {
			pool = s.drawPool(random)
		}
		fit := &s.fits[pool]
		if last {
			split.Pool, split.CV = s.pools[pool], math.Exp(float64(fit.logCV))
		}
		if last || s.pools[pool].Workers != s.pools[next].Workers {
			logMean = fit.draw(random)
		} else {
			logMean = fit.drawBefore(logMean, random)
		}
		all += requests[i]
		counted += s.counted
		durations += requests[i] * s.duration
		split.Service += requests[i] * math.Exp(logMean)
		split.WaitShare += requests[i] * s.duration * float64(fit.wait)
	}
	split.WaitShare = min(max(split.WaitShare/durations, 0), 1)
	// The steps share the error of a rate that was learned over all of them.
	split.Service *= math.Exp(math.Sqrt(square(lawError)+1/max(1, counted))*random.NormFloat64()) / all
	return split
}

func (s *Step) drawPool(random *rand.Rand) int {
	left, best := random.Float64(), 0
	for i := range s.fits {
		left -= math.Exp(float64(s.fits[i].logChance))
		if left < 0 {
			return i
		}
		if s.fits[i].logChance > s.fits[best].logChance {
			best = i
		}
	}
	return best
}

// draw returns the log of a mean service.
func (f *poolFit) draw(random *rand.Rand) float64 {
	b := f.means[0]
	if random.Float32() < f.means[1].weight {
		b = f.means[1]
	}
	return float64(b.logMean) + math.Sqrt(float64(b.variance))*random.NormFloat64()
}

// drawBefore is draw, given the value in the next step. It first draws the component, and
// whether the mean jumped.
func (f *poolFit) drawBefore(next float64, random *rand.Rand) float64 {
	var total, center, spread float64
	for _, b := range f.means {
		for _, change := range [...]struct{ chance, variance float64 }{{1 - jumpChance, meanDrift}, {jumpChance, meanJump}} {
			gap, variance := next-float64(b.logMean), float64(b.variance)+change.variance
			weight := float64(b.weight) * change.chance * math.Exp(-gap*gap/variance/2) / math.Sqrt(variance)
			total += weight
			if b.weight > 0 && random.Float64()*total <= weight {
				gain := float64(b.variance) / variance
				center, spread = float64(b.logMean)+gain*gap, math.Sqrt(gain*change.variance)
			}
		}
	}
	return center + spread*random.NormFloat64()
}
