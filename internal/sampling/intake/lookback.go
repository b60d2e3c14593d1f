package intake

import "time"

const (
	// lookbackMemory is the least span time for which a long span is remembered. With more,
	// fewer long spans are late, and kept spans are held for longer after an overload.
	// Half of it fails TestHeapAfterAStallIsNotHeldBack, and twice it fails
	// TestLongRequestsAreAwaitedOnceTheyAreUsual.
	lookbackMemory = int64(30 * time.Second)
	// minJump is the growth in the lookback that is always followed. Waiting 1.5 times as
	// long is about one export of a stock SDK.
	minJump = int64(3 * time.Second)
	// stallGap is the time without a jump after which the requests that were stuck in a
	// stall are taken to have ended. It is one export of a stock SDK.
	stallGap = int64(5 * time.Second)
)

// lookback estimates how far before the end times already known a sender's spans begin. It
// is a recent maximum that leaves out sudden jumps. Times are span time.
//
// A queue that grows lengthens its requests a little at a time, and the lookback follows.
// A jump is a span that exceeds the lookback by more than both the lookback itself and
// minJump: one long request, or those that end a stall. Waiting as long again would delay
// the next minute's spans, so those are counted late and nothing waits for them. A jump
// that comes again after lookbackMemory, and is about as large, is normal for the sender
// and is followed.
type lookback struct {
	// recent covers the time since from, and older the stretch before.
	recent, older, from int64
	// learnUntil is the time until which everything is followed, as there is nothing to compare with.
	learnUntil int64
	// jump is the largest in the present series, which lasts from firstJump to lastJump.
	jump, firstJump, lastJump int64
}

func (l *lookback) value() int64 { return max(l.recent, l.older) }

// observe notes a span that ended at end, and reports whether such spans will be waited for.
func (l *lookback) observe(behind, end int64) bool {
	if l.learnUntil == 0 {
		l.learnUntil = end + lookbackMemory
	}
	switch usual := l.value(); {
	case end < l.learnUntil || behind <= max(usual, minJump):
	case behind > usual+max(usual, minJump):
		if !l.recurs(behind, end) {
			return false
		}
	case end-l.lastJump < stallGap:
		// A stall ends with spans of every length, which would raise the lookback step by step.
		return false
	}
	l.recent = max(l.recent, behind)
	return true
}

// recurs notes a jump, and reports whether it is about as large as one well before it.
func (l *lookback) recurs(behind, end int64) bool {
	if end-l.lastJump > 2*lookbackMemory {
		l.jump = 0
		l.firstJump = end
	}
	l.jump = max(l.jump, behind)
	l.lastJump = end
	return end-l.firstJump >= lookbackMemory && behind >= l.jump*9/10
}

// age reports whether a new stretch has begun, in which the oldest is forgotten.
func (l *lookback) age(now int64) bool {
	if now-l.from <= max(lookbackMemory, 2*l.recent) {
		return false
	}
	l.older = l.recent
	l.recent = 0
	l.from = now
	return true
}
