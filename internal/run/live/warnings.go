package live

import (
	"context"
	"time"

	"go.uber.org/zap"
)

// Reasons for which a [Loop] itself sets a span aside.
const (
	// Future is for a span that ends too far ahead of the wall clock.
	Future = "future"
	// OutOfTime is for an old span that is far from every period being analyzed.
	OutOfTime = "out_of_time"
)

var setAsideWarnings = map[string]string{
	Future:    "Spans dated in the future were set aside: check the clocks of their hosts and of this one",
	OutOfTime: "Old spans were set aside because other periods were being analyzed: send one recording at a time",
}

const (
	unstampedWarning = "Spans are arriving but none has a stamp, so there are no estimates: " +
		"put queue_sampler before queue_inference, or use the queuescope SDK"
	// stampGracePeriod leaves a sampler time to release its first kept spans, which with its
	// defaults takes some 7 s. A shorter period may warn of a pipeline that is sound.
	stampGracePeriod = 30 * time.Second
)

// warnings is what has gone wrong with the input. Each kind is logged once.
type warnings struct {
	setAside map[string]uint64
	// firstUnstamped is when spans without stamps began to come.
	firstUnstamped time.Time
	onlyUnstamped  bool
	apartLogged    bool
}

// NoteUnstamped tells the loop that spans without a stamp have come.
func (l *Loop) NoteUnstamped() { l.unstamped.Store(true) }

func (l *Loop) checkStamps() {
	if l.firstUnstamped.IsZero() && l.unstamped.Load() {
		l.firstUnstamped = time.Now()
	}
	only := !l.firstUnstamped.IsZero() && time.Since(l.firstUnstamped) >= stampGracePeriod
	for _, t := range l.timelines {
		only = only && t.lastSpanAt.IsZero()
	}
	if only == l.onlyUnstamped {
		return
	}
	l.onlyUnstamped = only
	if only {
		l.log.Warn(unstampedWarning)
	}
	l.reports.invalidate()
}

func (l *Loop) countSetAside(ctx context.Context, reason string, n uint64) {
	if n == 0 {
		return
	}
	if l.setAside[reason] == 0 {
		l.log.Warn(setAsideWarnings[reason])
		l.reports.invalidate()
	}
	l.setAside[reason] += n
	l.sink.Dropped(ctx, reason, n)
}

func (l *Loop) noteTimeline(end int64) {
	if len(l.timelines) > 1 && !l.apartLogged {
		l.apartLogged = true
		l.log.Warn("Spans from different periods are analyzed apart. Live traffic is shown while it flows, and otherwise what came last",
			zap.Time("span_time", time.Unix(0, end)))
	}
}
