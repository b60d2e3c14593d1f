package silence

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// forgetAfter is how long a tier is remembered after its last visit, unless another needs the
// room. A convention: one daily cycle, so that a tier that is idle at night stays known.
const forgetAfter = int64(24 * time.Hour)

// Config sets up a [Watch].
type Config struct {
	Window time.Duration
	// Keep is how long a tier is listed as silent.
	Keep time.Duration
	// MaxTiers limits the tiers and peers that are followed.
	MaxTiers int
}

// Watch follows each tier's activity. It is not safe for concurrent use.
type Watch struct {
	config Config
	tiers  map[string]*activity
	peers  peers
}

// New returns a watch that has seen nothing.
func New(config Config) *Watch {
	return &Watch{config: config, tiers: map[string]*activity{}, peers: newPeers(config.Window)}
}

// activityOf returns nil for a new tier past the limit.
func (w *Watch) activityOf(name string) *activity {
	a := w.tiers[name]
	if a == nil && len(w.tiers) < w.config.MaxTiers {
		a = new(activity)
		w.tiers[name] = a
	}
	return a
}

// Observe takes a kept span as it comes, ahead of the window that will hold it. A watch
// that is given none goes by the windows alone: it is slower, and tells fewer kinds apart.
func (w *Watch) Observe(s *span.Span, now int64) {
	if s.Role == span.Idle {
		return
	}
	if s.Stamp.Role == stamp.Visit {
		if a := w.activityOf(s.Tier); a != nil {
			a.HasSpans = true
			a.observeVisit(s, s.Duration()-s.Stamp.Downstream, now, w.config.Window)
			w.peers.observeVisit(s, now)
		}
		return
	}
	if a := w.tiers[s.Tier]; a != nil {
		a.observeChild(s)
	}
	if s.Stamp.Role != stamp.Call || s.Kind != span.Client || s.Stamp.Peer == "" {
		return
	}
	a := w.activityOf(w.peers.observeCall(s, now))
	switch {
	case a == nil:
	case a.HasSpans:
		a.observeCall(s, now)
	default:
		a.observeVisit(s, s.Duration(), now, w.config.Window)
	}
}

// Learn takes the figures of a window that has just closed. They must not be changed afterwards.
func (w *Watch) Learn(window *report.Window, now int64) {
	for i := range window.Tiers {
		if a := w.activityOf(window.Tiers[i].Name); a != nil {
			a.learn(&window.Tiers[i], window, now, w.config.Window)
		}
	}
	crowded := len(w.tiers) >= w.config.MaxTiers
	maps.DeleteFunc(w.tiers, func(_ string, a *activity) bool {
		quiet := now - a.ReceivedAt
		if quiet > int64(w.config.Keep+w.config.Window) {
			a.Figures = nil
		}
		// What has never been in a window is a peer that goes by another name, or a passing one.
		return quiet > forgetAfter || a.Figures == nil && (crowded || !a.Regular) && quiet > 2*int64(w.config.Window)
	})
}

// Finding is a tier that is silent or has been stuck.
type Finding struct {
	Kind   report.SilenceKind
	Silent bool
}

// Findings returns, by tier, what [Watch.Mark] would add to a window.
func (w *Watch) Findings(window *report.Window, now int64) map[string]Finding {
	found := map[string]Finding{}
	for name, a := range w.tiers {
		if a.Figures == nil {
			continue
		}
		a.updateSilent(now, &w.config)
		figuresEnd := min(window.End.UnixNano(), a.FiguresEnd)
		switch {
		case a.Silent:
			found[name] = Finding{Kind: a.silenceKind(now, w.config.Window), Silent: true}
		case a.recentStall(figuresEnd, w.config.Window) && now-a.ReceivedAt < int64(w.config.Keep):
			found[name] = Finding{Kind: a.Pause.Kind}
		}
	}
	if len(found) > 0 {
		w.explain(found, window)
	}
	return found
}

// Mark returns a window with the findings in it. It shares memory with the windows learned.
func (w *Watch) Mark(window report.Window, found map[string]Finding, now int64) report.Window {
	if len(found) == 0 {
		return window
	}
	window.Tiers = slices.DeleteFunc(slices.Clone(window.Tiers), func(t report.Tier) bool { return found[t.Name].Kind != "" })
	for name, f := range found {
		window.Tiers = append(window.Tiers, w.tiers[name].describe(f, window.End, now))
	}
	slices.SortFunc(window.Tiers, func(a, b report.Tier) int { return cmp.Compare(a.Name, b.Name) })
	return window
}
