package otlpspan_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/config"
	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/otlpspan"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

// A reader recalls what earlier spans meant, and that must never change what a span means.
func TestASpanMeansTheSameAfterAnyOthers(t *testing.T) {
	values := map[string][]any{
		"http.response.status_code":           {200, 503, 0, "500", 101.0},
		"server.address":                      {"a", "db1", "db2", "data-1.internal.example", "data-2.internal.example", ""},
		"server.port":                         {5432, 5433},
		"client.address":                      {"db1"},
		"db.system":                           {"redis", "mysql"},
		"db.operation":                        {"GET", "BLPOP"},
		"http.route":                          {"/a", "/b"},
		"http.request.header.accept":          {[]any{"text/event-stream"}, []any{"text/html"}},
		"http.request.header.x-request-start": {"t=1700000000.5"},
		"network.local.address":               {"10.0.0.1", "10.0.0.2"},
		"component":                           {"proxy"},
		stamp.Attribute:                       {"2:x"},
	}
	type result struct {
		span.Raw
		origin  span.Process
		rule    string
		stamped bool
	}
	process := otlpspan.NewReader(&naming).Process(ptrace.NewResourceSpans())
	read := func(r *otlpspan.Reader, p meaning.Process, s ptrace.Span) (got result) {
		r.Enter(&p, "")
		got.stamped = r.Read(s, &got.Raw)
		got.origin, got.rule = r.Origin(&p), r.Rule()
		return got
	}
	testtool.Check(t, func(t *rapid.T) {
		used := otlpspan.NewReader(&naming)
		keys := rapid.SliceOfN(rapid.SampledFrom(slices.Sorted(maps.Keys(values))), 0, 3).Draw(t, "keys")
		for range 20 {
			s := ptrace.NewSpan()
			s.SetName(rapid.SampledFrom([]string{"GET", "GET /a", "GET /b", "BLPOP", "pg-pool.connect"}).Draw(t, "name"))
			s.SetKind(rapid.SampledFrom([]ptrace.SpanKind{ptrace.SpanKindServer, ptrace.SpanKindClient, ptrace.SpanKindInternal}).Draw(t, "kind"))
			s.SetStartTimestamp(rapid.SampledFrom([]pcommon.Timestamp{1700000001e9, 1800000000e9}).Draw(t, "start"))
			s.Status().SetCode(rapid.SampledFrom([]ptrace.StatusCode{0, 0, ptrace.StatusCodeError}).Draw(t, "status"))
			for _, key := range keys {
				require.NoError(t, s.Attributes().PutEmpty(key).FromRaw(rapid.SampledFrom(values[key]).Draw(t, key)))
			}
			require.Equal(t, read(otlpspan.NewReader(&naming), process, s), read(used, process, s))
		}
	})
}

func TestTextsThatDifferInOneLetterOrInLengthAreToldApart(t *testing.T) {
	for n := 1; n <= 60; n++ {
		text := strings.Repeat("1", n)
		others := []string{text + "1"}
		for i := range n {
			others = append(others, text[:i]+"0"+text[i+1:])
		}
		withRule := config.DefaultNaming()
		withRule.Rules = []config.Rule{{Name: "mine", Role: "ignore", Match: config.Match{Span: text, Attributes: map[string]string{"app.key." + text: text}}}}
		r := otlpspan.NewReader(&withRule)
		role := func(name, key, value string) span.Role {
			s := ptrace.NewSpan()
			s.SetName(name)
			s.Attributes().PutStr("app.key."+key, value)
			var raw span.Raw
			r.Read(s, &raw)
			return raw.Role
		}
		for _, other := range others {
			require.Equal(t, span.Ignore, role(text, text, text))
			require.Equal(t, span.Ignore, role(text, text, text))
			require.Equal(t, span.ByKind, role(other, text, text), "name %s", other)
			require.Equal(t, span.ByKind, role(text, other, text), "key %s", other)
			require.Equal(t, span.ByKind, role(text, text, other), "value %s", other)
		}
	}
}
