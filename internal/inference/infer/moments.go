package infer

import (
	"math"

	"github.com/queuescope/queuescope/internal/output/report"
)

// moments accumulates a weighted sample, where a weight is the inverse of the
// chance of being sampled.
type moments struct {
	n                    int
	weight, sum, squares float64
	// The same with w(w−1) for a weight, which is what the Horvitz-Thompson
	// variance takes. It vanishes where every request was kept.
	unseen, unseenSum, unseenSquares float64
}

func (m *moments) add(x, weight float64) {
	m.n++
	m.weight += weight
	m.sum += weight * x
	m.squares += weight * x * x
	if weight > 1 {
		unseen := weight * (weight - 1)
		m.unseen += unseen
		m.unseenSum += unseen * x
		m.unseenSquares += unseen * x * x
	}
}

func (m *moments) merge(other *moments) {
	m.n += other.n
	m.weight += other.weight
	m.sum += other.sum
	m.squares += other.squares
	m.unseen += other.unseen
	m.unseenSum += other.unseenSum
	m.unseenSquares += other.unseenSquares
}

func (m *moments) mean() float64 { return ratio(m.sum, m.weight) }

// variance is that of one value.
func (m *moments) variance() float64 {
	mean := m.mean()
	return max(0, ratio(m.squares, m.weight)-mean*mean)
}

func (m *moments) stdDev() float64 { return math.Sqrt(m.variance()) }

// isCensus reports whether every request was kept.
func (m *moments) isCensus() bool { return m.unseen == 0 }

// standardError is that of the mean, as an estimate of the mean over all requests:
//
//	√(Σ w(w − 1)·(x − mean)²) / Σ w
//
// It assumes that requests are kept independently. It is widened for small samples about as
// Student's t would, and is still too small where a long tail was missed.
func (m *moments) standardError() float64 {
	if m.isCensus() {
		return 0
	}
	mean, n := m.mean(), float64(m.n)
	if m.n < 3 {
		return math.Abs(mean)
	}
	variance := max(0, m.unseenSquares-2*mean*m.unseenSum+mean*mean*m.unseen) * n / (n - 1)
	return math.Sqrt(variance) / m.weight * (1 + 2/n)
}

func (m *moments) estimate() report.Estimate { return around(m.mean(), m.standardError()) }

// sample is the moments of some times and of their logs.
type sample struct {
	moments
	logs moments
}

// add takes a time's [logOf], which is worked out once for all of its windows.
func (s *sample) add(seconds, log, weight float64) {
	s.moments.add(seconds, weight)
	s.logs.add(log, weight)
}

func logOf(seconds float64) float64 {
	return math.Log(max(0, seconds) + report.LogOffset)
}

func (s *sample) describe() report.Sample {
	return report.Sample{Count: s.n, StdDev: s.stdDev(), LogMean: s.logs.mean(), LogStdDev: s.logs.stdDev()}
}

// ratio is zero where b is.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

// standardErrorOf is the inverse of [around], for a small error.
func standardErrorOf(e report.Estimate) float64 { return (e.High - e.Low) / (2 * report.Z90) }

// around returns a mean that cannot be negative, with its interval.
func around(mean, standardError float64) report.Estimate {
	mean = max(0, mean)
	return report.Estimate{Mean: mean, Low: perturb(mean, -report.Z90*standardError), High: perturb(mean, report.Z90*standardError)}
}

// perturb moves a mean of positive, right-skewed values by some error. It moves
// on the log scale while the error is small against the mean.
func perturb(mean, by float64) float64 {
	if math.Abs(by) < mean {
		return mean * math.Exp(by/mean)
	}
	if by > 0 {
		return mean*(math.E-1) + by
	}
	return max(0, mean*(1+1/math.E)+by)
}

// quantile takes sorted values, of which there must be one.
func quantile(sorted []float64, p float64) float64 {
	return sorted[min(len(sorted)-1, int(p*float64(len(sorted))))]
}

// sum is the estimate of the sum of two independent means.
func sum(a, b report.Estimate) report.Estimate {
	mean := a.Mean + b.Mean
	return report.Estimate{
		Mean: mean,
		Low:  max(0, mean-math.Hypot(a.Mean-a.Low, b.Mean-b.Low)),
		High: mean + math.Hypot(a.High-a.Mean, b.High-b.Mean),
	}
}

func scaled(e report.Estimate, by float64) report.Estimate {
	return report.Estimate{Mean: by * e.Mean, Low: by * e.Low, High: by * e.High}
}
