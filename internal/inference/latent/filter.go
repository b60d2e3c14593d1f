package latent

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/queuescope/queuescope/model"
)

const (
	// particles leaves the score's Monte Carlo variance at about a third of its
	// statistical variance where 1% of requests are seen.
	particles = 128
	// outlierChance is the prior chance that a duration is not the model's, as after a stall
	// or a burst that no count shows. The particles then start again from it. It is a convention:
	// a higher one recovers sooner from such a duration, and takes more of a long tail for outliers.
	outlierChance = 0.01
	// scoreMemory is the part of a particle's score that outlives a sampled visit. The
	// visit all but fixes the state, so what came before mostly adds noise. A lower one
	// trades that noise for bias where sampled visits are close together.
	scoreMemory = 0.6
)

// The parameters, which index scores. Each is a log.
const (
	byMean = iota
	byCV
	byRate
	parameters
)

type vector [parameters]float64

// sweep is what one run of the filter found, at one law.
type sweep struct {
	logMean, logCV float64
	visits         float64
	logLikelihood  float64
	// score sums the visits' scores, and products their outer products. noise is the part
	// of the latter's diagonal that comes from having few particles.
	score, noise vector
	products     [parameters]vector
	// wait sums the visits' expected waits. excess sums how far those are above what
	// Visit.Busy allows, and excessSquares the squares of that.
	wait, excess, excessSquares float64
	// outliers is the expected number of durations that are not the model's.
	outliers float64
	// dependence is the log likelihood ratio that [dependenceOf] gives.
	dependence float64
}

// particle is one draw of a queue's unseen requests up to now. Its workers are in filter.free.
type particle struct {
	path int
	// left is the number of unseen arrivals still to come in an exact cell.
	left int
	// score is the derivative of the log density of its recent draws.
	score vector
}

// filter is a bootstrap particle filter (Gordon, Salmond and Smith, 1993) for a queue
// with K workers and service in order of arrival.
//
// A particle holds the time at which each worker is next free. Unseen requests are
// drawn from the model and each takes the first free worker. A sampled request that
// arrives at a and departs at d then weighs the particle by f(d − max(a, first free)),
// where f is the service law's density, and holds that worker until d.
//
// By Fisher's identity, a visit's score is the change that it makes to the expected
// score of the complete data. The sum of the scores' squares estimates the information.
type filter struct {
	// Every sweep of a step has the same seed, and each particle's leg its own stream of
	// it. Most of the noise then cancels when two laws or pools are compared.
	seed    uint64
	source  rand.PCG
	random  *rand.Rand
	workers int
	law     *law
	mean    float64

	cloud, spare [particles]particle
	// free holds each particle's workers as a heap.
	free, spareFree []float64
	// waits, weights and services are, for each particle, how long the latest visit waited,
	// the weight by that visit, and the score of the service time that is left to it.
	waits, weights [particles]float64
	services       [particles]vector
	// forecasts are those for the scored visits of the current stretch.
	forecasts []forecast
}

// The longest run of arrivals that can be read from spacings, and the number of places to start one.
const maxRun, runStarts = 1 << 12, 1 << 16

// spacings are the arrival times of a Poisson process with a rate of 1. A run from a
// random place is far cheaper than fresh draws, which would take most of a sweep's time.
var spacings = sync.OnceValue(func() []float64 {
	random := rand.New(rand.NewPCG(1, 1))
	times := make([]float64, runStarts+maxRun+2)
	for i := 1; i < len(times); i++ {
		times[i] = times[i-1] + random.ExpFloat64()
	}
	scale := float64(len(times)-1) / times[len(times)-1]
	for i := range times {
		times[i] *= scale
	}
	return times
})

func newFilter() *filter {
	f := new(filter)
	f.random = rand.New(&f.source)
	return f
}

// sweep runs the filter over the stretches. No workers means no limit.
func (f *filter) sweep(stretches []*stretch, pool Pool, logMean, logCV float64) sweep {
	f.workers, f.law, f.mean = pool.Workers, nearestLaw(pool.LogNormal, logCV), math.Exp(logMean)
	result := sweep{logMean: logMean, logCV: f.law.logCV}
	f.free = slices.Grow(f.free[:0], particles*f.workers)[:particles*f.workers]
	f.spareFree = slices.Grow(f.spareFree[:0], len(f.free))[:len(f.free)]
	var stream uint64
	nextStream := func() {
		stream++
		f.source.Seed(f.seed, stream*0x9e3779b97f4a7c15)
	}
	for _, s := range stretches {
		if f.workers == 0 {
			f.weighUnlimited(s, &result)
			continue
		}
		waits := f.chanceOfWaiting(&s.first, s.rate)
		f.forecasts = f.forecasts[:0]
		for i := range f.cloud {
			nextStream()
			f.cloud[i] = particle{path: i % ratePaths}
			f.restart(f.workersOf(f.free, i), &s.first, s.rate, waits)
		}
		for i := range s.legs {
			l := &s.legs[i]
			for p := range f.cloud {
				nextStream()
				f.advance(&f.cloud[p], f.workersOf(f.free, p), l)
			}
			switch {
			case l.scored:
				expected := f.weigh(l.visit, s.rate, &result)
				f.forecasts = append(f.forecasts, forecast{math.Log(expected), math.Log(l.visit.duration())})
			case l.visit != nil:
				f.weigh(l.visit, s.rate, new(sweep))
			}
		}
		result.dependence += dependenceOf(f.forecasts)
	}
	return result
}

