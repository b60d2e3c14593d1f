package offline

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/sampling/intake"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/internal/testkit/workload"
)

func TestFindsTheTruth(t *testing.T) {
	for _, probability := range []float64{share, 1} {
		r := analyze(t, file(t, calm().spans), func(cfg *Config) { cfg.Sampling.Probability = probability })
		calm().assertTrue(t, r, "web", "db")
		require.NotNil(t, r.Bottleneck)
		assert.Equal(t, "db", r.Bottleneck.Tier)
		assert.InEpsilon(t, probability*float64(calm().Truth("db", 0, 0).Visits), tier(t, r, "db").Inference.Samples, 0.2)
		assert.Empty(t, r.Warnings)
	}
}

// This covers backlogs and roots that come late: in a file, both are only another order.
func TestOrderOfSpansDoesNotMatter(t *testing.T) {
	spans := slices.Clone(calm().spans)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(spans), func(i, j int) { spans[i], spans[j] = spans[j], spans[i] })
	assertAsCalm(t, analyze(t, file(t, spans)))
}

func TestStampsAreThoseOfALiveSampler(t *testing.T) {
	cfg := intake.DefaultConfig()
	cfg.Count.Source, cfg.Keep = source, consistent.Config{Probability: share}
	in, err := intake.New[span.Span](cfg)
	require.NoError(t, err)
	for _, s := range calm().spans {
		origin, raw := in.From(span.Process{Tier: s.Tier, Instance: s.Instance}, s.Trace, time.Unix(0, s.End)), s.Raw()
		if in.Offer(&origin, &raw) == intake.Kept {
			in.Hold(&origin, &raw, s.Span)
		}
	}
	in.Flush()
	var live []span.Span
	for released := range in.Take() {
		released.Handle.Stamp, err = stamp.Decode(released.Stamp)
		require.NoError(t, err)
		live = append(live, released.Handle)
	}

	byID := func(spans []span.Span) map[span.ID]span.Span {
		m := map[span.ID]span.Span{}
		for _, s := range spans {
			// Which stamp carries these depends on when the instances are swept.
			s.Stamp.Totals, s.Stamp.Excerpts = nil, nil
			m[s.ID] = s
		}
		require.Len(t, m, len(spans))
		return m
	}
	offline := record(t, file(t, calm().spans), share)
	require.NotEmpty(t, live)
	assert.Equal(t, byID(live), byID(offline.spans))
	assert.Zero(t, offline.late)
	assert.Greater(t, offline.watermark, workload.Epoch.Add(runLength/2).UnixNano(), "the engine must be able to let go as it goes")
}

// withStamps is an edit that stamps spans by their ids.
func withStamps(stamps map[span.ID]string) func(pcommon.Map, ptrace.Span) {
	return func(_ pcommon.Map, s ptrace.Span) {
		id := s.SpanID()
		if text, ok := stamps[span.ID(binary.BigEndian.Uint64(id[:]))]; ok {
			s.Attributes().PutStr(stamp.Attribute, text)
		}
	}
}

func TestStampedSpansPassStraightToTheEngine(t *testing.T) {
	stamps := map[span.ID]string{}
	for _, s := range record(t, file(t, calm().spans), share).spans {
		stamps[s.ID] = stamp.Encode(&s.Stamp)
	}
	kept := slices.DeleteFunc(slices.Clone(calm().spans), func(s workload.Span) bool { return stamps[s.ID] == "" })

	t.Run("the kept spans alone", func(t *testing.T) {
		r := analyze(t, file(t, kept, withStamps(stamps)), func(cfg *Config) { cfg.Sampling.Probability = 0.01 })
		assertAsCalm(t, r)
		assert.Contains(t, warnings(r), "not sampled or counted again")
	})
	t.Run("among those that the stamps have counted", func(t *testing.T) {
		r := analyze(t, file(t, calm().spans, withStamps(stamps)), everyTrace)
		assertAsCalm(t, r)
		assert.Contains(t, warnings(r), "without a stamp left out")
	})
	t.Run("damaged", func(t *testing.T) {
		_, err := tryAnalyze(t, file(t, kept[:3], func(_ pcommon.Map, s ptrace.Span) { s.Attributes().PutStr(stamp.Attribute, "9:abc") }))
		assert.ErrorContains(t, err, `3 spans set aside as unusable (stamp has version "9"`)
	})
}

