package live

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// reportTimeout is how long a reader waits for a fresh report before it takes the one
// before. It trades a page that is up to date against one that answers while inference is busy.
const reportTimeout = 2 * time.Second

// reportCache passes reports from the loop to any number of readers. A report
// is made only when a reader wants one and a window has closed since the last.
type reportCache struct {
	wanted chan struct{}

	mu     sync.Mutex
	report report.Report
	// fresh is nil while the report is up to date, and is closed when it is again.
	fresh chan struct{}
}

func (c *reportCache) get() report.Report {
	c.mu.Lock()
	fresh := c.fresh
	c.mu.Unlock()
	if fresh != nil {
		signal(c.wanted)
		select {
		case <-fresh:
		case <-time.After(reportTimeout):
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.report
}

func (c *reportCache) invalidate() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fresh == nil {
		c.fresh = make(chan struct{})
	}
}

// refresh replaces an outdated report. Only the loop calls it and invalidate.
func (c *reportCache) refresh(build func() report.Report) {
	if c.fresh == nil {
		return
	}
	r := build()
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.fresh)
	c.report = r
	c.fresh = nil
}

// Report returns what the engine remembers. It runs no inference on the
// caller's goroutine. The result is shared and must not be changed.
func (l *Loop) Report() report.Report { return l.reports.get() }

func (l *Loop) buildReport() report.Report {
	r := report.Report{
		Window:    report.Window{Tiers: []report.Tier{}},
		Windows:   []report.Window{},
		Incidents: []report.Incident{},
	}
	if l.shown != nil {
		r = l.shown.engine.Report(time.Time{}, time.Time{})
	}
	r.Warnings = slices.Clone(r.Warnings)
	if l.onlyUnstamped {
		r.Warnings = append(r.Warnings, unstampedWarning)
	}
	for _, t := range l.timelines {
		if l.shown != nil && t != l.shown && time.Since(t.lastSpanAt) < l.cfg.ExpireAfter {
			apart := time.Duration(l.shown.clock.maxEnd - t.clock.maxEnd).Abs().Round(time.Second)
			r.Warnings = append(r.Warnings, fmt.Sprintf("Spans of %q, and maybe others, are dated %v apart from those shown, and are left out here. "+
				"Unless they are a replay, check their hosts' clocks", span.ParseKey(t.tier).Qualified(), apart))
		}
	}
	for _, reason := range []string{Future, OutOfTime} {
		if n := l.setAside[reason]; n > 0 {
			r.Warnings = append(r.Warnings, fmt.Sprintf("%s (%d so far)", setAsideWarnings[reason], n))
		}
	}
	return r
}
