package sdk

import "time"

const (
	// margin covers the moment between a recorded span's start and our hearing of it.
	margin = 50 * time.Millisecond
	// maxLateness is the longest that counting waits for an open or a backdated span.
	maxLateness = time.Minute
	// backdateMemory is the least time for which a backdated span is remembered.
	backdateMemory = time.Minute
)

// frontier follows span time, which is the clock's unless spans bring their own.
type frontier struct {
	// latestEnd is the latest end of a span, which was noted when elapsed was at notedAt.
	latestEnd, notedAt int64
	// backdated is the furthest that a span has begun in the past, since elapsed
	// was at backdatedFrom; oldBackdated covers the stretch before.
	backdated, oldBackdated, backdatedFrom int64
}

// note takes in spans that ended by latestEnd.
func (f *frontier) note(latestEnd, backdated, elapsed int64) {
	if latestEnd > f.latestEnd {
		f.latestEnd, f.notedAt = latestEnd, elapsed
	}
	if elapsed-f.backdatedFrom > int64(backdateMemory) {
		f.backdated, f.oldBackdated, f.backdatedFrom = 0, f.backdated, elapsed
	}
	// Waiting would not have helped a span from long ago.
	if backdated < int64(maxLateness) {
		f.backdated = max(f.backdated, backdated)
	}
}

// at returns the time before which no span is expected to begin any more. While
// none ends, span time is taken to pass as the clock's does.
func (f *frontier) at(c *clock) int64 {
	present := min(c.now(), f.latestEnd+c.elapsed()-f.notedAt)
	return present - int64(margin) - min(2*max(f.backdated, f.oldBackdated), int64(maxLateness))
}
