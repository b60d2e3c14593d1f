package online

import "math"

// BlockSize is the number of visits that [Filter.Observe] takes at a time. The mean
// service time may differ from block to block, so that neither a slowdown nor a slow
// replica is mistaken for a queue. That costs one visit's worth of evidence in each block.
// Larger blocks would lose less, but must assume a steady mean for longer.
const BlockSize = 8

const (
	// blockMemory is about how many blocks the law's shape rests on. More would give a
	// steadier shape, and follow a change in it later.
	blockMemory = 40
	// blockDecay is the weight that earlier blocks keep at each new one.
	blockDecay = 1 - 1.0/blockMemory
	// maxViolations caps the share of waiting requests that may get ahead of their turn, as
	// they do through network jitter and rounded clocks. With a higher cap, too small a pool
	// could explain away the requests that contradict it.
	maxViolations = 0.15
	// minSpread keeps the likelihood of constant work finite. It is a variance of logs, and
	// so stands for a CV of about 0.3%.
	minSpread = 1e-5
	// The rate of violations has a beta prior with a mean of 0.5%, worth ten visits. So the
	// first violation counts heavily against a structure, and a steady few count little.
	priorViolations = 0.05
	priorQueued     = 10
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
	// queued counts the visits that had to wait, and violations those of them that finished
	// before their turn.
	queued, violations float64
}

// add enters a visit into a block. Besides the density of its work, the likelihood has the
// speed at its end and, for a visit that had to wait, one more factor. With r the learned
// rate of violations, that is
//
//	exp(−r) ≈ 1 − r       if it kept its turn
//	r / 2^(excess − 1)    if it would take excess more workers to explain it
func (e *evidence) add(sums *blockSums, x exposure, work, logWork float64) {
	sums.work += work
	sums.log += logWork
	sums.logSquared += logWork * logWork
	if x.speed < 1 {
		sums.logFactors += math.Log(x.speed)
	}
	if !x.queued {
		return
	}
	rate := min(maxViolations, (e.violations+priorViolations)/(e.queued+priorQueued))
	e.queued++
	if x.excess == 0 {
		sums.logFactors -= rate
		return
	}
	e.violations++
	sums.logFactors += math.Log(rate) - float64(x.excess-1)*math.Ln2
}

// endBlock returns the block's log-likelihood, as the rise in the maximized log-likelihood
// of the blocks remembered. That approximates the predictive likelihood without
// integrating over the shape, and is too high in the first few blocks, which the shape is
// fitted to. The term −Σ log x turns a density of logs into one of times.
func (e *evidence) endBlock(sums blockSums) float64 {
	const m = BlockSize
	before := blockDecay * e.best
	e.blocks = blockDecay*e.blocks + 1
	e.squares = blockDecay*e.squares + sums.logSquared - sums.log*sums.log/m
	e.deviance = blockDecay*e.deviance + m*math.Log(sums.work/m) - sums.log
	e.queued *= blockDecay
	e.violations *= blockDecay
	e.best = e.blocks * max(logNormalScore(e.squares/e.blocks), gammaScore(e.deviance/e.blocks))
	return e.best - before - sums.log + sums.logFactors
}

// logNormalScore is the log-likelihood of a block's logs under a log-normal law, with the
// scale integrated out and the shape maximized. squares is the mean of Σ(log x − mean log
// x)² over blocks. With m visits in a block and σ² = squares/(m − 1), the score is
//
//	−(m − 1)/2 · (log 2πσ² + 1) − log(m·σ²)/2
//
// The prior on the log of the scale is flat, at a height of one over the law's
// own spread. At a fixed height it would reward, in every block, the structures
// that stretch the logs, and those are the ones with too few workers.
func logNormalScore(squares float64) float64 {
	const m = BlockSize
	variance := max(minSpread, squares/(m-1))
	return -(m-1)/2.0*(math.Log(2*math.Pi*variance)+1) - math.Log(m*variance)/2
}

// gammaScore is the same for a gamma law, which includes the exponential. deviance is the
// mean of m·log mean x − Σ log x over blocks. With α the shape that [gammaShape] gives for
// deviance/(m − 1), the score is
//
//	log Γ(mα) − m·log Γ(α) − mα·log m − α·deviance + log(α)/2
func gammaScore(deviance float64) float64 {
	const m = BlockSize
	spread := max(minSpread/2, deviance/(m-1))
	shape := gammaShape(spread)
	all, _ := math.Lgamma(m * shape)
	one, _ := math.Lgamma(shape)
	return all - m*one - m*shape*math.Log(m) - shape*spread*(m-1) + math.Log(shape)/2
}

// gammaShape is the maximum-likelihood shape α of a gamma law, given s = log mean x − mean
// log x, which must be positive. It solves log α − ψ(α) = s to within 1.5%, by the closed
// form in Minka, "Estimating a Gamma distribution", 2002:
//
//	α ≈ (3 − s + √((s − 3)² + 24s)) / 12s
func gammaShape(spread float64) float64 {
	return (3 - spread + math.Sqrt((spread-3)*(spread-3)+24*spread)) / (12 * spread)
}
