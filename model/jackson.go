package model

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/mathext"
)

// ErrNoExit is returned for a network in which work circulates for ever.
var ErrNoExit = errors.New("requests never leave: some cycle sends on at least as many as it gets")

// FlowBalance returns each queue's arrival rate in an open network, by solving
//
//	rate[j] = external[j] + Σᵢ rate[i] · routing[i][j]
//
// where routing[i][j] is the mean number of visits to j that a visit to i leads
// to directly: a probability, or more than 1 for repeated calls.
func FlowBalance(external []float64, routing [][]float64) ([]float64, error) {
	n := len(external)
	if n == 0 {
		return nil, nil
	}
	balance, sources := mat.NewDense(n, n, nil), mat.NewDense(n, 2, nil)
	for i, row := range routing {
		for j, visits := range row {
			balance.Set(j, i, -visits)
		}
	}
	// The second column feeds every queue. Its solution is positive exactly when
	// every cycle dies out, which the real traffic alone need not show.
	for i, rate := range external {
		balance.Set(i, i, 1+balance.At(i, i))
		sources.SetRow(i, []float64{rate, 1})
	}
	var solved mat.Dense
	if solved.Solve(balance, sources) != nil {
		return nil, ErrNoExit
	}
	rates := make([]float64, n)
	for i := range rates {
		if fed := solved.At(i, 1); fed <= 0 || fed > 1e12 {
			return nil, ErrNoExit
		}
		rates[i] = max(solved.At(i, 0), 0)
	}
	return rates, nil
}

// MMK is the steady state of a queue with Poisson arrivals and exponential work.
// Under processor sharing it holds for any service law. By Jackson's theorem, the
// queues of an open network of these are independent, so the probability of a
// joint state is the product of their Prob.
type MMK struct {
	// Workers is 0 where there is no limit.
	Workers int
	// Load is the arrival rate times the mean service time.
	Load float64
}

// Stable reports whether the queue has a steady state. Without one, Mean is +Inf
// and every probability is 0.
func (q MMK) Stable() bool { return q.Workers == 0 || q.Load < float64(q.Workers) }

// Mean is the mean number present, waiting or in service.
func (q MMK) Mean() float64 {
	if q.Workers == 0 {
		return q.Load
	}
	return q.Load + MeanWait(q.Workers, q.Load, 1, 1)*q.Load
}

// Prob is the probability that exactly n requests are present.
func (q MMK) Prob(n int) float64 {
	switch {
	case n < 0 || !q.Stable():
		return 0
	case q.Workers == 0 || n < q.Workers:
		return q.poissonScale() * poisson(n, q.Load)
	}
	utilization := q.Load / float64(q.Workers)
	return ErlangC(q.Workers, q.Load) * (1 - utilization) * math.Pow(utilization, float64(n-q.Workers))
}

// CDF is the probability that at most n requests are present.
func (q MMK) CDF(n int) float64 {
	switch {
	case n < 0 || !q.Stable():
		return 0
	case q.Workers == 0 || n < q.Workers:
		return q.poissonScale() * poissonCDF(n, q.Load)
	}
	return 1 - ErlangC(q.Workers, q.Load)*math.Pow(q.Load/float64(q.Workers), float64(n-q.Workers)+1)
}

// poissonScale normalizes the states with a free worker, which are proportional
// to a Poisson law.
func (q MMK) poissonScale() float64 {
	if q.Workers == 0 {
		return 1
	}
	return (1 - ErlangC(q.Workers, q.Load)) / poissonCDF(q.Workers-1, q.Load)
}

func poisson(n int, mean float64) float64 {
	return math.Exp(logPower(mean, float64(n)) - mean - logFactorialOf(n))
}

func poissonCDF(n int, mean float64) float64 { return mathext.GammaIncRegComp(float64(n)+1, mean) }

// logPower is log(xⁿ), with 0⁰ = 1.
func logPower(x, n float64) float64 {
	if n == 0 {
		return 0
	}
	return n * math.Log(x)
}

func logFactorialOf(n int) float64 {
	v, _ := math.Lgamma(float64(n) + 1)
	return v
}
