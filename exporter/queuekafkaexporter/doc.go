//go:generate mdatagen metadata.yaml

// Package queuekafkaexporter sends stamped spans to Kafka, partitioned by trace,
// for a group of engines that read them with the queue_kafka receiver.
package queuekafkaexporter
