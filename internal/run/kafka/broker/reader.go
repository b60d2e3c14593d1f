package broker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/queuescope/queuescope/internal/run/kafka/record"
)

// fetchBytes is what one fetch asks of a partition. A larger record still comes whole.
// More would read a backlog in fewer requests, and hold more of it in memory.
const fetchBytes = 256 << 10

// Record is a record as it was read.
type Record struct {
	Partition int
	Offset    int64
	// Time is when it was written.
	Time time.Time
	// Version is the value of [record.VersionHeader].
	Version string
	Value   []byte
}

// Reader reads some partitions of a topic as one stream, in the order of writing.
type Reader struct {
	client  *Client
	topic   string
	cursors []*cursor
}

type cursor struct {
	partition int
	// next is the offset to fetch, and end the partition's end at the last fetch.
	next, end int64
	// seen is the offset below which an earlier reader has had everything.
	seen    int64
	fetched []Record
	expired int64
}

// Poll is what a [Reader] found.
type Poll struct {
	Records []Record
	// Lag is the number of records left, by partition.
	Lag map[int]int64
	// CaughtUp is true if none are left.
	CaughtUp bool
	// Expired counts the records that the broker deleted before anyone read them.
	Expired int64
}

// NewReader reads each partition from its position's offset.
func (c *Client) NewReader(topic string, from ...Position) *Reader {
	r := &Reader{client: c, topic: topic}
	for _, p := range from {
		r.cursors = append(r.cursors, &cursor{partition: p.Partition, next: p.Offset, seen: p.Seen})
	}
	return r
}

// Poll returns the next records without waiting for any. It fails if any
// partition does, so that none falls behind the others, and may be called again.
func (r *Reader) Poll(ctx context.Context) (Poll, error) {
	if err := Each(len(r.cursors), func(i int) error { return r.fill(ctx, r.cursors[i]) }); err != nil {
		return Poll{}, err
	}
	poll := Poll{Records: merge(r.cursors), Lag: make(map[int]int64, len(r.cursors)), CaughtUp: true}
	for _, c := range r.cursors {
		lag := max(0, c.end-c.next) + int64(len(c.fetched))
		poll.Lag[c.partition] = lag
		poll.CaughtUp = poll.CaughtUp && lag == 0
		poll.Expired += c.expired
		c.expired = 0
	}
	return poll, nil
}

// merge takes the oldest fetched records until a partition with more on the
// broker runs out, since its next record may be older than any left.
func merge(cursors []*cursor) (records []Record) {
	for {
		var oldest *cursor
		for _, c := range cursors {
			if len(c.fetched) > 0 && (oldest == nil || c.fetched[0].Time.Before(oldest.fetched[0].Time)) {
				oldest = c
			}
		}
		if oldest == nil {
			return records
		}
		records = append(records, oldest.fetched[0])
		oldest.fetched = oldest.fetched[1:]
		if len(oldest.fetched) == 0 && oldest.next < oldest.end {
			return records
		}
	}
}

func (r *Reader) fill(ctx context.Context, c *cursor) error {
	if len(c.fetched) > 0 {
		return nil
	}
	err := r.fetch(ctx, c)
	if errors.Is(err, kafka.OffsetOutOfRange) {
		if err = r.rewind(ctx, c); err == nil {
			err = r.fetch(ctx, c)
		}
	}
	if err != nil {
		return fmt.Errorf("reading %s partition %d: %w", r.topic, c.partition, err)
	}
	return nil
}

// rewind moves to the oldest record that the broker still has.
func (r *Reader) rewind(ctx context.Context, c *cursor) error {
	response, err := r.client.api().ListOffsets(ctx, &kafka.ListOffsetsRequest{
		Topics: map[string][]kafka.OffsetRequest{r.topic: {kafka.FirstOffsetOf(c.partition)}},
	})
	if err != nil {
		return err
	}
	for _, p := range response.Topics[r.topic] {
		if p.Error != nil {
			return p.Error
		}
		if read := max(c.next, c.seen); read > 0 {
			c.expired += max(0, p.FirstOffset-read)
		}
		c.next = p.FirstOffset
		c.seen = 0
	}
	return nil
}

func (r *Reader) fetch(ctx context.Context, c *cursor) error {
	response, err := r.client.api().Fetch(ctx, &kafka.FetchRequest{
		Topic: r.topic, Partition: c.partition, Offset: c.next, MaxBytes: fetchBytes, MaxWait: time.Millisecond,
	})
	if err != nil {
		return err
	}
	if response.Error != nil {
		return response.Error
	}
	c.end = response.HighWatermark
	for {
		raw, err := response.Records.ReadRecord()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		value, err := kafka.ReadAll(raw.Value)
		if err != nil {
			return err
		}
		release(raw)
		// A fetch returns whole batches, which may begin before the offset.
		if raw.Offset >= c.next {
			c.fetched = append(c.fetched, Record{c.partition, raw.Offset, raw.Time, version(raw.Headers), value})
			c.next = raw.Offset + 1
		}
	}
}

// release gives a record's buffers back to the library.
func release(raw *kafka.Record) {
	for _, b := range [...]kafka.Bytes{raw.Key, raw.Value} {
		if b != nil {
			_ = b.Close() // It only counts references.
		}
	}
}

func version(headers []kafka.Header) string {
	for _, h := range headers {
		if h.Key == record.VersionHeader {
			return string(h.Value)
		}
	}
	return ""
}
