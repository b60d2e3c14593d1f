//go:generate mdatagen metadata.yaml

// Package queuesamplerprocessor counts every request at every queue, keeps a
// small share of traces, and stamps the kept spans with the counts, so that they
// are all that the queue_inference connector needs.
package queuesamplerprocessor
