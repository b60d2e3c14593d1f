package blame

import (
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// stall is a time in which a tier had requests and finished none.
type stall struct {
	// until is the window's end while it is ongoing.
	since, until time.Time
	ongoing      bool
}

func (s *stall) length() time.Duration { return max(0, s.until.Sub(s.since)) }

// findStalls marks the tiers that were stalled in the window. A live engine knows that from a
// tier's silence. For a file there is none, so empty steps have to show it.
func (g *graph) findStalls(w *report.Window) {
	for _, n := range g.nodes {
		if n.tier.Silence != nil {
			n.stall = n.stallInSilence(w, g.step)
		} else {
			n.stall = n.stallInSteps(w, g.step)
		}
	}
	// A caller has a backlog too if a stalled callee holds its workers. Package silence has
	// already allowed for that.
	var blocked []*node
	for _, n := range g.nodes {
		if n.stall != nil && n.tier.Silence == nil && n.callsStalledTier() {
			blocked = append(blocked, n)
		}
	}
	for _, n := range blocked {
		n.stall = nil
	}
	for _, n := range g.nodes {
		if n.stall != nil {
			n.history.lastStall = n.stall
		}
	}
}

// stallInSilence returns the stall that the tier's silence shows, or nil.
func (n *node) stallInSilence(w *report.Window, length time.Duration) *stall {
	silence := n.tier.Silence
	if silence.Kind != report.SilenceStall {
		return nil
	}
	if silence.Until == nil {
		return &stall{since: silence.Since, until: w.End, ongoing: true}
	}
	// One slow request in a short pause looks the same, so a short stall must have a backlog.
	ended := &stall{since: silence.Since, until: *silence.Until}
	if ended.length() < 2*length && !n.hasBacklog(ended) {
		return nil
	}
	return ended
}

// stallInSteps returns the window's latest run of empty steps if it left a backlog, or nil.
func (n *node) stallInSteps(w *report.Window, length time.Duration) *stall {
	if known := n.history.lastStall; known != nil && known.until.After(w.Start) && !known.ongoing {
		return known
	}
	if empty := n.history.lastEmptyRun(w.Start, length); empty != nil && n.hasBacklog(empty) {
		return empty
	}
	return nil
}

// hasBacklog reports whether many requests were present through a stall. It divides the time
// that the window's visits took beyond their usual by the stall's length, which by Little's law
// is the mean number of extra requests present. It assumes that they have ended in the window.
func (n *node) hasBacklog(st *stall) bool {
	// A request that lasts almost three steps may leave only one of them empty, and so count as
	// almost three requests.
	const minBacklog = 3
	if n.before == nil {
		return false
	}
	usuallyPresent := n.before.Rate.Value * n.before.visitTime()
	extraSeconds := n.tier.Rate * n.windowSeconds * (n.visitTime() - n.before.visitTime())
	return extraSeconds >= max(minBacklog, extremeFactor*usuallyPresent)*min(st.length().Seconds(), n.windowSeconds)
}

// lastEmptyRun returns the latest run of steps after a time in which no kept request ended, or
// nil. Chance must not explain it, taking slots with kept requests as a Poisson process. They
// must also resume at half their old rate or more, which they do not at a tier that is only very slow.
func (h *history) lastEmptyRun(after time.Time, length time.Duration) *stall {
	for i := len(h.Recent) - 1; i > 0; i-- {
		empty := stall{since: h.Recent[i-1].End, until: h.Recent[i].End.Add(-length)}
		if empty.length() == 0 || !empty.until.After(after) {
			continue
		}
		rate := countSlots(h.Recent[:i]) / (empty.since.Sub(h.Recent[0].End) + length).Seconds()
		// The stall may have ended late in the next step, so the one after it counts too.
		resumed := h.Recent[i:min(i+2, len(h.Recent))]
		expected := rate * resumed[len(resumed)-1].End.Sub(empty.until).Seconds()
		if rate*empty.length().Seconds() >= neverEmpty && countSlots(resumed) >= expected/2 {
			return &empty
		}
	}
	return nil
}

func countSlots(steps []step) (count float64) {
	for i := range steps {
		count += float64(len(steps[i].Logs))
	}
	return count
}

// callsStalledTier reports whether a tier that this one waits for, however far down, has a stall.
func (n *node) callsStalledTier() bool {
	seen := map[*node]bool{n: true}
	for next := []*node{n}; len(next) > 0; next = next[1:] {
		for _, e := range next[0].out {
			if e.async || seen[e.callee] {
				continue
			}
			if e.callee.stall != nil {
				return true
			}
			seen[e.callee] = true
			next = append(next, e.callee)
		}
	}
	return false
}
