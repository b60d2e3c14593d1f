//go:generate mdatagen metadata.yaml

// Package queuekafkareceiver makes the queue_inference connector behind it one of
// a group of engines, which share the spans that queue_kafka exporters send.
package queuekafkareceiver
