package shop

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// maxCustomers bounds the requests in flight, and with them the open sockets.
	// A customer who finds the shop this full leaves.
	maxCustomers = 120
	// maxLag is how far arrivals may fall behind their schedule before it is moved,
	// so that a process that was suspended does not wake to a flood.
	maxLag = time.Second
)

// load sends requests as a Poisson process. It is open: a slow shop does not
// slow its customers down.
type load struct {
	client   *client
	inside   chan struct{}
	closing  chan struct{}
	stopOnce sync.Once
	running  sync.WaitGroup

	mu       sync.Mutex
	failures int
	failure  error // the first
}

func startLoad(c *client, rate float64, random *rand.Rand) *load {
	l := &load{client: c, inside: make(chan struct{}, maxCustomers), closing: make(chan struct{})}
	l.running.Go(func() { l.run(rate, random) })
	return l
}

func (l *load) run(rate float64, random *rand.Rand) {
	// The schedule is absolute, so late timers do not lower the rate.
	for due := time.Now(); ; {
		if time.Since(due) > maxLag {
			due = time.Now()
		}
		due = due.Add(time.Duration(random.ExpFloat64() / rate * float64(time.Second)))
		select {
		case <-l.closing:
			return
		case <-time.After(time.Until(due)):
		}
		select {
		case l.inside <- struct{}{}:
			l.running.Go(l.request)
		default:
		}
	}
}

func (l *load) request() {
	defer func() { <-l.inside }()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if err := l.client.get(ctx); err != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.failures++
		if l.failure == nil {
			l.failure = err
		}
	}
}

func (l *load) stop() error {
	l.stopOnce.Do(func() { close(l.closing) })
	l.running.Wait()
	l.client.transport.CloseIdleConnections()
	if l.failure != nil {
		return fmt.Errorf("%d of the shop's requests failed, the first with: %w", l.failures, l.failure)
	}
	return nil
}
