// Package kafkatest gives tests a Kafka cluster on real sockets, and stamped
// spans to send through it.
package kafkatest

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/queuescope/queuescope/config/configkafka"
	"github.com/queuescope/queuescope/internal/run/kafka/broker"
)

const (
	// BrokersVariable may list a cluster's brokers, with commas, for [Start] to use.
	BrokersVariable = "QUEUESCOPE_TEST_BROKERS"
	// Partitions is how many the topics get.
	Partitions = 4
	// Patience is how long a test waits for anything. It only matters on a loaded machine.
	Patience = 2 * time.Minute
)

// Cluster is a cluster, and topic names there that no other test uses.
type Cluster struct {
	Config configkafka.ClientConfig
	Topics broker.Topics
	// Fake is nil for a cluster from [BrokersVariable].
	Fake *kfake.Cluster

	t     testing.TB
	mu    sync.Mutex
	away  bool
	conns []net.Conn
}

// Start returns the cluster in [BrokersVariable] or, without one, a fake that
// creates topics on demand.
func Start(t testing.TB) *Cluster {
	t.Helper()
	brokers := os.Getenv(BrokersVariable)
	if brokers == "" {
		return StartFake(t, kfake.AllowAutoTopicCreation())
	}
	c := newCluster(t)
	c.Config.Brokers = strings.Split(brokers, ",")
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	admin := kafka.Client{Addr: kafka.TCP(c.Config.Brokers...), Transport: transport, Timeout: 10 * time.Second}
	request := new(kafka.CreateTopicsRequest)
	for _, topic := range []string{c.Topics.Spans, c.Topics.Visits, c.Topics.Windows} {
		request.Topics = append(request.Topics, kafka.TopicConfig{Topic: topic, NumPartitions: Partitions, ReplicationFactor: 1})
	}
	if _, err := admin.CreateTopics(t.Context(), request); err != nil {
		t.Logf("leaving the topics to be created on demand: %v", err)
	}
	return c
}

// StartFake returns three fake brokers on loopback, which end with the test.
func StartFake(t testing.TB, options ...kfake.Opt) *Cluster {
	t.Helper()
	c := newCluster(t)
	var err error
	c.Fake, err = kfake.NewCluster(append([]kfake.Opt{
		kfake.DefaultNumPartitions(Partitions), kfake.GroupMinSessionTimeout(time.Second), kfake.ListenFn(c.listen),
	}, options...)...)
	require.NoError(t, err)
	t.Cleanup(c.Fake.Close)
	c.Config.Brokers = c.Fake.ListenAddrs()
	return c
}

func newCluster(t testing.TB) *Cluster {
	c := &Cluster{Config: configkafka.NewDefaultClientConfig(), t: t}
	c.Config.TopicPrefix = "queuescope-test-" + rand.Text()[:8]
	c.Topics = broker.TopicsOf(c.Config.TopicPrefix)
	return c
}

// YAML returns the settings that point a queue_kafka component at the cluster.
func (c *Cluster) YAML() string {
	return fmt.Sprintf(`{brokers: ["%s"], topic_prefix: %s}`, strings.Join(c.Config.Brokers, `", "`), c.Config.TopicPrefix)
}

// Client returns a client that is closed with the test.
func (c *Cluster) Client() *broker.Client {
	c.t.Helper()
	client, err := broker.New(context.Background(), &c.Config)
	require.NoError(c.t, err)
	c.t.Cleanup(client.Close)
	return client
}

// Records returns all that a topic holds.
func (c *Cluster) Records(topic string) (records []broker.Record) {
	c.t.Helper()
	client := c.Client()
	defer client.Close()
	partitions, err := client.Partitions(c.t.Context(), topic)
	require.NoError(c.t, err)
	from := make([]broker.Position, partitions)
	for i := range from {
		from[i].Partition = i
	}
	for reader := client.NewReader(topic, from...); ; {
		poll, err := reader.Poll(c.t.Context())
		require.NoError(c.t, err)
		records = append(records, poll.Records...)
		if poll.CaughtUp {
			return records
		}
	}
}

// SetAway cuts every connection to a fake and drops new ones, or ends that.
func (c *Cluster) SetAway(away bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.away = away
	if away {
		for _, conn := range c.conns {
			_ = conn.Close() // It may be closed already.
		}
		c.conns = nil
	}
}

func (c *Cluster) listen(network, address string) (net.Listener, error) {
	l, err := net.Listen(network, address)
	return listener{l, c}, err
}

type listener struct {
	net.Listener
	cluster *Cluster
}

func (l listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.cluster.admit(conn) {
			return conn, err
		}
		_ = conn.Close()
	}
}

func (c *Cluster) admit(conn net.Conn) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.away {
		c.conns = append(c.conns, conn)
	}
	return !c.away
}
