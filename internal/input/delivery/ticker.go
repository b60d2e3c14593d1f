package delivery

import (
	"sync"
	"time"
)

// TickInterval is the time between ticks while spans flow. It adds to the delay of every
// kept span and every window, and a shorter one costs CPU time.
const TickInterval = 250 * time.Millisecond

// Ticker ticks every [TickInterval] while spans come, and less often while none do.
// In a quiet Collector, waking the process takes more CPU time than the work of a tick.
type Ticker struct {
	idleInterval time.Duration
	timer        *time.Timer

	mu       sync.Mutex
	lastTick time.Time
}

// NewTicker returns a ticker for a user whose shortest timeout is given. Without spans, it
// ticks twice within that timeout, and at least once a second.
func NewTicker(timeout time.Duration) *Ticker {
	idleInterval := max(TickInterval, min(timeout/2, time.Second))
	return &Ticker{idleInterval: idleInterval, timer: time.NewTimer(idleInterval), lastTick: time.Now()}
}

// C delivers the ticks. Call [Ticker.Reset] after each.
func (t *Ticker) C() <-chan time.Time { return t.timer.C }

// Reset starts the wait for the next tick.
func (t *Ticker) Reset() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lastTick = time.Now()
	t.timer.Reset(t.idleInterval)
}

// Wake says that spans have come. The ticker ticks at once, unless it has ticked within [TickInterval].
func (t *Ticker) Wake() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.lastTick) >= TickInterval {
		t.timer.Reset(0)
	}
}
