package latent

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
)

const (
	// ratePaths is how many paths of the rate the particles choose among, and
	// rateMoves the number of moves from one to the next. More of either would cover
	// the posterior better, for more CPU time.
	ratePaths, rateMoves = 32, 40
	// rateBurnIn is enough to find a few new changes, since the chain starts warm.
	rateBurnIn = 500
	// maxSegments bounds a path. The past reaches back over maxChanges, and this leaves room for a step's new ones.
	maxSegments = 4 * maxChanges
)

// ratePath is a step function: each segment's rate holds until the next begins.
type ratePath []segment

type segment struct {
	mark
	rate, logRate float64
}

// mark is a time, with the cell that holds it and the data up to it.
type mark struct {
	at                float64
	cell              int
	sampled, exposure float64
	// arrivals adds the counted ones to the sampled, as if they came evenly in each cell.
	arrivals float64
}

// rateChain draws a queue's arrival rate by reversible jumps (Green, 1995).
//
// Arrivals are Poisson, at a rate λ(t) that is constant between changes. The number
// of changes is geometric with mean 1, their times are uniform, and each rate is
// exponential about the mean rate. The log likelihood is
//
//	Σ log λ(sampled arrival) + Σ unseen·log(mean of λ over the cell) − ∫ share·λ dt.
type rateChain struct {
	visits []pastVisit
	cells  []cell
	end    mark
	mean   float64
	random *rand.Rand

	path, next ratePath
	score      float64
}

// drawRates returns paths from the posterior. There must be a cell.
func (h *history) drawRates(cells []cell, random *rand.Rand) []ratePath {
	c := rateChain{visits: h.visits, cells: cells, random: random}
	c.end = c.mark(cells[len(cells)-1].to)
	c.resume(h.path)
	for range rateBurnIn {
		c.move()
	}
	paths := make([]ratePath, ratePaths)
	for i := range paths {
		for range rateMoves {
			c.move()
		}
		paths[i] = slices.Clone(c.path)
	}
	h.path = paths[ratePaths-1]
	return paths
}

// resume starts from what is left of the last step's path.
func (c *rateChain) resume(last ratePath) {
	start := c.mark(c.cells[0].from)
	c.mean = max(1, c.end.arrivals-start.arrivals) / c.end.exposure
	c.path = ratePath{{start, c.mean, math.Log(c.mean)}}
	for _, s := range last {
		switch {
		case s.at <= start.at:
			c.path[0].rate, c.path[0].logRate = s.rate, s.logRate
		case s.at < c.end.at:
			c.path = append(c.path, segment{c.mark(s.at), s.rate, s.logRate})
		}
	}
	c.score = c.logPosterior(c.path)
}

func (c *rateChain) mark(at float64) mark {
	i := sort.Search(len(c.cells)-1, func(i int) bool { return c.cells[i].to > at })
	sampled := float64(sort.Search(len(c.visits), func(i int) bool { return c.visits[i].Arrival > at }))
	in := &c.cells[i]
	return mark{
		at: at, cell: i, sampled: sampled,
		exposure: in.exposureBefore + in.share*(at-in.from),
		arrivals: sampled + in.unseenBefore + in.unseen*(at-in.from)/(in.to-in.from),
	}
}

func (c *rateChain) endOf(path ratePath, i int) *mark {
	if i+1 < len(path) {
		return &path[i+1].mark
	}
	return &c.end
}

// logPosterior is a density in the times of the changes and the logs of the rates.
func (c *rateChain) logPosterior(path ratePath) float64 {
	changes := float64(len(path) - 1)
	orders, _ := math.Lgamma(changes + 1)
	score := orders - changes*math.Log(2*(c.end.at-path[0].at))
	// partial is the integral of the rate over the part of a cell that lies behind.
	var partial float64
	logMean := math.Log(c.mean)
	for i := range path {
		s, end := &path[i], c.endOf(path, i)
		score += s.logRate - logMean - s.rate/c.mean
		score += (end.sampled-s.sampled)*s.logRate - s.rate*(end.exposure-s.exposure)
		if end.cell == s.cell {
			partial += s.rate * (end.at - s.at)
			continue
		}
		first, last := &c.cells[s.cell], &c.cells[end.cell]
		score += first.logLikelihood(partial + s.rate*(first.to-s.at))
		score += (last.unseenBefore - first.unseenBefore - first.unseen) * s.logRate
		partial = s.rate * (end.at - last.from)
	}
	return score + c.cells[c.end.cell].logLikelihood(partial)
}

func (c *cell) logLikelihood(integral float64) float64 {
	if c.unseen == 0 {
		return 0
	}
	return c.unseen * math.Log(integral/(c.to-c.from))
}

// move is one step of Metropolis-Hastings.
func (c *rateChain) move() {
	var logRatio float64
	var ok bool
	switch c.random.IntN(4) {
	case 0:
		ok = c.changeRate()
	case 1:
		ok = c.shiftChange()
	default:
		logRatio, ok = c.replaceRun()
	}
	if !ok {
		return
	}
	if score := c.logPosterior(c.next); score-c.score+logRatio > -c.random.ExpFloat64() {
		c.path, c.next, c.score = c.next, c.path, score
	}
}

