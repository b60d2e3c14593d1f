package broker

import (
	"context"
	"errors"
	"fmt"

	"github.com/segmentio/kafka-go"
)

// noteFormat is what a commit's metadata holds, after its version.
const noteFormat = "1:%d:%d"

// Position is how far the group has come in a partition. The records from Offset
// to Seen have had their effect, and are read again only to rebuild state.
type Position struct {
	Partition    int
	Offset, Seen int64
	// Through is the span time that had been reached at Seen, in Unix nanoseconds.
	Through int64
}

func (p Position) note() string { return fmt.Sprintf(noteFormat, p.Seen, p.Through) }

// position reads a commit. One without a note, as left by a tool that resets
// offsets, has nothing to rebuild.
func position(partition int, offset int64, note string) Position {
	p := Position{Partition: partition, Offset: max(0, offset)}
	if _, err := fmt.Sscanf(note, noteFormat, &p.Seen, &p.Through); err != nil || p.Seen < p.Offset || p.Through < 0 {
		p.Seen = p.Offset
		p.Through = 0
	}
	return p
}

// Committed returns the group's positions. A partition without one starts at its beginning.
func (c *Client) Committed(ctx context.Context, topic string, partitions ...int) ([]Position, error) {
	response, err := c.api().OffsetFetch(ctx, &kafka.OffsetFetchRequest{GroupID: c.Topics.Group, Topics: map[string][]int{topic: partitions}})
	if err == nil {
		err = response.Error
	}
	var positions []Position
	if errors.Is(err, kafka.GroupIdNotFound) {
		// Some brokers say this of a group that nobody has joined yet.
		for _, partition := range partitions {
			positions = append(positions, Position{Partition: partition})
		}
		return positions, nil
	}
	if err != nil {
		return nil, fmt.Errorf("reading the offsets of %s: %w", topic, err)
	}
	for _, p := range response.Topics[topic] {
		if p.Error != nil {
			return nil, fmt.Errorf("reading the offset of %s partition %d: %w", topic, p.Partition, p.Error)
		}
		positions = append(positions, position(p.Partition, p.CommittedOffset, p.Metadata))
	}
	if len(positions) != len(partitions) {
		return nil, fmt.Errorf("reading the offsets of %s: got %d of %d", topic, len(positions), len(partitions))
	}
	return positions, nil
}

// Commit stores positions. The broker refuses once the assignment has passed to others.
func (a *Assignment) Commit(ctx context.Context, topic string, positions ...Position) error {
	commits := make([]kafka.OffsetCommit, len(positions))
	for i, p := range positions {
		commits[i] = kafka.OffsetCommit{Partition: p.Partition, Offset: p.Offset, Metadata: p.note()}
	}
	response, err := a.client.api().OffsetCommit(ctx, &kafka.OffsetCommitRequest{
		GroupID: a.client.Topics.Group, GenerationID: a.generation, MemberID: a.member,
		Topics: map[string][]kafka.OffsetCommit{topic: commits},
	})
	if err != nil {
		return fmt.Errorf("committing %s: %w", topic, err)
	}
	for _, p := range response.Topics[topic] {
		if p.Error != nil {
			return fmt.Errorf("committing %s partition %d: %w", topic, p.Partition, p.Error)
		}
	}
	return nil
}

// Rebalancing reports whether a commit was refused because the assignment is passing on.
func Rebalancing(err error) bool {
	return errors.Is(err, kafka.RebalanceInProgress) || errors.Is(err, kafka.IllegalGeneration)
}
