package consistent_test

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/sampling"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/testkit/spantest"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

const traces = 40_000

func newSampler(t require.TestingT, cfg consistent.Config) *consistent.Sampler {
	s, err := consistent.New(cfg)
	require.NoError(t, err)
	return s
}

// assertShare allows four standard deviations of a binomial count.
func assertShare(t *testing.T, p float64, kept, of int) {
	t.Helper()
	assert.InDelta(t, p*float64(of), kept, 4*math.Sqrt(p*(1-p)*float64(of)))
}

// withRandomness returns a root span whose trace id ends in the given 56 bits.
func withRandomness(r uint64) (s span.Raw) {
	binary.BigEndian.PutUint64(s.Trace[8:], r)
	return s
}

func TestShares(t *testing.T) {
	for _, p := range []float64{0.001, 0.01, 0.3, 1} {
		s, rng, kept := newSampler(t, consistent.Config{Probability: p}), rand.New(rand.NewPCG(1, 2)), 0
		for range traces {
			if s.Decide("web", &span.Raw{Trace: spantest.TraceID(rng)}).Keep {
				kept++
			}
		}
		assertShare(t, p, kept, traces)
		assert.InEpsilon(t, p, s.Decide("web", &span.Raw{}).Probability(), 1e-4)
		assert.Empty(t, s.Warnings())
	}
}

func TestNewRefusesWhatIsNoShare(t *testing.T) {
	for _, cfg := range []consistent.Config{{}, {Probability: 1.5}, {Probability: math.NaN()}, {Probability: 1, Upstream: -1}} {
		_, err := consistent.New(cfg)
		assert.ErrorContains(t, err, "probability")
	}
}

func TestTraceState(t *testing.T) {
	const top = 1<<56 - 1
	for _, c := range []struct {
		name, in, out string
		random        uint64
		weight        float64
		warns         bool
	}{
		{"unmarked", "", "ot=th:c", 0xc0 << 48, 1, false},
		{"just below the threshold", "", "", 0xc0<<48 - 1, 1, false},
		{"milder upstream", "a=1, ot=th:8;x:y,b=2", "ot=th:c;x:y,a=1,b=2", top, 2, false},
		{"stricter upstream", "ot=th:f", "ot=th:f", top, 16, false},
		{"explicit randomness keeps", "ot=rv:ffffffffffffff", "ot=rv:ffffffffffffff;th:c", 0, 1, false},
		{"explicit randomness drops", "ot=rv:00000000000001", "", top, 1, false},
		{"threshold that the trace fails", "ot=th:f", "ot=th:c", 0xd0 << 48, 1, true},
		{"malformed", "ot=th:zz,a=1", "ot=th:c,a=1", top, 1, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, sp := newSampler(t, consistent.Config{Probability: 0.25}), withRandomness(c.random)
			sp.TraceState = c.in
			d := s.Decide("web", &sp)
			assert.Equal(t, c.weight, d.Weight)
			assert.Equal(t, c.warns, len(s.Warnings()) > 0)
			if assert.Equal(t, c.out != "", d.Keep) && d.Keep {
				assert.Equal(t, c.out, d.TraceState(c.in))
			}
		})
	}
}

// What is written must make any consistent sampler after us see what we did.
func TestWrittenStateIsConsistent(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		share := rapid.Float64Range(0.05, 1)
		s := newSampler(t, consistent.Config{Probability: share.Draw(t, "p"), Upstream: rapid.OneOf(share, rapid.Just(1.0)).Draw(t, "upstream")})
		sp := span.Raw{Trace: spantest.TraceID(rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)))}
		d := s.Decide("web", &sp)
		state, err := sampling.NewW3CTraceState(d.TraceState(""))
		require.NoError(t, err)
		random, explicit := state.OTelValue().RValueRandomness()
		if !explicit {
			random = sampling.TraceIDToRandomness([16]byte(sp.Trace))
		}
		threshold, _ := state.OTelValue().TValueThreshold()
		require.Equal(t, d.Keep, threshold.ShouldSample(random))
		require.Equal(t, d.Probability(), threshold.Probability())
	})
}

func FuzzTraceState(f *testing.F) {
	f.Add("a=1,ot=th:8;rv:ffffffffffffff;x:y")
	f.Add("ot=;;,ot=th")
	f.Fuzz(func(t *testing.T, text string) {
		s, sp := newSampler(t, consistent.Config{Probability: 0.25}), withRandomness(1<<56-1)
		sp.TraceState = text
		d := s.Decide("web", &sp)
		require.True(t, d.Weight >= 1 && !math.IsInf(d.Weight, 0))
		if d.Keep {
			sp.TraceState = d.TraceState(text)
			again := s.Decide("web", &sp)
			require.True(t, again.Keep)
			require.InEpsilon(t, 1/d.Probability(), again.Weight, 1e-9)
		}
	})
}

