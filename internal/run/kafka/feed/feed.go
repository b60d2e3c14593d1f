// Package feed defines what the queue_kafka receiver sends down its pipeline besides spans,
// and the Kafka client that comes with it.
//
//	receiver                                          connector
//	at start          ── empty batch, with a Feed ──► starts its engine
//	at each rebalance ── Assignment ────────────────► rebuilds it for these partitions
//	for each record   ── batch, with its Record ────► reads the spans
//	after each fetch  ── Poll ──────────────────────► closes windows, and commits offsets
//
// A Feed and a Record travel in a batch's context, as a receiver's request metadata does.
// Assignments and polls travel on channels, since as empty batches they would reach the
// pipeline's other exporters too. The channels have no buffer, which is the back-pressure.
//
// The receiver learns only that something was taken: [Feed.Open], [Feed.Close] and [Record.Ack].
package feed

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/queuescope/queuescope/internal/run/kafka/broker"
)

// ErrAlreadyOpen is the answer to a second consumer of a feed.
var ErrAlreadyOpen = errors.New("queue_kafka must lead to only one queue_inference connector")

// Feed is a receiver's membership of the consumer group. It has one consumer.
type Feed struct {
	// Context ends when the receiver stops.
	Context context.Context
	Client  *Client
	// SessionTimeout is how long the group waits for a silent member.
	SessionTimeout time.Duration
	// Assignments begins with a nil. The receiver joins the group only once that has been
	// taken, so a consumer that is still preparing does not hold up the other members.
	Assignments <-chan *Assignment

	opened atomic.Bool
	closed chan struct{}
}

// New returns a feed that lasts as long as ctx, and the sending end of its assignments.
func New(ctx context.Context, client *Client, sessionTimeout time.Duration) (*Feed, chan<- *Assignment) {
	assignments := make(chan *Assignment)
	return &Feed{
		Context: ctx, Client: client, SessionTimeout: sessionTimeout, Assignments: assignments,
		closed: make(chan struct{}),
	}, assignments
}

// Open makes the caller the feed's consumer, which must call [Feed.Close] in the end.
func (f *Feed) Open() error {
	if f.opened.Swap(true) {
		return ErrAlreadyOpen
	}
	return nil
}

// Opened reports whether the feed has had a consumer.
func (f *Feed) Opened() bool { return f.opened.Load() }

// Close says that the consumer has stopped using the client.
func (f *Feed) Close() { close(f.closed) }

// Wait returns once the consumer, if there is one, has closed the feed.
func (f *Feed) Wait() {
	if f.Opened() {
		<-f.closed
	}
}

// Assignment is the member's partitions until the next rebalance.
type Assignment struct {
	*broker.Assignment
	// Context ends when the partitions are revoked.
	Context context.Context
	// From is what the group has committed in the partitions of the spans topic.
	From []broker.Position
	// Polls first replays those partitions, one at a time in [ReplayOrder]. It then follows all of them.
	Polls <-chan Poll
}

// ReplayOrder sorts positions by the span time that they have reached, latest first. What is
// discarded after one partition's replay then includes nothing that an earlier one has yet to send.
func ReplayOrder(from []broker.Position) []broker.Position {
	return slices.SortedFunc(slices.Values(from), func(a, b broker.Position) int { return cmp.Compare(b.Through, a.Through) })
}

// Poll lists the records of one fetch from the spans topic, once their batches have gone down the pipeline.
type Poll struct {
	// Records includes those that could not be decoded, and so had no batch.
	Records []*Record
	// Replay is the position from which a partition is being read again, or nil for new records.
	Replay *broker.Position
	// Listened is the time since the last poll for which the receiver was up to date with the brokers.
	Listened time.Duration
}

// Record is the place in the spans topic from which a batch came.
type Record struct {
	Partition int
	Offset    int64

	acked atomic.Bool
}

// Ack says that the consumer has the batch. It is then not sent again, even if another
// exporter in the pipeline refuses it.
func (r *Record) Ack() { r.acked.Store(true) }

// Acked reports whether the consumer has the batch.
func (r *Record) Acked() bool { return r.acked.Load() }

type contextKey[T any] struct{}

// NewContext returns a context that carries a feed or a record.
func NewContext[T Feed | Record](ctx context.Context, value *T) context.Context {
	return context.WithValue(ctx, contextKey[T]{}, value)
}

// FromContext returns the feed or the record that a context carries, or nil.
func FromContext[T Feed | Record](ctx context.Context) *T {
	value, _ := ctx.Value(contextKey[T]{}).(*T)
	return value
}
