package latent

import "math"

// The prior on how the law changes from one step to the next, in variances of its logs.
const (
	// Drift lets the mean wander by about 1.5% in six steps, and the variation by 5%. That the
	// mean is the same in a surge as before it is most of what tells the pools apart. With 4%,
	// two workers were taken for three in half of the simulated surges with 1% seen.
	meanDrift, cvDrift = 0.006 * 0.006, 0.02 * 0.02
	// With jumpChance, about once in half an hour, the work changes at once, typically by a factor of 2.
	// A higher chance follows a slowdown sooner, and leaves less evidence for K.
	jumpChance       = 0.005
	meanJump, cvJump = 0.7 * 0.7, 0.3 * 0.3
	// Before any data, the coefficient of variation is within a factor of 3 of firstCV.
	firstCV, firstCVVariance = 0.7, 0.55 * 0.55
	// maxSweeps bounds the sweeps that one law gets in a step.
	maxSweeps = 5
	// converged is the move, in standard errors, within which the quadratic of a sweep holds.
	converged = 1.5
)

// quadratic is a step's log likelihood near the law of a sweep.
type quadratic struct {
	at, slope [2]float64
	value     float64
	curvature matrix
}

// quadratic integrates out a common error in the step's arrival rates, whose log has
// the variance 1/counted.
//
// With information I and Monte Carlo variance ν, a score has the slope I and the
// variance I+ν. So it counts as I/(I+ν) of an exact one.
func (s *sweep) quadratic(counted float64) quadratic {
	var slope, trust vector
	var curvature [parameters]vector
	for k := range slope {
		// The noise is itself estimated, so it never takes all of the information.
		// Ignoring the noise altogether raised the error in simulated bursts from 12% to 37%.
		const leastTrust = 0.3
		trust[k] = max(leastTrust, 1-s.noise[k]/max(s.products[k][k], math.SmallestNonzeroFloat64))
		slope[k] = trust[k] * s.score[k]
	}
	for k := range slope {
		for j := range slope {
			// Far from the best law the scores share a mean, which is no information.
			curvature[k][j] = trust[k] * trust[j] * (s.products[k][j] - s.score[k]*s.score[j]/(s.visits+1))
		}
	}
	rate := curvature[byRate]
	precision := rate[byRate] + counted + 1
	reduced := func(k, j int) float64 { return curvature[k][j] - rate[k]*rate[j]/precision }
	return quadratic{
		at:        [2]float64{s.logMean, s.logCV},
		slope:     [2]float64{slope[byMean] - rate[byMean]*slope[byRate]/precision, slope[byCV] - rate[byCV]*slope[byRate]/precision},
		value:     s.logLikelihood + (square(slope[byRate])/precision-math.Log(precision/(counted+1)))/2,
		curvature: matrix{reduced(byMean, byMean), reduced(byMean, byCV), reduced(byCV, byCV)},
	}
}

// outcome is a belief after a sweep.
type outcome struct {
	normal
	sweep sweep
	// evidence is the log of the likelihood's mean under the belief before.
	evidence float64
	// distance is how far the belief's mean is from the sweep's law, in standard errors of the step.
	distance float64
}

// update is the M step: a Newton step on the log likelihood plus the log prior.
func (prior normal) update(s sweep, counted float64) outcome {
	// reach bounds a step in each log, since a few visits may show no curvature at all.
	const reach = 0.5
	q := s.quadratic(counted)
	precision := prior.variance.inverse()
	offset := [2]float64{prior.mean[0] - q.at[0], prior.mean[1] - q.at[1]}
	pull := precision.times(offset)
	variance := precision.plus(q.curvature).inverse()
	move := variance.times([2]float64{q.slope[0] + pull[0], q.slope[1] + pull[1]})
	shrink := reach / max(reach, math.Abs(move[0]), math.Abs(move[1]))
	move = [2]float64{shrink * move[0], min(max(q.at[1]+shrink*move[1], minLogCV), maxLogCV) - q.at[1]}
	fromPrior := [2]float64{move[0] - offset[0], move[1] - offset[1]}
	bend := dot(move, q.curvature.times(move))
	gain := dot(q.slope, move) - bend/2
	return outcome{
		normal: normal{[2]float64{q.at[0] + move[0], q.at[1] + move[1]}, variance},
		sweep:  s,
		evidence: q.value + gain - dot(fromPrior, precision.times(fromPrior))/2 +
			math.Log(variance.determinant()/prior.variance.determinant())/2,
		distance: max(math.Sqrt(max(0, bend)), 2*max(math.Abs(move[0]), math.Abs(move[1]))/reach),
	}
}