func (f *filter) workersOf(all []float64, particle int) []float64 {
	return all[particle*f.workers : (particle+1)*f.workers]
}

func (f *filter) drawService() float64 {
	return f.mean * f.law.quantiles[f.random.Uint64()>>(64-quantileBits)].value
}

// chanceOfWaiting is a rough chance that a visit waited, from its duration alone.
func (f *filter) chanceOfWaiting(v *Visit, rate float64) float64 {
	full := min(max(model.ErlangC(f.workers, rate*f.mean), outlierChance), 1-outlierChance)
	density, _ := f.law.density(v.duration() / f.mean)
	waited := full / (1 + v.duration()/f.mean)
	return waited / (waited + (1-full)*density)
}

// restart sets a particle's workers to a state in which a visit could have just arrived.
func (f *filter) restart(free []float64, v *Visit, rate, waits float64) {
	start, busy := v.Arrival, rate*f.mean/float64(f.workers)
	if f.random.Float64() < waits {
		start, busy = max(v.Arrival, v.Departure-f.drawService()), 1
	}
	free[0] = v.Departure
	for i := 1; i < len(free); i++ {
		free[i] = start
		if f.random.Float64() < busy {
			// The work that is left of a request in service has the mean (1+cv²)/2.
			free[i] += f.random.Float64() * f.drawService() * (1 + square(f.law.cv))
		}
	}
	slices.Sort(free)
}

// advance draws a particle's unseen requests over a leg.
func (f *filter) advance(p *particle, free []float64, l *leg) {
	// The paths would die out in resampling, so particles take new ones: with each count,
	// or else every few visits.
	if bits := f.random.Uint64(); l.enters || !l.exact && bits>>62 == 0 {
		p.path, p.left = int(bits%ratePaths), l.unseen
	}
	now := l.from
	for _, part := range l.pieces[p.path] {
		expected := part.rate * (part.end - now)
		var arrivals int
		switch {
		case part.bulk:
			arrivals = f.serveInBulk(p, free, now, part, l.exact)
		case l.exact:
			arrivals = f.serveCounted(p, free, now, part)
		case expected > 0:
			arrivals = f.serve(p, free, spacings()[f.random.Uint64()%runStarts:][:maxRun], now, part.end, 1/part.rate)
		}
		p.left -= arrivals
		if !l.exact {
			p.score[byRate] += float64(arrivals) - expected
		}
		now = part.end
	}
}

// serveCounted uses that n sorted uniform times are n arrivals of a Poisson process,
// scaled so that the next one falls at the end.
func (f *filter) serveCounted(p *particle, free []float64, now float64, part piece) int {
	if p.left <= 0 {
		return 0
	}
	n := min(p.left, maxRun)
	times := spacings()[f.random.Uint64()%runStarts:]
	length := part.left / part.rate * float64(n+1) / float64(p.left+1)
	return f.serve(p, free, times[:n+1], now, part.end, length/(times[n+1]-times[0]))
}

// serve gives workers to the requests that arrive at now + scale·(times[i] − times[0]),
// up to an end, and returns their number. Nearly all of a sweep's time is spent here.
func (f *filter) serve(p *particle, free, times []float64, now, end, scale float64) (arrivals int) {
	bits, origin := f.random.Uint64(), now-scale*times[0]
	quantiles, mean := &f.law.quantiles, f.mean
	var meanScore, cvScore float64
	for _, t := range times[1:] {
		arrival := origin + scale*t
		if arrival > end {
			break
		}
		// Knuth's linear congruential generator, whose high bits are good enough to pick a quantile.
		bits = bits*6364136223846793005 + 1442695040888963407
		service := &quantiles[bits>>(64-quantileBits)]
		meanScore += service.byMean
		cvScore += service.byCV
		occupy(free, max(arrival, free[0])+mean*service.value)
		arrivals++
	}
	p.score[byMean] += meanScore
	p.score[byCV] += cvScore
	return arrivals
}

// serveInBulk moves the backlog by the sum of a piece's work, which is about normal.
// The requests that follow one by one restore the detail.
func (f *filter) serveInBulk(p *particle, free []float64, now float64, part piece, exact bool) int {
	mean := part.rate * (part.end - now)
	variance := mean
	if exact {
		share := min(1, mean/part.left)
		mean = share * float64(max(0, p.left))
		variance = mean * (1 - share)
	}
	arrivals := max(0, math.Round(mean+math.Sqrt(variance)*f.random.NormFloat64()))
	deviation := math.Sqrt(arrivals) * f.random.NormFloat64()
	each := f.mean * (arrivals + f.law.cv*deviation) / float64(f.workers)
	if max(now, free[0])+each > part.end {
		p.score[byMean] += deviation / f.law.cv
	}
	for i := range free {
		free[i] = max(now, free[i]) + each
	}
	return int(arrivals)
}

// occupy makes the first free worker of a heap busy until a time.
func occupy(free []float64, until float64) {
	// A few workers are kept sorted, which needs no branch that depends on the times.
	const few = 8
	last := len(free) - 1
	if last < few {
		for i := range last {
			free[i], until = min(until, free[i+1]), max(until, free[i+1])
		}
		free[last] = until
		return
	}
	at := 0
	for child := 1; child <= last; child = 2*at + 1 {
		if child < last && free[child+1] < free[child] {
			child++
		}
		if free[child] >= until {
			break
		}
		free[at], at = free[child], child
	}
	free[at] = until
}
