package silence

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// findingGraph is the tiers that have a finding, and the synchronous calls between them.
type findingGraph struct {
	found            map[string]Finding
	tiers            map[string]*activity
	names            []string
	callers, callees map[string][]string
}

// explain revises each finding's kind by the tiers around it. A stall silences its callers
// and its callees too, and only the tier at which requests are stuck keeps that kind.
func (w *Watch) explain(found map[string]Finding, window *report.Window) {
	g := newFindingGraph(found, w.tiers)
	g.locateStalls()
	g.blockCallers()
	g.explainCallees()
	for _, name := range g.names {
		if g.stopped(name) && w.tiers[name].callersCarryOn(found, window) {
			g.setKind(name, report.SilenceScaledToZero)
		}
	}
}

func newFindingGraph(found map[string]Finding, tiers map[string]*activity) *findingGraph {
	g := &findingGraph{
		found:   found,
		tiers:   tiers,
		names:   slices.Sorted(maps.Keys(found)),
		callers: map[string][]string{},
		callees: map[string][]string{},
	}
	for _, name := range g.names {
		for _, c := range tiers[name].Figures.Callers {
			if _, ok := found[c.Tier]; ok && !c.Async && c.Tier != name {
				g.callers[name] = append(g.callers[name], c.Tier)
				g.callees[c.Tier] = append(g.callees[c.Tier], name)
			}
		}
	}
	return g
}

func (g *findingGraph) stuck(name string) bool {
	kind := g.found[name].Kind
	return kind == report.SilenceStall || kind == report.SilenceBlocked
}

func (g *findingGraph) stopped(name string) bool { return g.found[name].Kind == report.SilenceStopped }

func (g *findingGraph) setKind(name string, kind report.SilenceKind) {
	g.found[name] = Finding{Kind: kind, Silent: g.found[name].Silent}
}

// locateStalls finds a stall for each blocked tier that has no stuck callee. It is at the callee
// that has stopped, if exactly one has, and otherwise at the tier itself.
func (g *findingGraph) locateStalls() {
	for _, name := range g.names {
		f := g.found[name]
		explained := !f.Silent && g.tiers[name].Pause.Explained
		if f.Kind != report.SilenceBlocked || explained || slices.ContainsFunc(g.callees[name], g.stuck) {
			continue
		}
		stopped := slices.DeleteFunc(slices.Clone(g.callees[name]), func(callee string) bool { return !g.stopped(callee) })
		if len(stopped) == 1 {
			g.setKind(stopped[0], report.SilenceStall)
		} else {
			g.setKind(name, report.SilenceStall)
		}
	}
}

// blockCallers marks the tiers above a stall as blocked. They can look stalled themselves,
// since their own requests wait for the workers that the callee holds.
func (g *findingGraph) blockCallers() {
	for _, name := range g.names {
		if g.found[name].Kind != report.SilenceStall {
			continue
		}
		walk(name, g.callers, func(caller string) bool {
			g.setKind(caller, report.SilenceBlocked)
			if !g.found[caller].Silent && !g.found[name].Silent {
				// This is stored, since the callee's stall may leave the windows first.
				g.tiers[caller].Pause.Kind = report.SilenceBlocked
				g.tiers[caller].Pause.Explained = true
			}
			return true
		})
	}
}

// explainCallees gives stopped tiers the reason of their caller. A tier below a stuck one gets no
// calls, and one without spans cannot be seen while its caller's exporter is broken.
func (g *findingGraph) explainCallees() {
	for _, name := range g.names {
		kind := g.found[name].Kind
		if g.stuck(name) {
			kind = report.SilenceBlocked
		} else if kind != report.SilenceExporter {
			continue
		}
		walk(name, g.callees, func(callee string) bool {
			follows := g.stopped(callee) && (kind == report.SilenceBlocked || !g.tiers[callee].HasSpans)
			if follows {
				g.setKind(callee, kind)
			}
			return follows
		})
	}
}

// walk visits each tier that edges lead to from one, and goes on from those for which visit is true.
func walk(from string, edges map[string][]string, visit func(string) bool) {
	seen := map[string]bool{from: true}
	for next := slices.Clone(edges[from]); len(next) > 0; next = next[1:] {
		if name := next[0]; !seen[name] {
			seen[name] = true
			if visit(name) {
				next = append(next, edges[name]...)
			}
		}
	}
}

// callersCarryOn reports whether every caller still reports, without having lost the
// requests that used to call the tier. If those were stuck, the caller's rate would fall by
// their rate times the silent share of the window. A fall of half as much counts as that.
func (a *activity) callersCarryOn(found map[string]Finding, w *report.Window) bool {
	rates := ratesOf(a.Figures.Callers, w)
	silentShare := min(1, w.End.Sub(time.Unix(0, a.LastEnd)).Seconds()/w.End.Sub(w.Start).Seconds())
	for _, c := range a.Figures.Callers {
		before := a.callerRates[c.Tier]
		fallIfStuck := silentShare * min(before, c.Rate)
		if _, silent := found[c.Tier]; silent || rates[c.Tier] == 0 || before-rates[c.Tier] >= fallIfStuck/2 {
			return false
		}
	}
	return len(a.Figures.Callers) > 0
}

// ratesOf returns the arrival rates of some tiers in a window.
func ratesOf(callers []report.Caller, w *report.Window) map[string]float64 {
	rates := make(map[string]float64, len(callers))
	for _, c := range callers {
		if i, ok := slices.BinarySearchFunc(w.Tiers, c.Tier, func(t report.Tier, name string) int { return cmp.Compare(t.Name, name) }); ok {
			rates[c.Tier] = w.Tiers[i].Rate
		}
	}
	return rates
}

var reasons = map[report.SilenceKind]string{
	report.SilenceStall:        "Requests are stuck here, or at something that it waits for.",
	report.SilenceBlocked:      "Its requests are stuck at another tier.",
	report.SilenceStopped:      "Its traffic has stopped, or its spans do not arrive. A stall looks the same until the stuck requests end.",
	report.SilenceScaledToZero: "Its callers carry on without calling it, as after a scale to zero.",
	report.SilenceExporter:     "Calls are still answered, so check the exporter that sends its spans, and the way from there to the sampler.",
}

// describe returns the tier's latest figures with a finding in them, for a window that ends at end.
func (a *activity) describe(f Finding, end time.Time, now int64) report.Tier {
	t := *a.Figures
	t.Behind = max(0, end.Sub(time.Unix(0, a.FiguresEnd)).Seconds())
	if !f.Silent {
		t.Silence = &report.Silence{Kind: f.Kind, Since: time.Unix(0, a.Pause.From).UTC(), Until: new(time.Unix(0, a.Pause.Until).UTC())}
		where := "here"
		if f.Kind == report.SilenceBlocked {
			where = "behind another tier"
		}
		t.Distrust(fmt.Sprintf("Requests were stuck %s for about %v, which distorts the figures until it has left the window.", where, a.Pause.length().Round(time.Second)))
		return t
	}
	t.Silent = true
	t.Silence = &report.Silence{Kind: f.Kind, Since: time.Unix(0, a.LastEnd).UTC()}
	t.Behind = max(t.Behind, time.Duration(now-a.ReceivedAt).Seconds())
	t.Steps = nil
	t.Note = ""
	if f.Kind != report.SilenceExporter {
		t.Rate = 0
		t.RateError = 0
		t.EntryRate = 0
	}
	t.Distrust(fmt.Sprintf("No request has been seen to end here since %s UTC, and the times shown are from before. %s",
		t.Silence.Since.Format(time.TimeOnly), reasons[f.Kind]))
	return t
}
