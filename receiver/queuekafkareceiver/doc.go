//go:generate mdatagen metadata.yaml

// Package queuekafkareceiver joins a Kafka consumer group, and sends the spans that
// queue_kafka exporters wrote down its pipeline. It also sends its assignments and offsets,
// with which the queue_inference connector behind it shares its work with other engines.
package queuekafkareceiver
