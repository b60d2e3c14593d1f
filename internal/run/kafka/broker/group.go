package broker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"
)

// leaveTimeout is how long leaving may take before the connections are cut,
// and the group is left to notice by itself.
const leaveTimeout = 2 * time.Second

// Assignment is one member's partitions until the next rebalance.
type Assignment struct {
	Spans, Visits []int

	client     *Client
	generation int
	member     string
}

// Join stays in the group until ctx ends. It calls work with each assignment in turn,
// and a context that ends with the assignment; the partitions pass on only once work
// has returned. Failures, after which it tries again, go to failed.
func (c *Client) Join(ctx context.Context, session time.Duration, work func(context.Context, *Assignment), failed func(error)) {
	for c.joinThrough(ctx, c.brokers(), session, work, failed) {
		continue
	}
}

// joinThrough reports whether it has given up because the cluster now has other brokers.
func (c *Client) joinThrough(ctx context.Context, brokers []string, session time.Duration, work func(context.Context, *Assignment), failed func(error)) (again bool) {
	connected, cut := context.WithCancel(context.WithoutCancel(ctx))
	defer cut()
	group, err := kafka.NewConsumerGroup(kafka.ConsumerGroupConfig{
		ID: c.Topics.Group, Brokers: brokers, Topics: []string{c.Topics.Spans, c.Topics.Visits},
		Dialer: &kafka.Dialer{
			ClientID: clientID, Timeout: requestTimeout, TLS: c.transport.TLS, SASLMechanism: c.transport.SASL,
			DialFunc: dialWithin(connected),
		},
		SessionTimeout: session, RebalanceTimeout: session, HeartbeatInterval: session / 10,
		JoinGroupBackoff: time.Second, WatchPartitionChanges: true,
	})
	if err != nil {
		failed(err)
		return false
	}
	defer func() {
		defer time.AfterFunc(leaveTimeout, cut).Stop()
		_ = group.Close() // It never fails.
	}()
	for {
		generation, err := group.Next(ctx)
		switch {
		case ctx.Err() != nil:
			return false
		case errors.Is(err, kafka.RebalanceInProgress):
		case err != nil:
			failed(fmt.Errorf("joining group %s: %w", c.Topics.Group, err))
			if !slices.Equal(brokers, c.brokers()) {
				return true
			}
		default:
			c.serve(ctx, generation, work)
		}
	}
}

func (c *Client) serve(ctx context.Context, generation *kafka.Generation, work func(context.Context, *Assignment)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan struct{})
	defer close(done)
	generation.Start(func(assigned context.Context) {
		<-assigned.Done()
		cancel()
		<-done
	})
	partitions := func(topic string) (ids []int) {
		for _, a := range generation.Assignments[topic] {
			ids = append(ids, a.ID)
		}
		slices.Sort(ids)
		return ids
	}
	work(ctx, &Assignment{partitions(c.Topics.Spans), partitions(c.Topics.Visits), c, int(generation.ID), generation.MemberID})
}

// dialWithin makes connections that close when lifetime ends. The library cannot
// otherwise be interrupted while it waits for a rebalance.
func dialWithin(lifetime context.Context) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(lifetime, cancel)()
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &boundConn{conn, context.AfterFunc(lifetime, func() { _ = conn.Close() })}, nil
	}
}

type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c *boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}
