package feed

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
)

// warnInterval is how often one kind of trouble is logged. The metrics count every case.
const warnInterval = 30 * time.Second

// Reasons for which a record is skipped.
const (
	Corrupt        = "corrupt"
	Oversized      = "oversized"
	UnknownVersion = "unknown_version"
	Expired        = "expired"
)

// Metrics takes a client's telemetry, from several goroutines.
type Metrics interface {
	// Lag gives the unread records of a partition. A negative number ends its series.
	Lag(topic string, partition int, records int64)
	// Skipped counts records, or lines of them, that were lost.
	Skipped(ctx context.Context, topic, reason string, n int64)
	// Failed counts a request that will be tried again.
	Failed(context.Context)
}

// Client is a [broker.Client] that tries each request until it succeeds or its context ends.
// It counts and logs what goes wrong, and so returns no errors. It is safe for concurrent use.
type Client struct {
	Topics broker.Topics
	// MaxValue is the most bytes that a record's value may have.
	MaxValue int

	broker  *broker.Client
	metrics Metrics
	log     *zap.Logger

	mu sync.Mutex
	// warnedAt is when each kind of trouble was last logged.
	warnedAt map[string]time.Time
}

// NewClient wraps a client that has made no request yet.
func NewClient(client *broker.Client, metrics Metrics, log *zap.Logger) *Client {
	client.Use(client.Topics.Spans, client.Topics.Visits, client.Topics.Windows)
	return &Client{
		Topics: client.Topics, MaxValue: client.MaxValue,
		broker: client, metrics: metrics, log: log, warnedAt: map[string]time.Time{},
	}
}

// Sleep waits for d, and returns false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Retry calls try until it succeeds, and returns false if ctx ends first.
func (c *Client) Retry(ctx context.Context, try func() error) bool {
	for ctx.Err() == nil {
		err := try()
		if err == nil {
			return true
		}
		c.Failed(ctx, err)
		// A failing broker is asked half as often as one that has nothing new.
		Sleep(ctx, 2*delivery.TickInterval)
	}
	return false
}

// Partitions returns how many a topic has. That is zero only if ctx has ended.
func (c *Client) Partitions(ctx context.Context, topic string) (n int) {
	c.Retry(ctx, func() (err error) {
		n, err = c.broker.Partitions(ctx, topic)
		return err
	})
	return n
}

// Committed returns the group's positions. They are nil only if ctx has ended.
func (c *Client) Committed(ctx context.Context, topic string, partitions ...int) (positions []broker.Position) {
	c.Retry(ctx, func() (err error) {
		positions, err = c.broker.Committed(ctx, topic, partitions...)
		return err
	})
	return positions
}

// Commit tries only once, since the next commit replaces this one. It stores nothing
// once ctx has ended, when the results that it stands for may not have been sent.
func (c *Client) Commit(ctx context.Context, assignment *broker.Assignment, topic string, positions ...broker.Position) bool {
	if ctx.Err() != nil {
		return false
	}
	err := assignment.Commit(ctx, topic, positions...)
	if err != nil && !broker.Rebalancing(err) {
		c.Failed(ctx, err)
	}
	return err == nil
}

// Polls reads some partitions of a topic until ctx ends. It pauses for a tick when it has caught up.
func (c *Client) Polls(ctx context.Context, topic string, from ...broker.Position) iter.Seq[broker.Poll] {
	return func(yield func(broker.Poll) bool) {
		reader := c.broker.NewReader(topic, from...)
		var poll broker.Poll
		next := func() (err error) {
			poll, err = reader.Poll(ctx)
			return err
		}
		for c.Retry(ctx, next) {
			for partition, lag := range poll.Lag {
				c.metrics.Lag(topic, partition, lag)
			}
			if poll.Expired > 0 {
				c.skipped(ctx, topic, Expired, poll.Expired, errors.New("the broker deleted them unread: raise the topic's retention"))
			}
			if !yield(poll) {
				return
			}
			if poll.CaughtUp || len(poll.Records) == 0 {
				Sleep(ctx, delivery.TickInterval)
			}
		}
	}
}

// EndLag ends the lag series of partitions that are no longer read here.
func (c *Client) EndLag(topic string, partitions []int) {
	for _, partition := range partitions {
		c.metrics.Lag(topic, partition, -1)
	}
}

// Decode returns what parse makes of a record's value, and whether all of it was sound. A record
// of the wrong size or version is not parsed. A fault is counted unless the record is a replay.
func Decode[T any](ctx context.Context, c *Client, topic string, r broker.Record, replayed bool, parse func([]byte) (T, error)) (contents T, ok bool) {
	var reason string
	var err error
	switch {
	case len(r.Value) > c.MaxValue:
		reason = Oversized
		err = fmt.Errorf("its %d bytes do not fit in max_message_bytes", len(r.Value))
	case !record.Readable(r.Version):
		reason = UnknownVersion
		err = fmt.Errorf("its header %s is %.20q, and this release reads versions up to %q", record.VersionHeader, r.Version, record.Version)
	default:
		reason = Corrupt
		contents, err = parse(r.Value)
	}
	if err != nil && !replayed {
		c.skipped(ctx, topic, reason, 1, fmt.Errorf("partition %d offset %d: %w", r.Partition, r.Offset, err))
	}
	return contents, err == nil
}

// Send writes records in order. It gives up only on one that is too large, or when ctx ends.
func (c *Client) Send(ctx context.Context, topic string, partition int, packer *record.Packer) {
	if packer.LeftOut > 0 {
		c.skipped(ctx, topic, Oversized, int64(packer.LeftOut), errors.New("they do not fit in max_message_bytes"))
	}
	for _, value := range packer.Values {
		c.Retry(ctx, func() error {
			err := c.broker.Produce(ctx, topic, partition, value)
			if broker.TooLarge(err) {
				c.skipped(ctx, topic, Oversized, 1, fmt.Errorf("lower max_message_bytes to the broker's limit: %w", err))
				return nil
			}
			return err
		})
	}
}

// Failed counts and logs a request that will be tried again.
func (c *Client) Failed(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	c.metrics.Failed(ctx)
	if c.mayWarn("failed") {
		c.log.Warn("A request failed, and will be tried again", zap.Error(err))
	}
}

func (c *Client) skipped(ctx context.Context, topic, reason string, n int64, cause error) {
	c.metrics.Skipped(ctx, topic, reason, n)
	if c.mayWarn(topic + reason) {
		c.log.Warn("Skipping records", zap.String("topic", topic), zap.String("reason", reason), zap.Int64("records", n), zap.Error(cause))
	}
}

// mayWarn keeps lasting trouble from flooding the log.
func (c *Client) mayWarn(kind string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.warnedAt[kind]) < warnInterval {
		return false
	}
	c.warnedAt[kind] = time.Now()
	return true
}
