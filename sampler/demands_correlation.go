package sampler

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/model"
)

// allowForCorrelation finds how many independent observations the rows are worth.
// That differs between demands: a busy station's queue drifts slowly, and an idle
// one's forgets at once. Each estimate is, to first order, the mean of a weighted
// sum of the queue lengths, and it is that sum's correlation that counts.
func (s *demandSummary) allowForCorrelation(c model.Closed, rows [][]float64) {
	s.effective = float64(len(rows))
	times, series := map[int]float64{}, make([]float64, len(rows))
	var logs []float64
	for k, weights := range s.influences(c) {
		if s.lengths[k] == 0 {
			continue
		}
		for n, row := range rows {
			series[n] = floats.Dot(weights, row)
		}
		times[k] = demandCorrelationTime(series)
		logs = append(logs, math.Log(times[k]))
	}
	typical := math.Exp(stat.Mean(logs, nil))
	s.effective /= typical
	for k, time := range times {
		// A correlation time that is itself estimated widens the interval as
		// Student's t does. The series holds about a fifth as many stretches as
		// independent observations.
		freedom := max(float64(len(rows))/time/5, 1)
		s.widening[k] = math.Sqrt(time/typical) * (1 + (1-1/time)/freedom)
	}
}

// influences returns how each demand's quick estimate moves with each mean length.
func (s demandSummary) influences(c model.Closed) [][]float64 {
	const nudge = 1e-6
	estimate := func(lengths []float64) []float64 {
		return c.MatchDemands(model.Means{Lengths: lengths, Throughputs: s.roughThroughputs(c, lengths)})
	}
	base, moved := estimate(s.lengths), slices.Clone(s.lengths)
	influences := make([][]float64, len(base))
	for l := range moved {
		moved[l] += nudge
		for k, demand := range estimate(moved) {
			influences[k] = append(influences[k], (demand-base[k])/nudge)
		}
		moved[l] = s.lengths[l]
	}
	return influences
}

// demandCorrelationTime is how many successive values are worth one independent
// one, by Geyer's (1992) initial monotone sequence. It is at least 1. A series that
// never changes is worth one value in all.
func demandCorrelationTime(series []float64) float64 {
	const mostBlocks = 8192 // The sum over lags takes quadratic time at worst.
	mean, variance := stat.PopMeanVariance(series, nil)
	if floats.Min(series) == floats.Max(series) {
		return float64(len(series))
	}
	size := (len(series) + mostBlocks - 1) / mostBlocks
	blocks := make([]float64, len(series)/size)
	for n := range blocks {
		blocks[n] = stat.Mean(series[n*size:(n+1)*size], nil) - mean
	}
	covariance := func(lag int) float64 {
		return floats.Dot(blocks[lag:], blocks[:len(blocks)-lag]) / float64(len(blocks))
	}
	sum, last := -covariance(0), math.Inf(1)
	for lag := 0; lag+1 < len(blocks); lag += 2 {
		last = min(last, covariance(lag)+covariance(lag+1))
		if last <= 0 {
			break
		}
		sum += 2 * last
	}
	return min(max(sum*float64(size)/variance, 1), float64(len(series)))
}
