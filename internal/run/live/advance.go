package live

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// minTimelineGap is the least gap in span time that separates two timelines. A smaller
// one would start a cold engine for spans that are merely late. A larger one would
// drop more of a recent replay as too late.
const minTimelineGap = 5 * time.Minute

// admit gives each span to the engine of its timeline.
func (l *Loop) admit(ctx context.Context, spans []span.Span) {
	now := time.Now()
	wall := now.UnixNano()
	maxGap := max(minTimelineGap, 2*l.cfg.MaxLateness)
	var future, outOfTime uint64
	// Senders' batches then read as one stream, with no gaps that are not real.
	slices.SortStableFunc(spans, func(a, b span.Span) int { return cmp.Compare(a.End, b.End) })
	for i := range spans {
		end := spans[i].End
		if end > min(max(wall, l.latestEnd)+int64(delivery.MaxJump), wall+int64(delivery.MaxAhead)) {
			future++
			continue
		}
		l.latestEnd = max(l.latestEnd, end)
		// A host whose clock runs ahead must not close the others' windows early.
		end = min(end, wall)
		live := end > wall-int64(maxGap)

		t := l.timelines.find(end, maxGap)
		if t == nil {
			if !l.timelines.makeRoom(live) {
				outOfTime++
				continue
			}
			t = l.newTimeline(end)
			l.timelines = append(l.timelines, t)
			l.noteTimeline(end)
		}
		t.engine.SetTime(now)
		t.engine.Add(spans[i])
		t.clock.Observe(&spans[i], end)
		t.live = t.live || live
		t.lastSpanAt = now
		t.open = true
		t.tier = spans[i].Tier
	}
	l.countSetAside(ctx, Future, future)
	l.countSetAside(ctx, OutOfTime, outOfTime)
}

func (l *Loop) newTimeline(first int64) *timeline {
	return &timeline{engine: l.newEngine(), clock: NewClock(&l.cfg), counted: DropCounts{}, first: first}
}

// advance closes the windows that the watermarks have passed, and all those of
// a timeline that has been silent for idleTimeout.
func (l *Loop) advance(ctx context.Context, idleTimeout time.Duration) {
	now := time.Now()
	for _, t := range l.timelines {
		t.engine.SetTime(now)
		began := time.Now()
		var windows []report.Window
		switch {
		case !t.open:
		case now.Sub(t.lastSpanAt) >= idleTimeout:
			windows = t.engine.Flush()
			t.open = false
			t.clock.Flush(endOf(windows))
		case t.clock.Tick(now):
			windows = t.engine.Advance(t.clock.watermark)
		}
		if len(windows) > 0 {
			// A gauge has one value, so only the last of a backlog's windows is shown.
			last := windows[len(windows)-1]
			t.latest = &last
			t.closed = time.Now()
			t.expired = false
			l.unsaved = true
			l.sink.Closed(ctx, len(windows), t.closed.Sub(began), t.clock.Allowance())
		} else if revised, ok := t.engine.Revise(); ok {
			t.latest = &revised
			t.expired = false
			l.unsaved = true
		}
		for reason, n := range t.counted.Since(t.engine.Dropped()) {
			l.sink.Dropped(ctx, reason, n)
		}
		for _, f := range t.engine.Failures() {
			l.sink.Failed(ctx, f)
		}
	}
	l.show(ctx)
}

// endOf returns the end of the last window in Unix nanoseconds, or zero.
func endOf(windows []report.Window) int64 {
	if len(windows) == 0 {
		return 0
	}
	return windows[len(windows)-1].End.UnixNano()
}

// OnlySilent returns what is still worth showing of an old window, or nil.
func OnlySilent(w *report.Window) *report.Window {
	if w == nil {
		return nil
	}
	rest := report.Window{Start: w.Start, End: w.End}
	for _, t := range w.Tiers {
		if !t.Silent {
			continue
		}
		rest.Tiers = append(rest.Tiers, t)
		if w.Bottleneck != nil && w.Bottleneck.Tier == t.Name {
			rest.Bottleneck = w.Bottleneck
		}
	}
	if len(rest.Tiers) == 0 {
		return nil
	}
	return &rest
}

// show brings the sink up to date, and drops replays that are over.
func (l *Loop) show(ctx context.Context) {
	newest := l.timelines.newest()
	l.timelines = slices.DeleteFunc(l.timelines, func(t *timeline) bool {
		if !t.expired && time.Since(t.closed) >= l.cfg.ExpireAfter {
			t.latest = OnlySilent(t.latest)
			t.expired = true
		}
		return t.latest == nil && !t.open && t != newest && t != l.shown
	})
	if t := l.timelines.toShow(); t != nil && t.latest != nil {
		l.shown = t
	}
	if l.shown != nil && !slices.Contains(l.timelines, l.shown) {
		l.shown = nil
	}

	var window *report.Window
	if l.shown != nil {
		window = l.shown.latest
	}
	if window != l.showing {
		l.showing = window
		l.reports.invalidate()
		l.sink.Show(ctx, window)
	}
}