func between(t *testing.T, from, to string) func(*Config) {
	return func(cfg *Config) {
		require.NoError(t, cfg.From.Set(from))
		require.NoError(t, cfg.To.Set(to))
	}
}

func TestFromAndTo(t *testing.T) {
	system := shop()
	system.Rate, system.Changes = 20, []workload.Change{{At: 10 * time.Second, Rate: 50}, {At: 20 * time.Second, Rate: 20}}
	run := simulate(system, runLength)
	content := file(t, run.spans)

	r := analyze(t, content, between(t, "10:00:10", "10:00:20"))
	assert.Equal(t, workload.Epoch.Add(10*time.Second), r.Start)
	assert.Equal(t, workload.Epoch.Add(20*time.Second), r.End)
	assert.InEpsilon(t, run.Truth("db", 10*time.Second, 20*time.Second).Rate, tier(t, r, "db").Rate, 0.1)

	for message, option := range map[string]func(*Config){
		"--from is 2026-01-05T11:00:00Z, but the input runs from 2026-01-05T10:00:00Z": between(t, "11:00", "12:00"),
		"--to is 2026-01-05T09:30:00Z, but the input runs":                             between(t, "09:00", "09:30"),
		"which is not after --from":                                                    between(t, "20s", "10s"),
	} {
		_, err := tryAnalyze(t, content, option)
		assert.ErrorContains(t, err, message)
	}
}

func TestBound(t *testing.T) {
	start := time.Date(2026, 1, 5, 23, 50, 0, 0, time.UTC)
	for text, after := range map[string]time.Duration{
		"2m": 2 * time.Minute, "-5m": 15 * time.Minute,
		"23:55": 5 * time.Minute, "00:05:30": 930 * time.Second, "01:05+01:00": 15 * time.Minute,
		"2026-01-05T23:51:00Z": time.Minute, "2026-01-05 23:51:00 UTC": time.Minute, "2026-01-06T00:51+01:00": time.Minute,
		"2026-01-06": 10 * time.Minute, "1767657060": time.Minute,
	} {
		var b Bound
		require.NoError(t, b.Set(text))
		assert.Equal(t, start.Add(after), b.within(start, start.Add(20*time.Minute)), text)
	}
	for _, text := range []string{"", "5", "yesterday", "01/02/2026", "25:00"} {
		assert.Error(t, new(Bound).Set(text), text)
	}
}

func TestTinyInputListsItsTiersAndSaysSo(t *testing.T) {
	r := analyze(t, file(t, calm().spans[:3]), everyTrace)
	assert.Equal(t, []string{"db", "web"}, tierNames(r))
	assert.Nil(t, r.Bottleneck)
	assert.Nil(t, r.Tiers[0].Wait)
	assert.Contains(t, r.Tiers[0].Note, "little")

	r = analyze(t, file(t, calm().spans[:3]), func(cfg *Config) { cfg.Sampling.Probability = 1e-9 })
	assert.Contains(t, warnings(r), "no trace was sampled")
}

func TestNames(t *testing.T) {
	r := analyze(t, []byte(`trace,span,parent,pod,team,start_ms,end_ms
1,1,,cart-7d9c5b8f6d-x2x4z,Sales,1,9
2,1,,cart-7d9c5b8f6d-qq7bw,Sales,2,9
3,1,,store-2,sales,3,9
`), everyTrace, func(cfg *Config) { cfg.Engine.Tiers = map[string]engine.Declared{"crat": {Workers: 2}} })
	assert.Equal(t, []string{"cart", "store"}, tierNames(r))
	assert.Len(t, r.Tiers[0].Instances, 2)
	assert.Contains(t, warnings(r), `tier "crat" was declared`)

	r = analyze(t, []byte("trace,span,parent,team,start_ms,end_ms\n1,1,,Sales,1,9\n2,1,,sales,3,9\n"), everyTrace,
		func(cfg *Config) { cfg.Naming.Tier = []string{"team"} })
	assert.Equal(t, []string{"Sales", "sales"}, tierNames(r))
	assert.Contains(t, warnings(r), "spelled almost alike")
}
