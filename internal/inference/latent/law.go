package latent

import (
	"math"
	"sync"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"
)

const (
	// The coefficient of variation lies on a grid in its log, from 0.12 to 4. Steadier
	// work than that would leave too few particles that agree with a duration.
	logCVStep          = 0.1
	minLogCV, maxLogCV = -2.1, 1.4
	logCVs             = int((maxLogCV-minLogCV)/logCVStep) + 1
	// quantileBits sets the number of values that stand for a law in the filter.
	quantileBits = 10
)

// law is a gamma or log-normal law with a mean of 1.
type law struct {
	logNormal bool
	logCV, cv float64
	// shape is the gamma law's, and sigma the log-normal law's.
	shape, sigma float64
	// logScale and cvOffset are the constant terms of the log density and of its
	// derivative in logCV.
	logScale, cvOffset float64
	// quantiles are evenly spaced in probability, so one at random is a draw.
	quantiles [1 << quantileBits]variate
}

// variate is a value of a law, with the derivatives of its log density in the log
// of the mean and in the log of the coefficient of variation.
type variate struct{ value, byMean, byCV float64 }

// laws are built on first use, and never change.
var laws = func() (all [2][logCVs]func() *law) {
	for family := range all {
		for i := range all[family] {
			all[family][i] = sync.OnceValue(func() *law { return newLaw(family == 1, minLogCV+float64(i)*logCVStep) })
		}
	}
	return all
}()

// nearestLaw returns the law on the grid that is closest to a variation.
func nearestLaw(logNormal bool, logCV float64) *law {
	i := min(max(int(math.Round((logCV-minLogCV)/logCVStep)), 0), logCVs-1)
	if logNormal {
		return laws[1][i]()
	}
	return laws[0][i]()
}

func newLaw(logNormal bool, logCV float64) *law {
	l := &law{logNormal: logNormal, logCV: logCV, cv: math.Exp(logCV)}
	l.shape = 1 / square(l.cv)
	l.sigma = math.Sqrt(math.Log1p(square(l.cv)))
	quantile := distuv.LogNormal{Mu: -square(l.sigma) / 2, Sigma: l.sigma}.Quantile
	l.logScale = -math.Log(l.sigma * math.Sqrt(2*math.Pi))
	if !logNormal {
		quantile = distuv.Gamma{Alpha: l.shape, Beta: l.shape}.Quantile
		logGamma, _ := math.Lgamma(l.shape)
		l.logScale = l.shape*math.Log(l.shape) - logGamma
		l.cvOffset = math.Log(l.shape) + 1 - mathext.Digamma(l.shape)
	}
	var sum float64
	for i := range l.quantiles {
		l.quantiles[i].value = quantile((float64(i) + 0.5) / float64(len(l.quantiles)))
		sum += l.quantiles[i].value
	}
	// The last value stands for the whole tail, so it takes what the mean lacks.
	l.quantiles[len(l.quantiles)-1].value += float64(len(l.quantiles)) - sum
	for i := range l.quantiles {
		_, l.quantiles[i] = l.density(l.quantiles[i].value)
	}
	return l
}

// density returns the density at x, and x with its derivatives.
func (l *law) density(x float64) (float64, variate) {
	// A gamma density may be unbounded at zero, where one particle would take all the weight.
	const least = 1e-4
	logX := math.Log(max(x, least))
	if l.logNormal {
		z := logX/l.sigma + l.sigma/2
		sigmaByCV := 1 / ((1 + l.shape) * l.sigma)
		return math.Exp(l.logScale - logX - z*z/2), variate{x, z / l.sigma, ((z*z-1)/l.sigma - z) * sigmaByCV}
	}
	return math.Exp(l.logScale + (l.shape-1)*logX - l.shape*x), variate{x, l.shape * (x - 1), -2 * l.shape * (l.cvOffset + logX - x)}
}

func square(x float64) float64 { return x * x }
