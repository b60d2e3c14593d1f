package broker_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/pem"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kfake"
	"go.opentelemetry.io/collector/config/configopaque"
	"go.opentelemetry.io/collector/config/configoptional"
	"go.opentelemetry.io/collector/config/configtls"

	"github.com/queuescope/queuescope/config/configkafka"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
	"github.com/queuescope/queuescope/internal/testkit/kafkatest"
)

// ready returns a client once the group's topics exist.
func ready(t *testing.T, cluster *kafkatest.Cluster) *broker.Client {
	client := cluster.Client()
	for _, topic := range []string{cluster.Topics.Spans, cluster.Topics.Visits} {
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			_, err := client.Partitions(t.Context(), topic)
			assert.NoError(c, err)
		}, kafkatest.Patience, 20*time.Millisecond)
	}
	return client
}

// withShare joins the group, and leaves it when use returns.
func withShare(t *testing.T, client *broker.Client, use func(*broker.Assignment)) {
	ctx, leave := context.WithTimeout(t.Context(), kafkatest.Patience)
	defer leave()
	client.Join(ctx, 30*time.Second, func(_ context.Context, share *broker.Assignment) {
		use(share)
		leave()
	}, func(err error) { t.Log(err) })
	require.ErrorIs(t, ctx.Err(), context.Canceled, "the client never joined")
}

func TestEveryCompression(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Start(t)
	value := bytes.Repeat([]byte("queue"), 1000)
	codecs := []string{"none", "gzip", "snappy", "lz4", "zstd"}
	var stored []int64
	for _, cluster.Config.Compression = range codecs {
		require.NoError(t, ready(t, cluster).Produce(t.Context(), cluster.Topics.Spans, 0, value))
		if cluster.Fake != nil {
			stored = append(stored, cluster.Fake.PartitionInfo(cluster.Topics.Spans, 0).NumBytes)
		}
	}
	for i := 1; i < len(stored); i++ {
		assert.Less(t, stored[i]-stored[i-1], stored[0]/4, codecs[i])
	}
	records := cluster.Records(cluster.Topics.Spans)
	require.Len(t, records, len(codecs))
	for _, r := range records {
		assert.Equal(t, value, r.Value)
		assert.Equal(t, record.Version, r.Version)
	}
}

func TestTLSWithEachLogin(t *testing.T) {
	t.Parallel()
	// The standard library's test server has a certificate for loopback.
	server := httptest.NewTLSServer(nil)
	server.Close()
	authority := configopaque.String(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	for _, mechanism := range []string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"} {
		cluster := kafkatest.StartFake(t, kfake.AllowAutoTopicCreation(), kfake.NumBrokers(1),
			kfake.TLS(&tls.Config{Certificates: server.TLS.Certificates}), kfake.EnableSASL(), kfake.Superuser(mechanism, "engine", "hunter2"))
		lookUp := func(ca, password configopaque.String) error {
			cluster.Config.TLS = configoptional.Some(configtls.ClientConfig{Config: configtls.Config{CAPem: ca}})
			cluster.Config.Auth.SASL = configoptional.Some(configkafka.SASLConfig{Mechanism: mechanism, Username: "engine", Password: password})
			_, err := cluster.Client().Partitions(t.Context(), cluster.Topics.Spans)
			return err
		}
		assert.ErrorContains(t, lookUp("", "hunter2"), "certificate")
		err := lookUp(authority, "hunter3")
		require.ErrorContains(t, err, "auth::sasl")
		assert.NotContains(t, err.Error(), "hunter")

		require.NoError(t, lookUp(authority, "hunter2"))
		client := ready(t, cluster)
		require.NoError(t, client.Produce(t.Context(), cluster.Topics.Spans, 0, []byte("x")))
		withShare(t, client, func(share *broker.Assignment) { assert.Len(t, share.Spans, kafkatest.Partitions) })
	}
}

func TestAnUnusablePasswordIsNotQuoted(t *testing.T) {
	cfg := configkafka.NewDefaultClientConfig()
	cfg.Auth.SASL = configoptional.Some(configkafka.SASLConfig{Mechanism: "SCRAM-SHA-256", Username: "engine", Password: "hunter2\a"})
	_, err := broker.New(t.Context(), &cfg)
	require.ErrorContains(t, err, "auth::sasl")
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestABacklogIsReadInTheOrderOfWriting(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Start(t)
	cluster.Config.Compression = "none"
	client := ready(t, cluster)
	const written = 24
	for i := range written {
		// One partition takes several fetches, and the other one.
		value := append([]byte(strconv.Itoa(i)+" "), make([]byte, i%2*100_000)...)
		require.NoError(t, client.Produce(t.Context(), cluster.Topics.Spans, i%2, value))
		time.Sleep(2 * time.Millisecond) // Kafka's times are whole milliseconds.
	}
	records := cluster.Records(cluster.Topics.Spans)
	require.Len(t, records, written)
	for i, r := range records {
		number, _, _ := bytes.Cut(r.Value, []byte(" "))
		assert.Equal(t, strconv.Itoa(i), string(number))
	}
}

func TestRecordsThatExpiredUnreadAreCounted(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.StartFake(t, kfake.AllowAutoTopicCreation())
	client, topic := ready(t, cluster), cluster.Topics.Spans
	for range 10 {
		require.NoError(t, client.Produce(t.Context(), topic, 0, []byte("x")))
	}
	require.NoError(t, cluster.Fake.DeleteRecords(topic, 0, 7))
	poll, err := client.NewReader(topic, broker.Position{Offset: 2, Seen: 4}).Poll(t.Context())
	require.NoError(t, err)
	assert.EqualValues(t, 3, poll.Expired)
	assert.Len(t, poll.Records, 3)
}

func TestPositionsOutlastTheMember(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.Start(t)
	client, topic := ready(t, cluster), cluster.Topics.Spans
	position := broker.Position{Partition: 1, Offset: 3, Seen: 8, Through: 1_767_607_200_000_000_000}
	var old *broker.Assignment
	withShare(t, client, func(share *broker.Assignment) {
		old = share
		assert.NoError(t, share.Commit(t.Context(), topic, position))
	})
	withShare(t, client, func(*broker.Assignment) {
		assert.Error(t, old.Commit(t.Context(), topic, broker.Position{Partition: 1}), "the assignment has passed on")
	})
	got, err := client.Committed(t.Context(), topic, 0, 1)
	require.NoError(t, err)
	assert.ElementsMatch(t, []broker.Position{{}, position}, got)
}

func TestClientOutlastsItsOnlyBootstrapBroker(t *testing.T) {
	t.Parallel()
	cluster := kafkatest.StartFake(t, kfake.AllowAutoTopicCreation())
	cluster.Config.Brokers = cluster.Config.Brokers[:1]
	client := ready(t, cluster)
	require.NoError(t, cluster.Fake.RemoveNode(0))
	// The fake leaves a removed node's connections open.
	cluster.SetAway(true)
	cluster.SetAway(false)

	for partition := range kafkatest.Partitions {
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			assert.NoError(c, client.Produce(t.Context(), cluster.Topics.Spans, partition, []byte("{}")))
		}, kafkatest.Patience, 50*time.Millisecond)
	}
	withShare(t, client, func(share *broker.Assignment) { assert.Len(t, share.Spans, kafkatest.Partitions) })
}
