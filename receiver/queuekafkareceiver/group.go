package queuekafkareceiver

import (
	"context"
	"fmt"
	"time"

	"go.opentelemetry.io/collector/consumer/consumererror"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
)

// upToDate is the age of records below which a reader that has not quite caught up still
// counts as listening. It must exceed the time that a record takes from a sampler to here,
// and stay well below settle_time, or the reading of a backlog would count as listening.
const upToDate = 2 * time.Second

// run takes part in the consumer group until ctx ends.
func (r *groupReceiver) run(ctx context.Context, client *broker.Client, assignments chan<- *feed.Assignment) {
	if !send(ctx, assignments, nil) {
		return
	}
	client.Join(ctx, r.cfg.SessionTimeout,
		func(ctx context.Context, assigned *broker.Assignment) { r.read(ctx, assigned, assignments) },
		func(err error) { r.client.Failed(ctx, err) })
}

// read sends an assignment down, and then its records until ctx ends.
func (r *groupReceiver) read(ctx context.Context, assigned *broker.Assignment, assignments chan<- *feed.Assignment) {
	r.log.Info("Joined the group", zap.Ints("span_partitions", assigned.Spans), zap.Ints("visit_partitions", assigned.Visits))
	if len(assigned.Spans)+len(assigned.Visits) == 0 {
		r.log.Warn("This engine only stands by: the topics have fewer partitions than the group has engines")
	}
	topic := r.client.Topics.Spans
	defer r.client.EndLag(topic, assigned.Spans)

	var from []broker.Position
	if len(assigned.Spans) > 0 {
		from = r.client.Committed(ctx, topic, assigned.Spans...)
	}
	polls := make(chan feed.Poll)
	taken := send(ctx, assignments, &feed.Assignment{Assignment: assigned, Context: ctx, From: from, Polls: polls})
	if !taken || len(from) == 0 {
		<-ctx.Done()
		return
	}
	var unseen []broker.Position
	for _, position := range feed.ReplayOrder(from) {
		r.replay(ctx, position, polls)
		unseen = append(unseen, broker.Position{Partition: position.Partition, Offset: position.Seen})
	}
	r.follow(ctx, unseen, polls)
}

// replay sends again the records that the partition's last reader had seen but not committed.
func (r *groupReceiver) replay(ctx context.Context, from broker.Position, polls chan<- feed.Poll) {
	if from.Offset == from.Seen {
		return
	}
	for fetched := range r.client.Polls(ctx, r.client.Topics.Spans, from) {
		poll := feed.Poll{Replay: &from}
		last := fetched.CaughtUp
		for _, rec := range fetched.Records {
			if rec.Offset >= from.Seen {
				last = true
				break
			}
			poll.Records = append(poll.Records, r.deliver(ctx, rec, true))
		}
		if !send(ctx, polls, poll) || last {
			return
		}
	}
}

// follow sends new records until ctx ends.
func (r *groupReceiver) follow(ctx context.Context, from []broker.Position, polls chan<- feed.Poll) {
	lastFetch := time.Now()
	for fetched := range r.client.Polls(ctx, r.client.Topics.Spans, from...) {
		var poll feed.Poll
		n := len(fetched.Records)
		if fetched.CaughtUp || n > 0 && time.Since(fetched.Records[n-1].Time) < upToDate {
			// Any time beyond that was spent waiting for a broker, or for the connector.
			poll.Listened = min(time.Since(lastFetch), 2*delivery.TickInterval)
		}
		lastFetch = time.Now()
		for _, rec := range fetched.Records {
			poll.Records = append(poll.Records, r.deliver(ctx, rec, false))
		}
		if !send(ctx, polls, poll) {
			return
		}
	}
}

// deliver sends a record's spans down the pipeline, until it takes them or ctx ends.
func (r *groupReceiver) deliver(ctx context.Context, rec broker.Record, replayed bool) *feed.Record {
	origin := &feed.Record{Partition: rec.Partition, Offset: rec.Offset}
	if td, ok := feed.Decode(ctx, r.client, r.client.Topics.Spans, rec, replayed, record.ReadSpans); ok {
		r.client.Retry(ctx, func() error { return r.consume(ctx, origin, td) })
	}
	return origin
}

// consume makes one attempt. Only a passing refusal before the connector, as from
// memory_limiter, is an error and a reason to try again.
func (r *groupReceiver) consume(ctx context.Context, origin *feed.Record, td ptrace.Traces) error {
	spans := td.SpanCount()
	ctx = r.observer.StartTracesOp(ctx)
	err := r.next.ConsumeTraces(feed.NewContext(ctx, origin), td)
	r.observer.EndTracesOp(ctx, "otlp_proto", spans, err)
	if err == nil {
		return nil
	}
	if !origin.Acked() && !consumererror.IsPermanent(err) {
		return fmt.Errorf("the pipeline refused spans: %w", err)
	}
	r.warnRefused.Do(func() { r.log.Warn("Part of the pipeline refused spans, which are not sent again", zap.Error(err)) })
	return nil
}

// send waits until the value is taken. It sends nothing once ctx has ended, when
// a poll may list records whose spans were never delivered.
func send[T any](ctx context.Context, to chan<- T, value T) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case to <- value:
		return true
	case <-ctx.Done():
		return false
	}
}
