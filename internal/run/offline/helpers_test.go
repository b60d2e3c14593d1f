package offline

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/testkit/workload"
)

// shop is web, which never queues, calling db, whose one worker is 70% busy.
func shop() workload.System {
	return workload.System{Rate: 50, Tiers: []workload.Tier{
		{Name: "web", Work: 2 * time.Millisecond, CV: 0.5, Calls: []string{"db"}},
		{Name: "db", Workers: 1, Work: 14 * time.Millisecond, CV: 1, Network: 500 * time.Microsecond},
	}}
}

const (
	runLength = 30 * time.Second
	// share leaves about 300 of the shop's traces.
	share = 0.2
)

// simulation is a finished run. Its spans are shared, so tests change copies.
type simulation struct {
	*workload.Run
	spans []workload.Span
}

func simulate(system workload.System, length time.Duration) simulation {
	run := workload.New(system, 1, length)
	return simulation{run, slices.Collect(run.Spans())}
}

var calm = sync.OnceValue(func() simulation { return simulate(shop(), runLength) })

// changed returns the spans as change leaves them.
func (s simulation) changed(change func(*workload.Span)) []workload.Span {
	spans := slices.Clone(s.spans)
	for i := range spans {
		change(&spans[i])
	}
	return spans
}

// assertTrue checks the rate, wait and service of tiers against the truth.
func (s simulation) assertTrue(t *testing.T, r report.Report, tiers ...string) {
	t.Helper()
	for _, name := range tiers {
		got, truth := tier(t, r, name), s.Truth(name, 0, 0)
		require.NotNil(t, got.Wait, "%s: %s", name, got.Note)
		assert.InEpsilon(t, truth.Rate, got.Rate, 0.1, "%s rate", name)
		assert.InDelta(t, truth.Wait, got.Wait.Mean, 0.1*(truth.Wait+truth.Service), "%s wait", name)
		assert.InEpsilon(t, truth.Service, got.Service.Mean, 0.1, "%s service", name)
	}
}

// file returns spans as the file exporter writes them in protobuf. Edits see
// each span on its way.
func file(t *testing.T, spans []workload.Span, edits ...func(resource pcommon.Map, s ptrace.Span)) []byte {
	t.Helper()
	var out []byte
	for chunk := range slices.Chunk(spans, 512) {
		traces := workload.ToTraces(chunk)
		for _, resource := range traces.ResourceSpans().All() {
			for _, s := range resource.ScopeSpans().At(0).Spans().All() {
				for _, edit := range edits {
					edit(resource.Resource().Attributes(), s)
				}
			}
		}
		message, err := new(ptrace.ProtoMarshaler).MarshalTraces(traces)
		require.NoError(t, err)
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(message))), message...)
	}
	return out
}

func tryAnalyze(t *testing.T, content []byte, options ...func(*Config)) (report.Report, error) {
	cfg := DefaultConfig()
	cfg.Files.Stdin, cfg.Sampling.Probability = bytes.NewReader(content), share
	for _, option := range options {
		option(&cfg)
	}
	return Analyze(t.Context(), []string{tracefile.Stdin}, cfg)
}

var negative = regexp.MustCompile(`"(\w+)":-`)

// analyze also checks that no figure is NaN, infinite or negative.
func analyze(t *testing.T, content []byte, options ...func(*Config)) report.Report {
	t.Helper()
	r, err := tryAnalyze(t, content, options...)
	require.NoError(t, err)
	text, err := json.Marshal(r)
	require.NoError(t, err)
	for _, match := range negative.FindAllSubmatch(text, -1) {
		require.Regexp(t, "^clock_skew$|^log_", string(match[1]), "is negative")
	}
	return r
}

func everyTrace(cfg *Config) { cfg.Sampling.Probability = 1 }

var calmFindings *report.Report

// assertAsCalm checks that, warnings apart, r is exactly the report on the calm run.
func assertAsCalm(t *testing.T, r report.Report) {
	t.Helper()
	if calmFindings == nil {
		calmFindings = new(analyze(t, file(t, calm().spans)))
	}
	r.Warnings = calmFindings.Warnings
	assert.Equal(t, *calmFindings, r)
}

func tier(t *testing.T, r report.Report, name string) report.Tier {
	t.Helper()
	i := slices.Index(tierNames(r), name)
	require.GreaterOrEqual(t, i, 0, "no tier %q among %q", name, tierNames(r))
	return r.Tiers[i]
}

func tierNames(r report.Report) (names []string) {
	for _, t := range r.Tiers {
		names = append(names, t.Name)
	}
	return names
}

func warnings(r report.Report) string { return strings.Join(r.Warnings, "\n") }

// lone returns a server span that is a whole trace, starting some time after the epoch.
func lone(n uint64, tier string, at, length time.Duration) workload.Span {
	start := workload.Epoch.Add(at).UnixNano()
	s := span.Span{ID: 1, Kind: span.Server, Tier: tier, Instance: tier + "-0", Start: start, End: start + int64(length)}
	binary.BigEndian.PutUint64(s.Trace[:], n+1)
	binary.BigEndian.PutUint64(s.Trace[8:], s.Trace.Hash())
	return workload.Span{Span: s}
}

// recorder keeps the batches of a replay.
type recorder struct {
	spans     []span.Span
	watermark int64
	// late counts the spans that ended before a watermark which had passed.
	late int
}

// record returns what the engine would be given.
func record(t *testing.T, content []byte, probability float64) *recorder {
	t.Helper()
	cfg := DefaultConfig()
	cfg.Files.Stdin, cfg.Sampling.Probability = bytes.NewReader(content), probability
	spans, err := Load(t.Context(), []string{tracefile.Stdin}, cfg.Naming, cfg.Files)
	require.NoError(t, err)
	defer spans.Close()
	replay, err := spans.Replay(cfg.Sampling)
	require.NoError(t, err)
	r := new(recorder)
	for batch, err := range replay.Batches(t.Context()) {
		require.NoError(t, err)
		for _, s := range batch.Spans {
			if s.End < r.watermark {
				r.late++
			}
		}
		r.spans = append(r.spans, batch.Spans...)
		r.watermark = max(r.watermark, batch.Watermark)
	}
	return r
}
