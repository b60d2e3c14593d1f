package online

import "math"

// BlockSize is the number of visits that [Filter.Observe] takes at a time. The
// mean service time may differ from block to block, so that neither a slowdown
// nor a slow replica is mistaken for a queue.
const BlockSize = 8

const (
	// memory is the weight that a block keeps in the law's shape with each new one.
	memory = 1 - 1.0/40
	// maxViolations caps the share of waiting requests that may get ahead of
	// their turn, as they do through network jitter and rounded clocks.
	maxViolations = 0.15
	// minSpread keeps the likelihood of constant work finite.
	minSpread = 1e-5
)

// blockSums are the sufficient statistics of one block under one structure.
type blockSums struct {
	work, log, logSquared float64
	// logFactors is the sum of the logs of the speeds and violation probabilities.
	logFactors float64
}

// evidence is what the blocks so far say about the service law under one structure.
type evidence struct {
	blocks float64
	// squares and deviance measure the spread within blocks, for the log-normal
	// and the gamma law. best is the larger of their maximized log-likelihoods.
	squares, deviance, best float64
	contested, violations   float64
}

// add enters a visit into a block.
func (e *evidence) add(sums *blockSums, x exposure, work, logWork float64) {
	sums.work += work
	sums.log += logWork
	sums.logSquared += logWork * logWork
	if x.speed < 1 {
		sums.logFactors += math.Log(x.speed)
	}
	if !x.contested {
		return
	}
	rate := min(maxViolations, (e.violations+0.05)/(e.contested+10))
	e.contested++
	if x.excess == 0 {
		sums.logFactors -= rate
		return
	}
	e.violations++
	sums.logFactors += math.Log(rate) - float64(x.excess-1)*math.Ln2
}

// close returns the block's log-likelihood, as the rise in the maximized
// log-likelihood of the blocks remembered.
func (e *evidence) close(sums blockSums) float64 {
	const m = BlockSize
	before := memory * e.best
	e.blocks = memory*e.blocks + 1
	e.squares = memory*e.squares + sums.logSquared - sums.log*sums.log/m
	e.deviance = memory*e.deviance + m*math.Log(sums.work/m) - sums.log
	e.contested *= memory
	e.violations *= memory
	e.best = e.blocks * max(logNormalScore(e.squares/e.blocks), gammaScore(e.deviance/e.blocks))
	return e.best - before - sums.log + sums.logFactors
}

// logNormalScore is the log-likelihood of a block's logs under a log-normal law,
// with the scale integrated out and the shape maximized. squares is the mean of
// Σ(log x − mean log x)² over blocks.
//
// The prior on the log of the scale is flat, at a height of one over the law's
// own spread. At a fixed height it would reward, in every block, the structures
// that stretch the logs, and those are the ones with too few workers.
func logNormalScore(squares float64) float64 {
	const m = BlockSize
	variance := max(minSpread, squares/(m-1))
	return -(m-1)/2.0*(math.Log(2*math.Pi*variance)+1) - math.Log(m*variance)/2
}

// gammaScore is the same for a gamma law, which includes the exponential.
// deviance is the mean of m·log mean x − Σ log x over blocks.
func gammaScore(deviance float64) float64 {
	const m = BlockSize
	spread := max(minSpread/2, deviance/(m-1))
	shape := gammaShape(spread)
	all, _ := math.Lgamma(m * shape)
	one, _ := math.Lgamma(shape)
	return all - m*one - m*shape*math.Log(m) - shape*spread*(m-1) + math.Log(shape)/2
}

// gammaShape solves log α − ψ(α) = spread to within 1.5%.
func gammaShape(spread float64) float64 {
	return (3 - spread + math.Sqrt((spread-3)*(spread-3)+24*spread)) / (12 * spread)
}
