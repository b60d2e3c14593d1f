//go:build linux || darwin

package main

import (
	"runtime"
	"slices"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/testkit/spantest"
)

type workload struct {
	name string
	// attributes are added to every span.
	attributes []string
	// stock gives the spans the shape of those of Node's instrumentation.
	stock bool
	// cached batches are in the CPU's cache, as when a receiver has just
	// decoded them. Others were last touched some megabytes ago.
	cached bool
}

var workloads = []workload{
	{name: "1 or 2 attributes a span, in the cache", cached: true},
	{name: "10 or 11 attributes a span, in the cache", cached: true, attributes: []string{
		"http.route", "http.response.status_code", "url.scheme", "url.path", "server.port",
		"network.peer.address", "network.peer.port", "network.protocol.version", "user_agent.original",
	}},
	{name: "the stock instrumentation's spans, in the cache", cached: true, stock: true},
	{name: "1 or 2 attributes a span, not in the cache"},
}

// feed returns an endless stream of new traces, made by going round some batches.
// A stage that changes its input needs copies, which are always in the cache.
func (w workload) feed(copies bool) func() ptrace.Traces {
	const requests = 6000
	lap := requests * time.Second / time.Duration(*rate)
	spans := spantest.Shop(1, float64(*rate), 0.75, lap)
	if w.stock {
		spans = withStockSpans(spans)
	}
	for i := range spans {
		spans[i].Start -= spans[i].Start % int64(*clock)
		spans[i].End -= spans[i].End % int64(*clock)
	}
	var ring []ptrace.Traces
	for chunk := range slices.Chunk(spans, batchSize) {
		td := spantest.Batch(chunk...)
		spantest.Each(td, func(s ptrace.Span) {
			for _, key := range w.attributes {
				s.Attributes().PutStr(key, "value")
			}
		})
		if w.stock {
			td = asStock(td)
		}
		ring = append(ring, ptrace.NewTraces())
		td.CopyTo(ring[len(ring)-1]) // lays it out in memory as a decoder would
	}
	next := 0
	return func() ptrace.Traces {
		td := ring[next%len(ring)]
		next++
		if next > 1 {
			spantest.Renew(ring[(next-2)%len(ring)], lap)
		}
		switch {
		case copies:
			out := ptrace.NewTraces()
			td.CopyTo(out)
			return out
		case w.cached:
			spantest.Each(td, touch)
		}
		return td
	}
}

func touch(s ptrace.Span) {
	touched := last(s.Name()) + int(s.Status().Code()) + int(s.Kind()) + int(s.ParentSpanID()[7])
	for key, v := range s.Attributes().All() {
		touched += last(key) + last(v.Str())
	}
	runtime.KeepAlive(touched) // or the reads would be optimised away
}

func last(text string) int {
	if text == "" {
		return 0
	}
	return int(text[len(text)-1])
}
