package live

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// maxTimelines leaves room for live traffic, a replay and a stray clock.
const maxTimelines = 3

// timeline is an engine for spans that are near each other in time. An engine's
// time only moves forward, so yesterday's file cannot share one with today's
// traffic.
//
//	   a replay                          live traffic
//	[first ... maxEnd]  more than maxGap  [first ... maxEnd]   -> span time
type timeline struct {
	engine Engine
	clock  *Clock
	// first is the end of the first span.
	first int64
	// live is true once a span came soon after it ended.
	live bool
	// lastSpanAt is when the last span came, and open whether any came since the last flush.
	lastSpanAt time.Time
	open       bool

	// latest is the last window closed, and closed when that was.
	latest *report.Window
	closed time.Time
	// expired is true once latest has been cut down to its silent tiers.
	expired bool
	// tier is that of the last span, for warnings.
	tier string
	// counted is the engine's drops that have been passed on.
	counted DropCounts
}

// fits reports whether a span that ended at end continues the timeline. Live
// traffic may pause for any time and keep what was learned about it.
func (t *timeline) fits(end int64, maxGap time.Duration) bool {
	return end >= max(t.first, t.clock.watermark)-int64(maxGap) &&
		(t.live || end <= t.clock.maxEnd+int64(maxGap))
}

// fitsBetter reports whether t is a better choice than other for a span that fits both.
func (t *timeline) fitsBetter(end int64, other *timeline) bool {
	if t.open != other.open {
		return t.open
	}
	distance := func(t *timeline) time.Duration { return time.Duration(t.clock.maxEnd - end).Abs() }
	return distance(t) < distance(other)
}

// takesPrecedence reports whether t rather than other should be shown: live traffic while
// it flows, and otherwise whatever came last.
func (t *timeline) takesPrecedence(other *timeline) bool {
	if flowing := t.live && t.open; flowing != (other.live && other.open) {
		return flowing
	}
	return t.lastSpanAt.After(other.lastSpanAt)
}

// timelines is all that are in use.
type timelines []*timeline

// find returns the timeline that a span belongs to, or nil.
func (ts timelines) find(end int64, maxGap time.Duration) *timeline {
	var best *timeline
	for _, t := range ts {
		if t.fits(end, maxGap) && (best == nil || t.fitsBetter(end, best)) {
			best = t
		}
	}
	return best
}

// newest returns the timeline that is furthest on, or nil.
func (ts timelines) newest() *timeline {
	var best *timeline
	for _, t := range ts {
		if best == nil || t.clock.maxEnd > best.clock.maxEnd {
			best = t
		}
	}
	return best
}

// toShow returns the timeline whose findings should be shown, or nil.
func (ts timelines) toShow() *timeline {
	var best *timeline
	for _, t := range ts {
		if best == nil || t.takesPrecedence(best) {
			best = t
		}
	}
	return best
}

// makeRoom reports whether another timeline may start, having dropped the one
// unused for longest if need be. Only live traffic displaces one that is in use.
func (ts *timelines) makeRoom(live bool) bool {
	if len(*ts) < maxTimelines {
		return true
	}
	newest := ts.newest()
	oldest := -1
	for i, t := range *ts {
		if t != newest && (oldest < 0 || t.lastSpanAt.Before((*ts)[oldest].lastSpanAt)) {
			oldest = i
		}
	}
	if (*ts)[oldest].open && !live {
		return false
	}
	*ts = slices.Delete(*ts, oldest, oldest+1)
	return true
}
