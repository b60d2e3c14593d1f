package queuesamplerprocessor

import (
	"context"
	"fmt"
	"sync"
	"time"

	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/consumer/consumererror"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/sampling/batches"
)

const (
	// A batch has at most parcelSize spans, and parcelBytes as OTLP. A gRPC receiver refuses more
	// than 4 MiB by default, and for good. The rest is room for what later processors add.
	parcelSize  = 1024
	parcelBytes = 3 << 20
	// maxAttempts are made at a delivery, 1, 2 and 4 seconds apart.
	maxAttempts = 4
)

// outbox delivers kept spans. Their senders have long been told that all is
// well, so it is the outbox that must try again when the pipeline refuses.
type outbox struct {
	next      consumer.Traces
	telemetry *telemetry
	// limit is the most spans that may wait for another attempt.
	limit int

	// turn is held while delivering, so that batches go out in order. It guards retries and spare.
	turn    chan struct{}
	retries []parcel
	// spare is the memory of the spans that were last packed.
	spare []batches.Span

	mu       sync.Mutex
	spans    []batches.Span
	outcomes []outcome
	// waiting counts those spans and the ones in parcels.
	waiting int
}

type parcel struct {
	td       ptrace.Traces
	outcomes []outcome
	attempts int
	due      time.Time
}

func newOutbox(next consumer.Traces, t *telemetry, limit int) *outbox {
	return &outbox{next: next, telemetry: t, limit: limit, turn: make(chan struct{}, 1)}
}

func (o *outbox) add(s batches.Span, why outcome) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.spans, o.outcomes = append(o.spans, s), append(o.outcomes, why)
	o.waiting++
}

func (o *outbox) len() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.waiting
}

// crowded reports whether there is too much to leave to the next tick.
func (o *outbox) crowded() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.spans) >= 4*parcelSize
}

// pack returns the parcels to try again, followed by the new spans.
func (o *outbox) pack() []parcel {
	o.mu.Lock()
	spans, outcomes := o.spans, o.outcomes
	o.spans, o.outcomes = o.spare, nil
	o.mu.Unlock()
	parcels := o.retries
	o.retries = nil
	for chunk := range batches.Split(spans, parcelSize, parcelBytes) {
		parcels = append(parcels, parcel{td: batches.Build(chunk), outcomes: outcomes[:len(chunk)]})
		outcomes = outcomes[len(chunk):]
	}
	clear(spans)
	o.spare = spans[:0]
	return parcels
}

// deliver makes one attempt at everything that is due.
func (o *outbox) deliver(ctx context.Context, now time.Time) {
	o.turn <- struct{}{}
	defer func() { <-o.turn }()
	retrying := 0
	for _, p := range o.pack() {
		if !now.Before(p.due) {
			err := o.send(ctx, p)
			p.due = now.Add(time.Second << p.attempts)
			p.attempts++
			if err == nil || consumererror.IsPermanent(err) || p.attempts == maxAttempts || retrying >= o.limit {
				o.settle(p, err)
				continue
			}
		}
		o.retries = append(o.retries, p)
		retrying += len(p.outcomes)
	}
}

// close makes a last attempt at everything, unless ctx ends first.
func (o *outbox) close(ctx context.Context) error {
	select {
	case o.turn <- struct{}{}:
		defer func() { <-o.turn }()
	case <-ctx.Done():
		if lost := o.len(); lost > 0 {
			o.telemetry.add(undelivered, lost)
			return fmt.Errorf("%d kept spans were not delivered: %w", lost, ctx.Err())
		}
		return nil
	}
	var lost int
	var cause error
	for _, p := range o.pack() {
		err := ctx.Err()
		if err == nil {
			err = o.send(ctx, p)
		}
		o.settle(p, err)
		if err != nil {
			lost, cause = lost+len(p.outcomes), err
		}
	}
	if lost > 0 {
		return fmt.Errorf("%d kept spans were not delivered: %w", lost, cause)
	}
	return nil
}

func (o *outbox) send(ctx context.Context, p parcel) error {
	td := p.td
	if o.next.Capabilities().MutatesData {
		td = ptrace.NewTraces()
		p.td.CopyTo(td)
	}
	return o.next.ConsumeTraces(ctx, td)
}

// settle accounts for a parcel that was delivered, or given up because of err.
func (o *outbox) settle(p parcel, err error) {
	o.mu.Lock()
	o.waiting -= len(p.outcomes)
	o.mu.Unlock()
	if err != nil {
		o.telemetry.add(undelivered, len(p.outcomes))
		o.telemetry.logger.Warn("Dropping kept spans that the pipeline refused", zap.Int("spans", len(p.outcomes)), zap.Error(err))
		return
	}
	for _, why := range p.outcomes {
		o.telemetry.add(why, 1)
	}
}
