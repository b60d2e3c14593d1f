package blame

import (
	"cmp"
	"maps"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// DefaultFalseAlarmInterval is the default of Config.FalseAlarmInterval. A convention: a
// longer one raises the threshold by its log, so small changes show later.
const DefaultFalseAlarmInterval = 24 * time.Hour

const (
	// baselineExpiry is how long a baseline stays valid without learning, because its tier is
	// absent or has an alarm. A change that lasts so long is the new normal. A convention: one
	// whole daily cycle.
	baselineExpiry = 24 * time.Hour
	// maxTiers bounds memory. Beyond it, absent tiers are forgotten at once.
	maxTiers = 10_000
)

// Config sets up a [Judge].
type Config struct {
	Window, Step time.Duration
	// FalseAlarmInterval is the least mean time between false incidents in the whole system.
	FalseAlarmInterval time.Duration
	// Calls are the declared callees of tiers.
	Calls map[string][]string
	// KeepHistory keeps every incident's windows, for [Judge.Review].
	KeepHistory bool
}

func (c *Config) stepsPerWindow() float64 { return c.Window.Seconds() / c.Step.Seconds() }

// Judge follows a system from window to window.
type Judge struct {
	config    Config
	tiers     map[string]*history
	incidents []incident
	// lastCleanup is when absent tiers were last forgotten.
	lastCleanup time.Time
}

// New returns a judge that has seen nothing.
func New(config Config) *Judge {
	config.FalseAlarmInterval = cmp.Or(config.FalseAlarmInterval, DefaultFalseAlarmInterval)
	return &Judge{config: config, tiers: map[string]*history{}}
}

// Judge fills in the bottleneck, the headroom and the baselines of the next window. It
// may be given the same window again.
func (j *Judge) Judge(w *report.Window) {
	g := newGraph(w, &j.config)
	j.detect(g, w)
	g.attribute(w)
	total := g.chargeTiers()
	w.Headroom = g.headroom()
	var ongoing *incident
	if f := g.find(total); f != nil {
		ongoing = j.incidentOf(f, g)
		ongoing.extend(f, w, j.config.KeepHistory)
		w.Bottleneck = new(f.Bottleneck)
	} else {
		w.Bottleneck = g.calmBottleneck(total)
	}
	j.closeOthers(ongoing, g)
	j.forget(g, w.End)
}

// Review fills in the bottleneck of a past period of any length. Where incidents
// overlap it, the bottleneck is that of the one that added most time.
func (j *Judge) Review(w *report.Window) {
	g := newGraph(w, &j.config)
	total := g.chargeTiers()
	w.Headroom = g.headroom()
	lead, baselines := j.review(w)
	if lead == nil {
		w.Bottleneck = g.calmBottleneck(total)
		return
	}
	w.Bottleneck = new(lead.Bottleneck)
	for _, n := range g.nodes {
		n.tier.Baseline = baselines[n.name]
		if n.name == w.Bottleneck.Tier {
			w.Bottleneck.Share = ratio(n.charge.total, total)
		}
	}
}

func (j *Judge) historyOf(tier string) *history {
	h := j.tiers[tier]
	if h == nil {
		h = new(history)
		j.tiers[tier] = h
	}
	return h
}

// forget drops the tiers that have long been absent. Once a window is often enough to look.
func (j *Judge) forget(g *graph, now time.Time) {
	if now.Sub(j.lastCleanup) < j.config.Window {
		return
	}
	j.lastCleanup = now
	crowded := len(j.tiers) > maxTiers
	maps.DeleteFunc(j.tiers, func(name string, h *history) bool {
		seen := h.Through
		if last := len(h.Recent) - 1; last >= 0 {
			seen = h.Recent[last].End
		}
		return g.byName[name] == nil && (crowded || now.Sub(seen) > baselineExpiry)
	})
}
