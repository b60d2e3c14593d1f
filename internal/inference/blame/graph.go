package blame

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// graph is a window's tiers and the calls between them.
type graph struct {
	nodes  []*node
	byName map[string]*node
	step   time.Duration
	// requestTime is the mean request's time in the baseline, in seconds.
	requestTime float64
}

// node is one tier in one window.
type node struct {
	name          string
	tier          *report.Tier
	steps         []report.Step
	in, out       []*edge
	windowSeconds float64
	// visits is the tier's rate over that of all requests.
	visits float64

	// The rest is filled in by the stages. First, change detection.

	history *history
	// falseAlarmShare is the share of the system's false alarms that each of the tier's tests may raise.
	falseAlarmShare float64
	// before is the baseline's figures, or nil.
	before *figures
	// stall is set while the window holds one at the tier.
	stall *stall

	// Then attribution.

	// now is the figures of changedSteps, and scores are for those. It is nil where the tier has
	// no baseline, and while no tier has an alarm.
	now          *figures
	changedSteps []step
	scores       scores
	// onsetInWindow is true while the window reaches back to before the tier's change.
	onsetInWindow bool
	// change is the tier's part of the rise in the mean request's time, and charge of the whole time.
	change attribution
	charge charge
}

type edge struct {
	caller, callee *node
	// share is the edge's part of the callee's visits.
	share float64
	async bool
	gap   *report.Estimate
}

// newGraph takes the steps out of the window.
func newGraph(w *report.Window, config *Config) *graph {
	g := &graph{byName: make(map[string]*node, len(w.Tiers)), step: config.Step}
	for i := range w.Tiers {
		t := &w.Tiers[i]
		n := &node{name: t.Name, tier: t, steps: t.Steps, windowSeconds: w.End.Sub(w.Start).Seconds()}
		t.Steps = nil
		g.nodes = append(g.nodes, n)
		g.byName[n.name] = n
	}
	g.addDeclaredCalls(config.Calls)
	var entryRate, highestRate float64
	for _, n := range g.nodes {
		if n.tier.Silent {
			continue
		}
		entryRate += n.tier.EntryRate
		highestRate = max(highestRate, n.tier.Rate)
		for _, c := range n.tier.Callers {
			caller := g.byName[c.Tier]
			if caller == nil {
				// A caller that serves nothing, such as a load generator, is outside.
				entryRate += c.Rate
				continue
			}
			e := &edge{caller: caller, callee: n, share: ratio(c.Rate, n.tier.Rate), async: c.Async, gap: c.Gap}
			caller.out = append(caller.out, e)
			n.in = append(n.in, e)
		}
	}
	for _, n := range g.nodes {
		n.visits = ratio(n.tier.Rate, cmp.Or(entryRate, highestRate))
	}
	return g
}

// addDeclaredCalls gives a tier's visits without a caller to the callers declared for it, in
// proportion to their rates.
func (g *graph) addDeclaredCalls(declared map[string][]string) {
	callers := map[*node][]*node{}
	for _, caller := range g.nodes {
		for _, name := range declared[caller.name] {
			callee := g.byName[name]
			if callee != nil && !slices.ContainsFunc(callee.tier.Callers, func(c report.Caller) bool { return c.Tier == caller.name }) {
				callers[callee] = append(callers[callee], caller)
			}
		}
	}
	for callee, unseen := range callers {
		var total float64
		for _, caller := range unseen {
			total += caller.tier.Rate
		}
		tier := callee.tier
		for _, caller := range unseen {
			tier.Callers = append(slices.Clip(tier.Callers), report.Caller{Tier: caller.name, Rate: tier.EntryRate * ratio(caller.tier.Rate, total)})
		}
		tier.EntryRate = 0
	}
}

func (n *node) alarm() *alarm { return n.history.Alarm }

func (n *node) edgeFrom(caller string) *edge {
	for _, e := range n.in {
		if e.caller.name == caller {
			return e
		}
	}
	return nil
}

func (n *node) network() float64 {
	if n.tier.Network == nil {
		return 0
	}
	return n.tier.Network.Mean
}

// visitTime is the time that a visit adds to a request in the window.
func (n *node) visitTime() float64 { return n.tier.Own.Mean + n.network() }

// holdsWorkers reports whether the tier's workers stay with their requests during calls.
func (n *node) holdsWorkers() bool { return n.tier.Model.Held || n.tier.Model.WaitsOutside }

// weights say how much of a visit's time is the tier's own, and how much its callees'.
type weights func(*node) (own, downstream float64)

// passDown divides some of a tier's time among the tiers below it, and calls assign with each
// part. Each callee gets a share in proportion to its calls times its weights, keeps the own
// part and passes on the rest. That assumes that calls are made one after another. Of calls in
// parallel, those that are not the slowest get too much. What cannot be passed on stays where it is.
func passDown(from *node, seconds float64, weigh weights, assign func(n *node, seconds float64)) {
	// maxDepth ends the descent in a graph with a cycle.
	const maxDepth = 16
	type portion struct {
		at      *node
		seconds float64
	}
	level := []portion{{from, seconds}}
	for depth := 0; len(level) > 0; depth++ {
		var next []portion
		position := map[*node]int{}
		for _, p := range level {
			var total float64
			for _, e := range p.at.out {
				total += e.weight(weigh)
			}
			if total == 0 || depth == maxDepth {
				assign(p.at, p.seconds)
				continue
			}
			for _, e := range p.at.out {
				share := p.seconds * (e.weight(weigh) / total)
				if share == 0 {
					continue
				}
				own, downstream := weigh(e.callee)
				assign(e.callee, share*(own/(own+downstream)))
				if _, ok := position[e.callee]; !ok {
					position[e.callee] = len(next)
					next = append(next, portion{at: e.callee})
				}
				next[position[e.callee]].seconds += share * (downstream / (own + downstream))
			}
		}
		level = slices.DeleteFunc(next, func(p portion) bool { return p.seconds == 0 })
	}
}

func (e *edge) weight(weigh weights) float64 {
	if e.async {
		return 0
	}
	own, downstream := weigh(e.callee)
	return e.share * e.callee.visits * (own + downstream)
}
