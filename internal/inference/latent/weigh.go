package latent

import (
	"math"
	"math/bits"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// These choose between the two ways to weigh particles. They were set on simulated surges with
// 1% to 10% of requests seen. Bandwidths of 0.5 and 0.7 did about equally well there.
const (
	// bandwidth is the kernel's standard deviation, as a share of that of the predicted durations.
	bandwidth = 0.7
	// A backlog is deep where the particles' mean wait is deepBacklog of their standard deviations,
	// so that hardly any is idle, and that deviation is wideBacklog times the service law's.
	deepBacklog, wideBacklog = 2, 1.5
)

// outlierDensity is that of a duration which is not the model's, times the chance of one.
// Its log is logistic about the log of the expected duration.
func outlierDensity(duration, expected float64) float64 {
	return outlierChance * math.Exp(logLogistic(math.Log(duration/expected))) / duration
}

// weigh takes a sampled visit: it adds what the visit shows to the result, and resamples.
// It returns the duration that the particles had expected.
func (f *filter) weigh(v *Visit, rate float64, result *sweep) (expected float64) {
	for i := range f.waits {
		f.waits[i] = max(0, f.free[i*f.workers]-v.Arrival)
	}
	meanWait, variance := stat.PopMeanVariance(f.waits[:], nil)
	expected = meanWait + f.mean
	correction := vector{1, 1, 1}
	if spread := math.Sqrt(variance); meanWait > deepBacklog*spread && spread > wideBacklog*f.mean*f.law.cv {
		correction = f.weighByKernel(v, expected, variance)
	} else {
		f.weighExactly(v)
	}

	var explained, wait float64
	for i := range f.weights {
		f.weights[i] *= (1 - outlierChance) / particles
		explained += f.weights[i]
		wait += f.weights[i] * f.waits[i]
	}
	outlier := outlierDensity(v.duration(), expected)
	total := explained + outlier
	score := f.updateScores(explained, total, result)
	for k := range score {
		score[k] *= correction[k]
	}
	// The chance of waiting is slow to work out, and matters only if a particle is likely to restart.
	waits := 0.0
	if outlier > total/(16*particles) {
		waits = f.chanceOfWaiting(v, rate)
	}
	wait = (wait + outlier*waits*max(0, v.duration()-f.mean)) / total
	result.add(v, math.Log(total), score, wait, outlier/total)
	f.resample(v, total, rate, waits)
	return expected
}

// weighExactly gives each particle the density of the service time that it leaves to a visit.
func (f *filter) weighExactly(v *Visit) {
	duration := v.duration()
	atOnce, atOnceVariate := f.law.density(duration / f.mean)
	for i, waited := range &f.waits {
		weight, service := atOnce, atOnceVariate
		switch {
		case waited >= duration:
			weight = 0
		case waited > 0:
			weight, service = f.law.density((duration - waited) / f.mean)
		}
		f.weights[i] = weight / f.mean
		f.services[i] = vector{byMean: service.byMean, byCV: service.byCV}
	}
}

// weighByKernel is for a deep backlog, where the particles' waits differ by many service times.
// Few would then get an exact weight, and the noise in the likelihood would swamp the evidence for K.
//
// Each particle predicts a duration D, its wait plus a service time. Its weight is
//
//	kernel(duration − (mean D + a·(D − mean D))),  a = √(1 − bandwidth²)
//
// Shrinking by a gives the mixture of kernels the variance of D itself (Liu and West, 2001).
// The kernel is logistic. The particle's workers are then moved so that it fits the visit.
//
// It assumes that the particles' durations are about normal, and blurs them where they are not,
// as when a surge has just begun. Shrinking weakens the scores, so it returns the factors that undo that.
func (f *filter) weighByKernel(v *Visit, expected, waitVariance float64) (correction vector) {
	shrink := math.Sqrt(1 - bandwidth*bandwidth)
	scale := bandwidth * math.Sqrt(3*(waitVariance+square(f.mean*f.law.cv))) / math.Pi
	for i, waited := range &f.waits {
		// Reversing the bits spreads the service times evenly over the law, in no order.
		share := float64(bits.Reverse32(uint32(i)))/(1<<32) + 0.5/particles
		service := &f.law.quantiles[int(share*float64(len(f.law.quantiles)))]
		predicted := expected + shrink*(waited+f.mean*service.value-expected)
		odds := math.Exp(-math.Abs(v.duration()-predicted) / scale)
		f.weights[i] = odds / square(1+odds) / scale
		f.services[i] = vector{byMean: service.byMean, byCV: service.byCV}

		f.waits[i] = max(0, v.duration()-f.mean*service.value)
		floats.AddConst(f.waits[i]-waited, f.workersOf(f.free, i))
	}
	return vector{byMean: 1 / shrink, byCV: 1 / square(shrink), byRate: 1 / shrink}
}

// updateScores returns a visit's score: the particles' mean score after weighing, less that before.
// It centres their scores for the next visit, and adds the score's Monte Carlo variance to the result.
func (f *filter) updateScores(explained, total float64, result *sweep) (score vector) {
	var before, after vector
	for i := range f.cloud {
		for k, own := range &f.cloud[i].score {
			before[k] += own / particles
			after[k] += f.weights[i] * (own + f.services[i][k])
		}
	}
	for k := range score {
		score[k] = (after[k] - explained*before[k]) / total
	}
	for i := range f.cloud {
		change := (f.weights[i] - explained/particles) / total
		for k := range score {
			centered := f.cloud[i].score[k] - before[k]
			result.noise[k] += square(change * centered)
			f.cloud[i].score[k] = scoreMemory * (centered + f.services[i][k] - score[k])
		}
	}
	return score
}

// weighUnlimited needs no particles, since nobody waits.
func (f *filter) weighUnlimited(s *stretch, result *sweep) {
	for i := range s.scored {
		v := &s.scored[i]
		density, service := f.law.density(v.duration() / f.mean)
		density *= (1 - outlierChance) / f.mean
		total := density + outlierDensity(v.duration(), f.mean)
		explained := density / total
		score := vector{byMean: explained * service.byMean, byCV: explained * service.byCV}
		result.add(v, math.Log(total), score, 0, 1-explained)
	}
}

func (s *sweep) add(v *Visit, logLikelihood float64, score vector, wait, outlier float64) {
	s.visits++
	s.logLikelihood += logLikelihood
	for k := range score {
		s.score[k] += score[k]
		for j := range score {
			s.products[k][j] += score[k] * score[j]
		}
	}
	excess := wait - (v.duration() - v.Busy)
	s.wait += wait
	s.excess += excess
	s.excessSquares += excess * excess
	s.outliers += outlier
}

// resample is systematic. What the weights lack of the total is the chance of an
// outlier, and that share of the particles restarts.
func (f *filter) resample(v *Visit, total, rate, waits float64) {
	spacing := total / particles
	position, from := spacing*f.random.Float64(), 0
	for i := range f.spare {
		for ; from < particles && position >= f.weights[from]; from++ {
			position -= f.weights[from]
		}
		position += spacing
		free := f.workersOf(f.spareFree, i)
		if from == particles {
			f.spare[i] = particle{path: f.cloud[i].path, left: f.cloud[i].left}
			f.restart(free, v, rate, waits)
			continue
		}
		f.spare[i] = f.cloud[from]
		copy(free, f.workersOf(f.free, from))
		occupy(free, v.Departure)
	}
	f.cloud, f.free, f.spareFree = f.spare, f.spareFree, f.free
}
