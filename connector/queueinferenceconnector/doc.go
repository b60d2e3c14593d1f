//go:generate mdatagen metadata.yaml

// Package queueinferenceconnector infers each tier's waiting and service time
// from the traces that queue_sampler kept and stamped. It emits them as metrics
// and shows them on a page. It runs the engine alone or, behind a queue_kafka
// receiver, as one member of a consumer group.
package queueinferenceconnector