// pick chooses one of n places, the last few more often: the rest have had their turns.
func (c *rateChain) pick(n int) int {
	const recent = 4
	if c.random.IntN(3) > 0 {
		return n - 1 - c.random.IntN(min(n, recent))
	}
	return c.random.IntN(n)
}

func (c *rateChain) changeRate() bool {
	c.next = append(c.next[:0], c.path...)
	i := c.pick(len(c.next))
	s := &c.next[i]
	s.logRate += 2 * c.random.NormFloat64() / math.Sqrt(1+c.endOf(c.next, i).arrivals-s.arrivals)
	s.rate = math.Exp(s.logRate)
	return true
}

func (c *rateChain) shiftChange() bool {
	if len(c.path) == 1 {
		return false
	}
	i := 1 + c.pick(len(c.path)-1)
	from, to := c.path[i-1].at, c.endOf(c.path, i).at
	at := c.path[i].at + (to-from)*c.random.NormFloat64()*math.Exp(-1-4*c.random.Float64())
	if at <= from || at >= to {
		return false
	}
	c.next = append(c.next[:0], c.path...)
	c.next[i].mark = c.mark(at)
	return true
}

// replaceRun puts one to three new segments in place of one to three that adjoin, so
// that a whole burst can come or go at once. It returns the log of Hastings' ratio.
func (c *rateChain) replaceRun() (float64, bool) {
	old, fresh := 1+c.random.IntN(3), 1+c.random.IntN(3)
	if old > len(c.path) || len(c.path)-old+fresh > maxSegments {
		return 0, false
	}
	first := c.pick(len(c.path) - old + 1)
	from, to := c.path[first].at, c.endOf(c.path, first+old-1).at
	cuts := [2]float64{from + (to-from)*c.random.Float64(), from + (to-from)*c.random.Float64()}
	slices.Sort(cuts[:fresh-1])
	c.next = append(c.next[:0], c.path[:first+1]...)
	for _, at := range cuts[:fresh-1] {
		c.next = append(c.next, segment{mark: c.mark(at)})
	}
	c.next = append(c.next, c.path[first+old:]...)
	for i := first; i < first+fresh; i++ {
		center, scale := c.proposal(c.next, i)
		u := c.random.Float64()
		c.next[i].logRate = center + scale*math.Log(u/(1-u))
		c.next[i].rate = math.Exp(c.next[i].logRate)
	}
	return c.logProposal(c.path, first, old) - c.logProposal(c.next, first, fresh), true
}

// proposal is the logistic law from which a segment's log rate is proposed.
func (c *rateChain) proposal(path ratePath, i int) (center, scale float64) {
	s, end := &path[i], c.endOf(path, i)
	arrivals := 1 + end.arrivals - s.arrivals
	return math.Log(arrivals / (1/c.mean + end.exposure - s.exposure)), 0.8 / math.Sqrt(arrivals)
}

// logProposal is the log density with which replaceRun proposes a run of n segments.
func (c *rateChain) logProposal(path ratePath, first, n int) float64 {
	length := c.endOf(path, first+n-1).at - path[first].at
	// The n−1 sorted cuts have the density (n−1)!/length^(n−1), and n is at most 3.
	logDensity := math.Log(float64(max(1, n-1))) - float64(n-1)*math.Log(length)
	for i := first; i < first+n; i++ {
		center, scale := c.proposal(path, i)
		logDensity += logLogistic((path[i].logRate-center)/scale) - math.Log(scale)
	}
	return logDensity
}

// logLogistic is the log density of the standard logistic law.
func logLogistic(z float64) float64 { return -math.Abs(z) - 2*math.Log1p(math.Exp(-math.Abs(z))) }

// pieces yields the parts of a time that each have one rate: their ends, and the rates.
func (p ratePath) pieces(from, to float64) func(yield func(end, rate float64) bool) {
	return func(yield func(end, rate float64) bool) {
		i := sort.Search(len(p)-1, func(i int) bool { return p[i+1].at > from })
		for ; i+1 < len(p) && p[i+1].at < to; i++ {
			if !yield(p[i+1].at, p[i].rate) {
				return
			}
		}
		yield(to, p[i].rate)
	}
}

// medianRate is that of some paths at a time.
func medianRate(paths []ratePath, at float64) float64 {
	rates := make([]float64, 0, ratePaths)
	for _, path := range paths {
		for _, rate := range path.pieces(at, at) {
			rates = append(rates, rate)
		}
	}
	slices.Sort(rates)
	return rates[len(rates)/2]
}

// integral is the expected number of arrivals in a time.
func (p ratePath) integral(from, to float64) (arrivals float64) {
	for end, rate := range p.pieces(from, to) {
		arrivals += rate * (end - from)
		from = end
	}
	return arrivals
}
