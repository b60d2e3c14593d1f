//go:build linux || darwin

package main

import (
	"maps"
	"slices"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/testkit/spantest"
)

// stockSpan is a kind of span that the lab's Node servers record, with express and a pg Pool.
type stockSpan struct {
	library, name string
	attributes    map[string]any
}

// stockSpans are found by a span's peer, which [withStockSpans] sets for that purpose.
var stockSpans = map[string]stockSpan{
	"": {"http", "GET /x", map[string]any{
		"http.request.method": "GET", "url.scheme": "http", "url.path": "/x", "http.route": "/x", "http.response.status_code": 200,
		"server.address": "127.0.0.1", "server.port": 8080, "client.address": "127.0.0.1",
		"network.peer.address": "127.0.0.1", "network.peer.port": 42364, "network.protocol.version": "1.1",
	}},
	"app": {"http", "GET", map[string]any{
		"http.request.method": "GET", "url.full": "http://app:8080/x", "http.response.status_code": 200, "server.address": "app", "server.port": 8080,
		"network.peer.address": "127.0.0.1", "network.peer.port": 8080, "network.protocol.version": "1.1",
	}},
	"db": {"pg", "pg.query:SELECT shop", map[string]any{
		"db.system.name": "postgresql", "db.namespace": "shop", "db.query.text": "SELECT pg_sleep($1)", "server.address": "db", "server.port": 5432,
	}},
	"pool": {"pg", "pg-pool.connect", map[string]any{
		"db.system.name": "postgresql", "db.namespace": "shop", "db.postgresql.idle.timeout.millis": 10000, "server.address": "db", "server.port": 5432,
	}},
	"middleware": {"router", "middleware - patched", map[string]any{
		"router.name": "patched", "router.version": "2.3.0", "router.type": "middleware", "http.route": "/x",
	}},
	"route": {"router", "request handler - /x", map[string]any{
		"router.name": "<anonymous>", "router.version": "2.3.0", "router.type": "request_handler", "http.route": "/x",
	}},
	"handler": {"express", "request handler", map[string]any{"express.name": "/x", "express.type": "request_handler", "http.route": "/x"}},
}

var stockResource = map[string]any{
	"process.pid": 4711, "process.runtime.version": "20.19.2", "process.runtime.name": "nodejs", "process.runtime.description": "Node.js",
	"os.type": "linux", "host.name": "host-a", "host.arch": "amd64",
	"telemetry.sdk.language": "nodejs", "telemetry.sdk.name": "opentelemetry", "telemetry.sdk.version": "2.2.0",
}

// withStockSpans adds express's three spans inside each request, and the wait for a connection before each query.
func withStockSpans(spans []spantest.Span) []spantest.Span {
	for _, s := range spans {
		switch {
		case s.Kind == span.Server:
			for _, step := range []string{"middleware", "route", "handler"} {
				s.Parent, s.ID, s.Kind, s.Peer = s.ID, s.ID+1, span.Internal, step
				s.Start, s.End = s.Start+1, s.End-1
				spans = append(spans, s)
			}
		case s.Peer == "db":
			s.ID, s.Peer, s.Start, s.End = s.ID+1, "pool", s.Start-1, s.Start
			spans = append(spans, s)
		}
	}
	spantest.SortByEnd(spans)
	return spans
}

// asStock gives a batch's spans their scopes, names and attributes.
func asStock(td ptrace.Traces) ptrace.Traces {
	const knownLocal, knownRemote = 0x101, 0x301
	out := ptrace.NewTraces()
	for _, from := range td.ResourceSpans().All() {
		rs := out.ResourceSpans().AppendEmpty()
		put(rs.Resource().Attributes(), stockResource)
		put(rs.Resource().Attributes(), from.Resource().Attributes().AsRaw())
		scopes := map[string]ptrace.ScopeSpans{}
		for _, s := range from.ScopeSpans().At(0).Spans().All() {
			peer, _ := s.Attributes().AsRaw()["server.address"].(string)
			kind := stockSpans[peer]
			if _, ok := scopes[kind.library]; !ok {
				scopes[kind.library] = rs.ScopeSpans().AppendEmpty()
				scopes[kind.library].Scope().SetName("@opentelemetry/instrumentation-" + kind.library)
			}
			// A decoder gives each span strings of its own, which take longer to compare.
			s.SetName(strings.Clone(kind.name))
			s.Attributes().Clear()
			put(s.Attributes(), kind.attributes)
			s.SetFlags(knownLocal)
			if s.Kind() == ptrace.SpanKindServer && !s.ParentSpanID().IsEmpty() {
				s.SetFlags(knownRemote)
			}
			s.CopyTo(scopes[kind.library].Spans().AppendEmpty())
		}
	}
	return out
}

func put(into pcommon.Map, attributes map[string]any) {
	for _, key := range slices.Sorted(maps.Keys(attributes)) {
		value := attributes[key]
		if text, ok := value.(string); ok {
			value = strings.Clone(text)
		}
		check(into.PutEmpty(strings.Clone(key)).FromRaw(value))
	}
}
