// Package broker is the little that queuescope needs of Kafka: writing to a
// chosen partition, reading from a chosen offset, and sharing partitions in a
// consumer group. It uses kafka-go's requests rather than its Writer and Reader,
// which batch on timers and commit by themselves.
package broker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/metadata"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"

	"github.com/queuescope/queuescope/config/configkafka"
	"github.com/queuescope/queuescope/internal/run/kafka/record"
)

const (
	clientID = "queuescope"
	// requestTimeout is half the default session_timeout, so a request that hangs is tried
	// again before the group gives up on its member.
	requestTimeout = 10 * time.Second
	// framing is room for what Kafka puts around a record's value.
	framing = 256
)

// Topics are the names that follow from a prefix.
type Topics struct {
	// Spans is partitioned by trace and Visits by tier. Every engine reads all of Windows.
	Spans, Visits, Windows string
	// Group is the engines' consumer group.
	Group string
}

// TopicsOf returns the names for a prefix.
func TopicsOf(prefix string) Topics {
	return Topics{prefix + "-spans", prefix + "-visits", prefix + "-windows", prefix + "-engines"}
}

// Client is safe for concurrent use.
type Client struct {
	Topics Topics
	// MaxValue is the most bytes that a record's value may have.
	MaxValue int

	// bootstrap are the configured brokers.
	bootstrap   []string
	compression kafka.Compression
	transport   *kafka.Transport
	// known are those and the ones in the latest metadata.
	known atomic.Pointer[[]string]
}

// New reads the certificates, and connects only when it is first used.
func New(ctx context.Context, cfg *configkafka.ClientConfig) (*Client, error) {
	c := &Client{
		Topics: TopicsOf(cfg.TopicPrefix), MaxValue: cfg.MaxMessageBytes - framing,
		bootstrap: cfg.Brokers, transport: &kafka.Transport{ClientID: clientID},
	}
	c.learn(nil)
	err := c.compression.UnmarshalText([]byte(cfg.Compression))
	if err != nil {
		return nil, fmt.Errorf("compression: %w", err)
	}
	if settings := cfg.TLS.Get(); settings != nil {
		if c.transport.TLS, err = settings.LoadTLSConfig(ctx); err != nil {
			return nil, fmt.Errorf("tls: %w", err)
		}
	}
	if login := cfg.Auth.SASL.Get(); login != nil {
		if c.transport.SASL, err = mechanism(login); err != nil {
			// The library's error quotes the password.
			return nil, errors.New("auth::sasl: the username or password has a character that SCRAM forbids")
		}
	}
	return c, nil
}

func mechanism(login *configkafka.SASLConfig) (sasl.Mechanism, error) {
	switch login.Mechanism {
	case "SCRAM-SHA-256":
		return scram.Mechanism(scram.SHA256, login.Username, string(login.Password))
	case "SCRAM-SHA-512":
		return scram.Mechanism(scram.SHA512, login.Username, string(login.Password))
	}
	return plain.Mechanism{Username: login.Username, Password: string(login.Password)}, nil
}

// Use names the topics whose metadata the client keeps, in place of the whole
// cluster's. It must come before the first request.
func (c *Client) Use(topics ...string) { c.transport.MetadataTopics = topics }

// learn adds a cluster's brokers to those that are asked for metadata and for a group's
// coordinator. The library asks only the ones that it is given, and so would not outlast them.
func (c *Client) learn(brokers []metadata.ResponseBroker) {
	known := slices.Clone(c.bootstrap)
	for _, b := range brokers {
		known = append(known, net.JoinHostPort(b.Host, strconv.Itoa(int(b.Port))))
	}
	slices.Sort(known)
	known = slices.Compact(known)
	if before := c.known.Swap(&known); before != nil && !slices.Equal(*before, known) {
		// The library keeps a pool of connections for each list, until it is told to let go.
		c.transport.CloseIdleConnections()
	}
}

func (c *Client) brokers() []string { return *c.known.Load() }

func (c *Client) api() *kafka.Client {
	return &kafka.Client{Addr: kafka.TCP(c.brokers()...), Transport: c.transport, Timeout: requestTimeout}
}

// Close lets go of the connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Partitions returns how many a topic has, from metadata that is a few seconds
// old at most. A missing topic is created if the cluster does that on demand.
func (c *Client) Partitions(ctx context.Context, topic string) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	response, err := c.transport.RoundTrip(ctx, c.api().Addr, &metadata.Request{TopicNames: []string{topic}, AllowAutoTopicCreation: true})
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, fmt.Errorf("looking up topic %s: the broker hung up, as some do where tls or auth::sasl is wrong: %w", topic, err)
	}
	if err != nil {
		return 0, fmt.Errorf("looking up topic %s: %w", topic, err)
	}
	cluster := response.(*metadata.Response)
	c.learn(cluster.Brokers)
	for _, t := range cluster.Topics {
		if code := kafka.Error(t.ErrorCode); code != 0 && code != kafka.UnknownTopicOrPartition {
			return 0, fmt.Errorf("looking up topic %s: %w", topic, code)
		}
		if len(t.Partitions) > 0 {
			return len(t.Partitions), nil
		}
	}
	return 0, fmt.Errorf("topic %s does not exist: create it, or let the brokers create topics on demand", topic)
}

// Produce writes one record, and returns once all replicas in sync have it.
func (c *Client) Produce(ctx context.Context, topic string, partition int, value []byte) error {
	response, err := c.api().Produce(ctx, &kafka.ProduceRequest{
		Topic: topic, Partition: partition, RequiredAcks: kafka.RequireAll, Compression: c.compression,
		Records: kafka.NewRecordReader(kafka.Record{
			Time: time.Now(), Value: kafka.NewBytes(value),
			Headers: []kafka.Header{{Key: record.VersionHeader, Value: []byte(record.Version)}},
		}),
	})
	if err == nil {
		err = response.Error
	}
	if err != nil {
		return fmt.Errorf("writing to %s partition %d: %w", topic, partition, err)
	}
	return nil
}

// TooLarge reports whether the broker refused a record for its size, so that
// trying again cannot help.
func TooLarge(err error) bool {
	return errors.Is(err, kafka.MessageSizeTooLarge) || errors.Is(err, kafka.RecordListTooLarge)
}
