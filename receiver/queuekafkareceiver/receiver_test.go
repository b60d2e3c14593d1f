package queuekafkareceiver

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/connector/connectortest"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/consumer/consumertest"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/collector/receiver"

	"github.com/queuescope/queuescope/connector/queueinferenceconnector"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/feed"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/testkit/kafkatest"
	"github.com/queuescope/queuescope/internal/testkit/workload"
	"github.com/queuescope/queuescope/receiver/queuekafkareceiver/internal/metadatatest"
)

const (
	skippedRecords = "otelcol_receiver_queue_kafka_skipped_records"
	failedRequests = "otelcol_receiver_queue_kafka_failed_requests"
	lag            = "otelcol_receiver_queue_kafka_lag"
)

func startConnector(t *testing.T, next consumer.Metrics) consumer.Traces {
	factory := queueinferenceconnector.NewFactory()
	cfg := factory.CreateDefaultConfig()
	require.NoError(t, confmap.NewFromStringMap(map[string]any{"page::enabled": false, "idle_timeout": "500ms"}).Unmarshal(cfg))
	c, err := factory.CreateTracesToMetrics(t.Context(), connectortest.NewNopSettings(factory.Type()), cfg, next)
	require.NoError(t, err)
	require.NoError(t, c.Start(t.Context(), componenttest.NewNopHost()))
	t.Cleanup(func() { assert.NoError(t, c.Shutdown(context.WithoutCancel(t.Context()))) })
	return c
}

func create(t *testing.T, brokers *kafkatest.Cluster, next consumer.Traces) (receiver.Traces, *componenttest.Telemetry) {
	cfg := createDefaultConfig().(*Config)
	cfg.ClientConfig = brokers.Config
	telemetry := componenttest.NewTelemetry()
	r, err := NewFactory().CreateTraces(t.Context(), metadatatest.NewSettings(telemetry), cfg, next)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, r.Shutdown(context.WithoutCancel(t.Context()))) })
	return r, telemetry
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	require.Eventually(t, done, kafkatest.Patience, 50*time.Millisecond, what)
}

// samples is the sum of the last queuescope.tier.samples gauges.
func samples(sink *consumertest.MetricsSink) (n float64) {
	all := sink.AllMetrics()
	if len(all) == 0 {
		return 0
	}
	for _, rm := range all[len(all)-1].ResourceMetrics().All() {
		for _, m := range rm.ScopeMetrics().At(0).Metrics().All() {
			for _, p := range m.Gauge().DataPoints().All() {
				if m.Name() == "queuescope.tier.samples" {
					n += p.DoubleValue()
				}
			}
		}
	}
	return n
}

// produce writes a run's kept spans, and returns the number of visits among them.
func produce(t *testing.T, client *broker.Client, seed uint64, partitions int) (visits float64) {
	for _, td := range kafkatest.Sample(t, workload.New(workload.ThreeTier(), seed, 2*time.Second), 10) {
		records, _ := record.PackSpans(td, partitions, client.MaxValue)
		for _, r := range records {
			require.NoError(t, client.Produce(t.Context(), client.Topics.Spans, r.Partition, r.Value))
		}
		// Three of a request's four spans are visits.
		visits += 0.75 * float64(td.SpanCount())
	}
	return visits
}

func TestLateTopicsBadRecordsAndARefusalLoseNothingElse(t *testing.T) {
	t.Parallel()
	brokers, metrics := kafkatest.StartFake(t), new(consumertest.MetricsSink)
	connector := startConnector(t, metrics)
	var refused atomic.Bool
	limiter, err := consumer.NewTraces(func(ctx context.Context, td ptrace.Traces) error {
		if td.SpanCount() > 0 && !refused.Swap(true) {
			return errors.New("short of memory")
		}
		return connector.ConsumeTraces(ctx, td)
	})
	require.NoError(t, err)
	r, telemetry := create(t, brokers, limiter)
	require.NoError(t, r.Start(t.Context(), componenttest.NewNopHost()))
	await(t, "the missing topics to be noticed", func() bool { return kafkatest.Sum(telemetry, failedRequests) > 0 })

	topics := []string{brokers.Topics.Spans, brokers.Topics.Visits, brokers.Topics.Windows}
	for _, topic := range topics {
		require.NoError(t, brokers.Fake.CreateTopic(topic, 2, nil))
	}
	client, transport := brokers.Client(), new(kafka.Transport)
	defer transport.CloseIdleConnections()
	stranger := kafka.Client{Addr: kafka.TCP(brokers.Config.Brokers...), Transport: transport}
	for _, topic := range topics {
		require.NoError(t, client.Produce(t.Context(), topic, 0, []byte("\xffgarbage")))
		require.NoError(t, client.Produce(t.Context(), topic, 0, make([]byte, brokers.Config.MaxMessageBytes)))
		_, err := stranger.Produce(t.Context(), &kafka.ProduceRequest{
			Topic: topic, RequiredAcks: kafka.RequireAll,
			Records: kafka.NewRecordReader(kafka.Record{Headers: []kafka.Header{{Key: record.VersionHeader, Value: []byte("99")}}}),
		})
		require.NoError(t, err)
	}
	visits := produce(t, client, 1, 2)

	await(t, "every visit to be in a window", func() bool { return samples(metrics) == visits })
	for _, topic := range topics {
		for _, reason := range []string{feed.Corrupt, feed.Oversized, feed.UnknownVersion} {
			assert.EqualValues(t, 1, kafkatest.Sum(telemetry, skippedRecords, topic, reason), "%s %s", topic, reason)
		}
	}
	assert.Equal(t, []int64{0, 0}, kafkatest.Points(telemetry, lag, brokers.Topics.Spans))
	assert.ErrorContains(t, connector.ConsumeTraces(t.Context(), ptrace.NewTraces()), "from that receiver only")

	require.NoError(t, r.Shutdown(t.Context()))
	assert.Zero(t, samples(metrics), "a member that leaves withdraws its series")
}

