package infer

import (
	"cmp"
	"math"
	"slices"
	"unique"

	"gonum.org/v1/gonum/stat"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/inference/backlog"
)

const (
	// recentCalls is how many calls the rank test looks back over: two steps of a busy tier.
	// More would show a fainter queue, and notice later that it has gone.
	recentCalls = 2 * maxSample
	// minGaps is the fewest gaps that are taken to show a network time. Of three, one may be odd.
	minGaps = 3
	// quartile is the share of some gaps that lies below their lower quartile.
	quartile = 0.25
)

// edge is the calls from one caller. A proxy's header is an async edge with no caller.
type edge struct {
	caller string
	async  bool
}

// call is a timed call to the tier.
type call struct {
	id uint64
	edge
	instance string
	// before and after are the parts of the gap on each side of the tier's span.
	before, after float64
	weight        float64
	logGap        float64
	// found is the level that its span found, or negative where the visit has no path.
	found int
	// idle is the time from the last end at the instance to its span's start.
	idle      float64
	occupancy occupancy
	// network is its network time if the gaps hold no queue. That is all of its gap, or the
	// floor of the gaps where they hold pauses.
	network float64
}

// occupancy says whether a call may have waited for a worker before its span opened.
type occupancy uint8

const (
	unclassified occupancy = iota
	// foundFree found a worker idle, so its gap is all network.
	foundFree
	// foundFull began within a handover of another's end, with the instance about full.
	foundFull
	// foundUnknown has no path to tell by.
	foundUnknown
)

func toCall(c *assemble.Call) call {
	timed := call{
		edge: edge{c.Caller, c.Async}, instance: c.Instance,
		before: c.Before.Seconds(), after: c.After.Seconds(), found: c.Found, idle: c.Idle.Seconds(),
	}
	timed.network = timed.gap()
	return timed
}

func (c *call) gap() float64 { return c.before + c.after }

// byEdge groups calls by their caller, and keeps their order.
func byEdge(calls []*call) map[edge][]*call {
	if len(calls) > 0 && !slices.ContainsFunc(calls, func(c *call) bool { return c.edge != calls[0].edge }) {
		return map[edge][]*call{calls[0].edge: calls}
	}
	groups := map[edge][]*call{}
	for _, c := range calls {
		groups[c.edge] = append(groups[c.edge], c)
	}
	return groups
}

// pastCall is the part of a call that the rank test needs.
type pastCall struct {
	from      unique.Handle[edge]
	gap       float32
	occupancy occupancy
}

// gapModel learns what a tier's gaps hold besides network time: a queue, pauses or nothing.
type gapModel struct {
	recent []pastCall
	// queues is true where requests wait for a worker before their spans open.
	queues bool
	// network is the mean gap of the calls that found a worker free, when there last were some.
	network map[edge]float64
	floors  floors
}

// learn classifies the new calls of some steps, and tests the gaps again.
func (m *gapModel) learn(steps []*step, lines *lineModel, tick float64) {
	fresh := make([]*call, 0, maxSample)
	for _, s := range steps {
		for i := range s.calls {
			if c := &s.calls[i]; c.occupancy == unclassified {
				fresh = append(fresh, c)
			}
		}
	}
	if len(fresh) == 0 {
		return
	}
	m.floors.learn(fresh)
	var from unique.Handle[edge]
	handover := lines.longestHandover(tick)
	for i, c := range fresh {
		if i == 0 || c.edge != fresh[i-1].edge {
			from = unique.Make(c.edge)
		}
		c.occupancy = lines.classify(c, handover)
		m.recent = append(m.recent, pastCall{from, float32(c.gap()), c.occupancy})
	}
	m.recent = slices.Delete(m.recent, 0, max(0, len(m.recent)-recentCalls))
	m.test(lines.verdict() == backlog.Line)
}

// classify goes by the state of the callee alone, so that the result says nothing of a gap
// unless requests wait there.
func (m *lineModel) classify(c *call, handover float64) occupancy {
	line := m.byID[lineID{name: c.instance}]
	if c.found < 0 || line == nil {
		return foundUnknown
	}
	// Handovers overlap, and a process may be full while its host is not. So a level counts
	// as full within this many standard deviations of the top, where a Poisson level has √level.
	// From 1 to 2, the result changes for none of package trial's systems.
	const margin = 1.5
	full := float64(cmp.Or(line.ceiling.Workers, line.peak))
	open := float64(c.found + 1)
	switch {
	case line.ceiling.Workers > 0 && open > full:
		// It began before the span that it took over from had closed.
		return foundFull
	case c.idle < 0 || c.idle > handover || open <= full-margin*math.Sqrt(full):
		return foundFree
	}
	return foundFull
}

