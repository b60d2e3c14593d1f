package model

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"
)

// Law is a distribution of service times. Laws are values: no method changes one.
type Law interface {
	// Name is the family: "exponential", "gamma", "lognormal" or "mixture" for
	// the laws of this package.
	Name() string
	Mean() float64
	StdDev() float64
	// LogProb is the log of the density at x, and -Inf for negative x.
	LogProb(x float64) float64
	// Survival is the probability of exceeding x.
	Survival(x float64) float64
	Rand(rng *rand.Rand) float64
	// Scale returns the law of a service time multiplied by a positive factor.
	Scale(factor float64) Law
	// Refit returns the law of the same family that makes the samples likeliest.
	// There must be at least one, and all must be positive.
	Refit(samples []float64) Law
}

// Exponential has the density Rate · exp(−Rate · x).
type Exponential struct{ Rate float64 }

// Name returns "exponential".
func (Exponential) Name() string { return "exponential" }

// Mean returns 1/Rate.
func (e Exponential) Mean() float64 { return 1 / e.Rate }

// StdDev returns 1/Rate.
func (e Exponential) StdDev() float64 { return 1 / e.Rate }

// LogProb implements [Law].
func (e Exponential) LogProb(x float64) float64 {
	if x < 0 {
		return math.Inf(-1)
	}
	return math.Log(e.Rate) - e.Rate*x
}

// Survival implements [Law].
func (e Exponential) Survival(x float64) float64 { return math.Exp(-e.Rate * max(x, 0)) }

// Rand implements [Law].
func (e Exponential) Rand(rng *rand.Rand) float64 { return rng.ExpFloat64() / e.Rate }

// Scale implements [Law].
func (e Exponential) Scale(factor float64) Law { return Exponential{e.Rate / factor} }

// Gamma has a density proportional to x^(Shape−1) · exp(−Rate · x). Its
// coefficient of variation is 1/√Shape, so a large Shape is nearly constant work.
type Gamma struct{ Shape, Rate float64 }

// NewGamma returns the gamma law with a given mean and coefficient of variation.
func NewGamma(mean, cv float64) Gamma {
	shape := min(1/(cv*cv), maxShape)
	return Gamma{Shape: shape, Rate: shape / mean}
}

// Name returns "gamma".
func (Gamma) Name() string { return "gamma" }

// Mean returns Shape/Rate.
func (g Gamma) Mean() float64 { return g.Shape / g.Rate }

// StdDev returns √Shape/Rate.
func (g Gamma) StdDev() float64 { return math.Sqrt(g.Shape) / g.Rate }

// LogProb implements [Law].
func (g Gamma) LogProb(x float64) float64 {
	return distuv.Gamma{Alpha: g.Shape, Beta: g.Rate}.LogProb(x)
}

// Survival implements [Law].
func (g Gamma) Survival(x float64) float64 { return mathext.GammaIncRegComp(g.Shape, g.Rate*max(x, 0)) }

// Rand implements [Law].
func (g Gamma) Rand(rng *rand.Rand) float64 {
	return distuv.Gamma{Alpha: g.Shape, Beta: g.Rate, Src: rng}.Rand()
}

// Scale implements [Law].
func (g Gamma) Scale(factor float64) Law { return Gamma{g.Shape, g.Rate / factor} }

// LogNormal is the law of exp(Mu + Sigma · z) for a standard normal z.
type LogNormal struct{ Mu, Sigma float64 }

// NewLogNormal returns the log-normal law with a given mean and coefficient of variation.
func NewLogNormal(mean, cv float64) LogNormal {
	variance := max(math.Log1p(cv*cv), 1/maxShape)
	return LogNormal{Mu: math.Log(mean) - variance/2, Sigma: math.Sqrt(variance)}
}

// Name returns "lognormal".
func (LogNormal) Name() string { return "lognormal" }

// Mean returns exp(Mu + Sigma²/2).
func (l LogNormal) Mean() float64 { return math.Exp(l.Mu + l.Sigma*l.Sigma/2) }

// StdDev returns Mean · √(exp(Sigma²) − 1).
func (l LogNormal) StdDev() float64 { return l.Mean() * math.Sqrt(math.Expm1(l.Sigma*l.Sigma)) }

// LogProb implements [Law].
func (l LogNormal) LogProb(x float64) float64 {
	if x <= 0 {
		return math.Inf(-1)
	}
	logX := math.Log(x)
	z := (logX - l.Mu) / l.Sigma
	return -z*z/2 - logX - math.Log(l.Sigma*math.Sqrt2*math.SqrtPi)
}

// Survival implements [Law].
func (l LogNormal) Survival(x float64) float64 {
	return math.Erfc((math.Log(max(x, 0))-l.Mu)/(l.Sigma*math.Sqrt2)) / 2
}

// Rand implements [Law].
func (l LogNormal) Rand(rng *rand.Rand) float64 { return math.Exp(l.Mu + l.Sigma*rng.NormFloat64()) }

// Scale implements [Law].
func (l LogNormal) Scale(factor float64) Law { return LogNormal{l.Mu + math.Log(factor), l.Sigma} }