func TestInputSampledUpstream(t *testing.T) {
	const upstream, ours = 0.25, 0.05
	// Older samplers keep the traces with low ids, and OpenTelemetry's those with high ones.
	low := func(rng *rand.Rand) span.Raw { return withRandomness(rng.Uint64N(1 << 54)) }
	marked := func(rng *rand.Rand) span.Raw {
		s := withRandomness(3<<54 + rng.Uint64N(1<<54))
		s.TraceState = "ot=th:c"
		return s
	}
	for name, c := range map[string]struct {
		declared float64
		root     func(*rand.Rand) span.Raw
	}{
		"ot=th":    {0, marked},
		"declared": {upstream, low},
		"jaeger": {0, func(rng *rand.Rand) span.Raw {
			s := low(rng)
			s.JaegerShare = upstream
			return s
		}},
		"mixed": {upstream, func(rng *rand.Rand) span.Raw { return []func(*rand.Rand) span.Raw{low, marked}[rng.IntN(2)](rng) }},
	} {
		t.Run(name, func(t *testing.T) {
			s, rng, kept := newSampler(t, consistent.Config{Probability: ours, Upstream: c.declared}), rand.New(rand.NewPCG(3, 4)), 0
			for i := range traces / 4 {
				root := c.root(rng)
				child := span.Raw{Trace: root.Trace, Parent: 1, TraceState: root.TraceState}
				first, second := s.Decide("app", &child), s.Decide("web", &root)
				// Jaeger's share is learnt from the first root, and whom it applies to from the second.
				if i > 1 && (first != second || first.Weight != 1/upstream) {
					t.Fatalf("trace %d: %+v for the child, and %+v for the root", i, first, second)
				}
				if second.Keep {
					kept++
				}
			}
			assertShare(t, ours/upstream, kept, traces/4)
			assert.Empty(t, s.Warnings())
		})
	}
}

func TestOddTraceIDs(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for name, c := range map[string]struct {
		id    func(i int) span.TraceID
		warns bool
	}{
		"sequential":  {func(i int) span.TraceID { return withRandomness(uint64(i)).Trace }, true},
		"zero-padded": {func(int) span.TraceID { return withRandomness(rng.Uint64()).Trace }, false},
		"uuid": {func(int) span.TraceID {
			id := spantest.TraceID(rng)
			id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
			return id
		}, false},
		"padded on the right": {func(int) span.TraceID {
			id := spantest.TraceID(rng)
			clear(id[8:])
			return id
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			s, kept := newSampler(t, consistent.Config{Probability: 0.01}), 0
			for i := range traces {
				if s.Decide("web", &span.Raw{Trace: c.id(i)}).Keep {
					kept++
				}
			}
			if c.warns {
				require.Len(t, s.Warnings(), 1)
				assert.Contains(t, s.Warnings()[0], "trace ids are not random")
			} else {
				assert.Empty(t, s.Warnings())
				assertShare(t, 0.01, kept, traces)
			}
		})
	}
}

func TestFloor(t *testing.T) {
	s := newSampler(t, consistent.Config{Probability: 0.01, Floor: 20})
	probability := func(tier, peer string, start time.Duration) float64 {
		return s.Decide(tier, &span.Raw{Kind: span.Client, Peer: peer, Start: spantest.At(start)}).Probability()
	}
	// A floor changes only once a span has shown where the tier is in time.
	setRates := func(quiet float64, now time.Duration) {
		for range 2 {
			s.SetRates(map[string]float64{"busy": 1000, "quiet": quiet}, map[string]float64{"cache": 0.1})
			probability("quiet", "cache", now)
		}
	}
	setRates(5, time.Minute)
	assert.InEpsilon(t, 0.01, probability("busy", "", 61*time.Second), 1e-3)
	assert.InEpsilon(t, 0.08, probability("quiet", "", 61*time.Second), 1e-3, "24 a minute")
	assert.InEpsilon(t, 1, probability("busy", "cache", 61*time.Second), 1e-3)
	assert.InEpsilon(t, 0.01, probability("quiet", "", 11*time.Second), 1e-3, "a slow root gets the threshold of its start")

	setRates(9, 2*time.Minute)
	assert.InEpsilon(t, 0.08, probability("quiet", "", 121*time.Second), 1e-3, "too close to the floor to step down")
	setRates(1000, 3*time.Minute)
	assert.InEpsilon(t, 0.01, probability("quiet", "", 181*time.Second), 1e-3)
	assert.InEpsilon(t, 0.08, probability("quiet", "", 100*time.Second), 1e-3)
}

func TestDropsAgreesWithDecide(t *testing.T) {
	for name, c := range map[string]struct {
		upstream float64
		halfway  func(*consistent.Sampler)
		shortcut bool // after halfway
	}{
		"plain":            {halfway: func(*consistent.Sampler) {}, shortcut: true},
		"sampled upstream": {upstream: 0.5, halfway: func(*consistent.Sampler) {}},
		"Jaeger turns up":  {halfway: func(s *consistent.Sampler) { s.Decide("web", &span.Raw{JaegerShare: 0.5}) }},
		"a floor is set":   {halfway: func(s *consistent.Sampler) { s.SetRates(map[string]float64{"web": 1}, nil) }},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := consistent.Config{Probability: 0.1, Upstream: c.upstream, Floor: 20}
			short, long, rng, dropped := newSampler(t, cfg), newSampler(t, cfg), rand.New(rand.NewPCG(1, 2)), 0
			for i := range traces {
				if i == traces/2 {
					c.halfway(short)
					c.halfway(long)
					dropped = 0
				}
				sp := span.Raw{Trace: spantest.TraceID(rng), Start: int64(1 + i)}
				if i%7 == 0 {
					sp.TraceState = "ot=th:8"
				}
				if want := long.Decide("web", &sp); short.Drops(&sp) {
					require.True(t, !want.Keep && want.Weight == 1)
					dropped++
				} else {
					require.Equal(t, want, short.Decide("web", &sp))
				}
			}
			assert.Equal(t, c.shortcut, dropped > 0)
		})
	}
}