// test decides whether the gaps hold a queue. startsShowLine is package backlog's verdict.
//
// A request that waited opens its span just as another closes on a full instance. If such
// calls have longer gaps than those that found a worker free, the difference is waiting.
// This is Wilcoxon's rank-sum test, stratified by caller since each has a network path of
// its own. With n calls from a caller, of which k found it full and have the rank sum R,
//
//	score = Σ (R − k(n + 1)/2) / √(Σ k(n − k)(n + 1)/12)
//
// It assumes that network time does not depend on the callee's level. It has no power where
// every call finds the instance full, or none does.
func (m *gapModel) test(startsShowLine bool) {
	var excess, variance, allFree, allFull, pausedFree float64
	for _, calls := range m.byCaller() {
		ranks, freeGaps := rankSum(calls)
		n := float64(len(calls))
		free := float64(len(freeGaps))
		full := n - free
		excess += ranks - full*(n+1)/2
		variance += full * free * (n + 1) / 12
		allFree += free
		allFull += full
		freeGaps = withoutOutliers(freeGaps)
		switch {
		case len(freeGaps) < minGaps:
		case uneven(freeGaps):
			pausedFree += free
		default:
			m.remember(calls[0].from.Value(), stat.Mean(freeGaps, nil))
		}
	}
	// A queue that was found stands down to this score, so that the verdict does not flicker.
	const keepScore = 1
	score := ratio(excess, math.Sqrt(variance))
	switch {
	case pausedFree > allFree/2:
		// Calls that seem free wait too, so the spans do not show when workers are busy.
		m.queues = false
	case startsShowLine && allFull >= minVisits && allFree < tail*allFull:
		// There are too few free calls to compare with, so the starts decide.
		m.queues = true
	default:
		m.queues = score > minScore || m.queues && score > keepScore
	}
}

// byCaller groups the recent calls that found the instance free or full.
func (m *gapModel) byCaller() (groups [][]pastCall) {
	index := map[unique.Handle[edge]]int{}
	for _, c := range m.recent {
		if c.occupancy == foundUnknown {
			continue
		}
		i, ok := index[c.from]
		if !ok {
			i = len(groups)
			index[c.from] = i
			groups = append(groups, nil)
		}
		groups[i] = append(groups[i], c)
	}
	return groups
}

// rankSum sorts calls by their gaps. It returns the sum of the ranks of those that found the
// instance full, with ties at their mean rank, and the sorted gaps of the others.
func rankSum(calls []pastCall) (ranks float64, freeGaps []float64) {
	slices.SortFunc(calls, func(a, b pastCall) int { return cmp.Compare(a.gap, b.gap) })
	for low, high := 0, 0; low < len(calls); low = high {
		for high < len(calls) && calls[high].gap == calls[low].gap {
			high++
		}
		for _, c := range calls[low:high] {
			if c.occupancy == foundFull {
				ranks += float64(low+high+1) / 2
			} else {
				freeGaps = append(freeGaps, float64(c.gap))
			}
		}
	}
	return ranks, freeGaps
}

func (m *gapModel) remember(from edge, network float64) {
	if m.network == nil || len(m.network) >= maxCallers {
		m.network = map[edge]float64{}
	}
	m.network[from] = network
}

// withoutOutliers drops the sorted gaps beyond Tukey's far fence, Q3 + 3·(Q3 − Q1). Those calls
// waited through a pause, or behind a part of the instance, and only seem to have found it free.
func withoutOutliers(gaps []float64) []float64 {
	if len(gaps) < minGaps {
		return gaps
	}
	low := quantile(gaps, quartile)
	high := gaps[int((1-quartile)*float64(len(gaps)-1))]
	n, _ := slices.BinarySearch(gaps, math.Nextafter(high+3*(high-low), math.Inf(1)))
	return gaps[:n]
}