// track follows the service law from step to step, supposing one pool.
type track struct {
	Pool
	// belief is empty before the first step.
	belief belief
	// fitted is the last step with a sweep.
	fitted int
	// logChance is the log of the pool's posterior probability, and logPrior of its prior.
	logChance, logPrior float64
}

// fit runs stochastic EM on a step, both for a law that stayed and for one that jumped.
// It returns the sweep of the likelier, with the evidence of both.
func (t *track) fit(e *estep) *outcome {
	start := math.Log(e.startingMean(t.Workers))
	if len(t.belief) == 0 {
		prior := firstPrior(start)
		return t.begin(prior.converge(e, t.Pool, prior.update(e.sweep(t.Pool, prior.mean), e.counted)))
	}
	jump := t.predict()
	stay := t.belief[0]
	s := e.sweep(t.Pool, stay.mean)
	stayed, jumped := stay.update(s, e.counted), jump.update(s, e.counted)
	// An outlier has no score, so after many only a fresh start can find the new law.
	// Without one, the error after simulated slowdowns rose from 13% to 23%.
	const manyOutliers = 0.2
	lost := s.outliers > manyOutliers*s.visits
	if lost && e.affords(t.Workers) {
		if fresh := jump.update(e.sweep(t.Pool, [2]float64{start, stay.mean[1]}), e.counted); fresh.evidence > jumped.evidence {
			jumped = fresh
		}
	}
	// A jump is worth more sweeps once the step speaks for it.
	if lost || jumped.evidence > stayed.evidence+1 {
		jumped = jump.converge(e, t.Pool, jumped)
	}
	return t.absorb(e, stay.converge(e, t.Pool, stayed), jumped)
}

// reuseSweep stands in for fit where the budget allows no sweep. It takes another pool's, moved to
// the mean service that would give the same durations in a steady state. The pools then
// differ only in how well that mean continues their own.
func (t *track) reuseSweep(e *estep, from Pool, s sweep) *outcome {
	start := e.startingMean(t.Workers)
	s.logMean += math.Log(start / e.startingMean(from.Workers))
	s.wait, s.excess, s.dependence = e.visits*(e.duration-start), 0, 0
	// What the durations say of the work's spread depends on the pool, so that is not reused.
	s.logCV, s.score[byCV], s.products[byCV] = math.Log(firstCV), 0, vector{}
	for k := range s.products {
		s.products[k][byCV] = 0
	}
	if len(t.belief) == 0 {
		return t.begin(firstPrior(math.Log(start)).update(s, e.counted))
	}
	s.logCV = t.belief[0].mean[1]
	jump := t.predict()
	return t.absorb(e, t.belief[0].update(s, e.counted), jump.update(s, e.counted))
}

func firstPrior(logMean float64) normal {
	return normal{[2]float64{logMean, math.Log(firstCV)}, matrix{a: meanJump, d: firstCVVariance}}
}

func (t *track) begin(o outcome) *outcome {
	t.belief = belief{{normal: o.normal}}
	return &o
}

// predict lets the belief drift by a step, and returns the belief after a jump.
func (t *track) predict() (jump normal) {
	jump = t.belief.merged().normal
	jump.variance = jump.variance.plus(matrix{a: meanJump, d: cvJump})
	for i := range t.belief {
		t.belief[i].variance = t.belief[i].variance.plus(matrix{a: meanDrift, d: cvDrift})
	}
	return jump
}

// absorb updates every component of the belief, and adds one for a jump in this step.
func (t *track) absorb(e *estep, stayed, jumped outcome) *outcome {
	next := belief{{jumped.normal, jumped.evidence + math.Log(jumpChance)}}
	best := &stayed
	if next[0].logWeight > stayed.evidence {
		best = &jumped
	}
	for _, c := range t.belief {
		// Each component takes the sweep that serves it better.
		o := c.update(stayed.sweep, e.counted)
		if other := c.update(jumped.sweep, e.counted); other.distance < o.distance {
			o = other
		}
		next = append(next, component{o.normal, c.logWeight + o.evidence + math.Log(1-jumpChance)})
	}
	best.evidence = next.merged().logWeight
	t.belief = next.reduced()
	return best
}

// converge sweeps again while the law moves further than the quadratic can be trusted.
func (prior normal) converge(e *estep, pool Pool, o outcome) outcome {
	for sweeps := 1; sweeps < maxSweeps && o.distance > converged && e.affords(pool.Workers); sweeps++ {
		next := prior.update(e.sweep(pool, o.mean), e.counted)
		if next.sweep.logLikelihood < o.sweep.logLikelihood-square(converged) {
			// The step went too far, as it can across the edge of an overload.
			halfway := [2]float64{(o.mean[0] + o.sweep.logMean) / 2, (o.mean[1] + o.sweep.logCV) / 2}
			o.mean = halfway
			o.distance /= 2
			continue
		}
		o = next
	}
	return o
}