func TestTopicsMayGrow(t *testing.T) {
	t.Parallel()
	brokers, metrics := kafkatest.StartFake(t), new(consumertest.MetricsSink)
	for _, topic := range []string{brokers.Topics.Spans, brokers.Topics.Visits, brokers.Topics.Windows} {
		require.NoError(t, brokers.Fake.CreateTopic(topic, 1, nil))
	}
	r, telemetry := create(t, brokers, startConnector(t, metrics))
	require.NoError(t, r.Start(t.Context(), componenttest.NewNopHost()))
	await(t, "the first share", func() bool { return len(kafkatest.Points(telemetry, lag)) == 3 })

	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	admin := kafka.Client{Addr: kafka.TCP(brokers.Config.Brokers...), Transport: transport}
	_, err := admin.CreatePartitions(t.Context(), &kafka.CreatePartitionsRequest{Topics: []kafka.TopicPartitionsConfig{
		{Name: brokers.Topics.Spans, Count: 3}, {Name: brokers.Topics.Visits, Count: 2},
	}})
	require.NoError(t, err)
	await(t, "the new partitions", func() bool { return len(kafkatest.Points(telemetry, lag)) == 6 })
	visits := produce(t, brokers.Client(), 1, 3)
	await(t, "every visit to be in a window", func() bool { return samples(metrics) == visits })
}

func TestAnotherExporterGetsEachBatchOnceEvenIfItRefuses(t *testing.T) {
	t.Parallel()
	brokers, metrics := kafkatest.StartFake(t), new(consumertest.MetricsSink)
	for _, topic := range []string{brokers.Topics.Spans, brokers.Topics.Visits, brokers.Topics.Windows} {
		require.NoError(t, brokers.Fake.CreateTopic(topic, 1, nil))
	}
	connector := startConnector(t, metrics)
	var spans, emptyBatches atomic.Int64
	both, err := consumer.NewTraces(func(ctx context.Context, td ptrace.Traces) error {
		if td.SpanCount() == 0 {
			emptyBatches.Add(1)
			return connector.ConsumeTraces(ctx, td)
		}
		spans.Add(int64(td.SpanCount()))
		return errors.Join(connector.ConsumeTraces(ctx, td), errors.New("the sending queue is full"))
	})
	require.NoError(t, err)
	r, _ := create(t, brokers, both)
	require.NoError(t, r.Start(t.Context(), componenttest.NewNopHost()))

	visits := produce(t, brokers.Client(), 1, 1)
	await(t, "every visit to be in a window", func() bool { return samples(metrics) == visits })
	assert.Equal(t, visits, 0.75*float64(spans.Load()))
	assert.EqualValues(t, 1, emptyBatches.Load(), "only the feed comes as an empty batch")
}

func TestAConnectorFollowsOnlyOneReceiver(t *testing.T) {
	t.Parallel()
	brokers, connector := kafkatest.StartFake(t), startConnector(t, consumertest.NewNop())
	first, _ := create(t, brokers, connector)
	require.NoError(t, first.Start(t.Context(), componenttest.NewNopHost()))
	second, _ := create(t, brokers, connector)
	assert.ErrorContains(t, second.Start(t.Context(), componenttest.NewNopHost()), "from that receiver only")
}

func TestExactlyOneConnectorMustFollow(t *testing.T) {
	t.Parallel()
	brokers := kafkatest.StartFake(t)
	r, _ := create(t, brokers, consumertest.NewNop())
	assert.ErrorIs(t, r.Start(t.Context(), componenttest.NewNopHost()), errNoConnector)

	first, second := startConnector(t, consumertest.NewNop()), startConnector(t, consumertest.NewNop())
	both, err := consumer.NewTraces(func(ctx context.Context, td ptrace.Traces) error {
		return errors.Join(first.ConsumeTraces(ctx, td), second.ConsumeTraces(ctx, td))
	})
	require.NoError(t, err)
	r, _ = create(t, brokers, both)
	assert.ErrorIs(t, r.Start(t.Context(), componenttest.NewNopHost()), feed.ErrAlreadyOpen)
}

func TestABadSettingNamesItsKey(t *testing.T) {
	cfg := createDefaultConfig()
	require.NoError(t, confmap.Validate(cfg))
	require.NoError(t, confmap.NewFromStringMap(map[string]any{"session_timeout": "0s", "topic_prefix": ""}).Unmarshal(cfg))
	err := confmap.Validate(cfg)
	assert.ErrorContains(t, err, "session_timeout")
	assert.ErrorContains(t, err, "topic_prefix")
}
