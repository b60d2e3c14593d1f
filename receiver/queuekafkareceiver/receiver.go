package queuekafkareceiver

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/collector/receiver"
	"go.opentelemetry.io/collector/receiver/receiverhelper"
	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
)

var errNoConnector = errors.New("queue_kafka must lead to a queue_inference connector, with no processor between them " +
	"but memory_limiter: offsets are committed only as that connector's windows close")

type groupReceiver struct {
	cfg       *Config
	next      consumer.Traces
	log       *zap.Logger
	observer  *receiverhelper.ObsReport
	telemetry *telemetry

	warnRefused sync.Once
	// The rest is nil until Start. done is closed when the receiver has left the group.
	client *feed.Client
	stop   context.CancelFunc
	done   chan struct{}
}

func newReceiver(set receiver.Settings, cfg *Config, next consumer.Traces) (*groupReceiver, error) {
	observer, err := receiverhelper.NewObsReport(receiverhelper.ObsReportSettings{
		ReceiverID: set.ID, Transport: "kafka", LongLivedCtx: true, ReceiverCreateSettings: set,
	})
	if err != nil {
		return nil, err
	}
	t, err := newTelemetry(set.TelemetrySettings)
	return &groupReceiver{cfg: cfg, next: next, log: set.Logger, observer: observer, telemetry: t}, err
}

// Start sends the feed down to the connector, which a Collector has started already.
// It does not wait for the brokers or the topics.
func (r *groupReceiver) Start(ctx context.Context, _ component.Host) error {
	client, err := broker.New(ctx, &r.cfg.ClientConfig)
	if err != nil {
		return err
	}
	r.client = feed.NewClient(client, r.telemetry, r.log)
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	f, assignments := feed.New(lifetime, r.client, r.cfg.SessionTimeout)
	if err = r.announce(ctx, f); err != nil {
		stop()
	}
	r.stop = stop
	r.done = make(chan struct{})
	go func() {
		defer close(r.done)
		r.run(lifetime, client, assignments)
		f.Wait()
		client.Close()
	}()
	return err
}

// announce sends an empty batch with the feed, which exactly one connector must open.
func (r *groupReceiver) announce(ctx context.Context, f *feed.Feed) error {
	if err := r.next.ConsumeTraces(feed.NewContext(ctx, f), ptrace.NewTraces()); err != nil {
		return fmt.Errorf("reaching queue_inference: %w", err)
	}
	if !f.Opened() {
		return errNoConnector
	}
	return nil
}

// Shutdown leaves the group, so that the others take over at once.
func (r *groupReceiver) Shutdown(ctx context.Context) error {
	defer r.telemetry.builder.Shutdown()
	if r.stop == nil {
		return nil
	}
	r.stop()
	select {
	case <-r.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
