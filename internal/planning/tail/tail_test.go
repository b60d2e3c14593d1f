package tail

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/whatif"
)

func tier(name string, workers int, service float64, edges ...whatif.Edge) whatif.Tier {
	return whatif.Tier{Name: name, Instances: 1, Workers: workers, Service: service, CV: 1, CallScale: 1, Edges: edges}
}

func system(rate float64, tiers ...whatif.Tier) whatif.System {
	tiers[0].EntryRate = rate
	return whatif.System{Tiers: tiers}
}

func predict(t *testing.T, s whatif.System) (Answer, []string) {
	a, notes, err := (&Simulator{Base: s}).Predict(t.Context(), whatif.Change{})
	require.NoError(t, err)
	return a, notes
}

// The time in an M/M/1 queue is exponential, with the rate μ − λ.
func TestPercentilesOfOneQueue(t *testing.T) {
	a, notes := predict(t, system(50, tier("db", 1, 0.01)))
	assert.Empty(t, notes)
	for i, latency := range a.Percentiles.list() {
		assert.InEpsilon(t, -math.Log(1-shares[i])/50, *latency, 0.05)
	}
}

func TestLatencyFollowsTheCalls(t *testing.T) {
	constant := func(name string, service float64, edges ...whatif.Edge) whatif.Tier {
		t := tier(name, 0, service, edges...)
		t.CV = 0
		return t
	}
	s := system(10,
		constant("web", 1, whatif.Edge{To: 1, Visits: 2}, whatif.Edge{To: 2, Kind: whatif.Message, Visits: 1}, whatif.Edge{To: 3, Kind: whatif.Forward, Visits: 1}),
		constant("db", 2), tier("mail", 1, 5), constant("log", 4))
	s.Tiers[1].Network = 0.5
	a, _ := predict(t, s)
	assert.InEpsilon(t, 1+2*2.5+4, *a.Percentiles.P50, 0.002, "the saturated consumer adds nothing")
	s.Tiers[0].Overlap, s.Tiers[0].CallScale = 0.9, 2
	a, _ = predict(t, s)
	assert.InEpsilon(t, 1+2*2.5+4, *a.Percentiles.P50, 0.002)

	s = system(10, constant("api", 1))
	s.Tiers[0].Operations = whatif.Normalized([]whatif.Operation{{Share: 97, Scale: 1}, {Share: 3, Scale: 101}})
	a, _ = predict(t, s)
	assert.InEpsilon(t, 0.25, *a.Percentiles.P95, 0.01)
	assert.InEpsilon(t, 25.25, *a.Percentiles.P99, 0.01)
}

func TestWaitsAreScaledToFittedBursts(t *testing.T) {
	s := system(20, tier("web", 0, 1e-9, whatif.Edge{To: 1, Visits: 1}), tier("db", 1, 0.01))
	s.Tiers[1].ArrivalCV = new(2.0)
	busier, err := s.With(whatif.Change{Traffic: 1.25})
	require.NoError(t, err)
	means, err := busier.Means()
	require.NoError(t, err)
	got, err := (&Simulator{Base: s}).simulate(t.Context(), busier, false, (*sample).precise)
	require.NoError(t, err)
	var sum float64
	for _, latency := range got.sorted {
		sum += latency
	}
	assert.InEpsilon(t, *means.Latency, sum/float64(len(got.sorted)), 0.05)
}

func TestNoPercentilesWithoutASteadyStateOrForAHugeSystem(t *testing.T) {
	a, _ := predict(t, system(101, tier("db", 1, 0.01)))
	assert.Nil(t, a.Percentiles)
	a, notes := predict(t, system(1e7, tier("db", 0, 1)))
	assert.Nil(t, a.Percentiles)
	assert.Equal(t, []string{"There are no percentiles: the system is too large to simulate."}, notes)
}

func TestCheckAgainstTheCapture(t *testing.T) {
	s := system(30, tier("db", 1, 0.01))
	s.Observed = &whatif.Observed{Seconds: 600, Latency: report.Latency{Requests: 18000, P50: new(math.Ln2 / 70), P99: new(math.Log(100) / 70)}}
	a, notes := predict(t, s)
	assert.True(t, a.Check.Agrees, notes)

	s.Tiers[0].WaitsOutside = true
	a, notes = predict(t, s)
	assert.InEpsilon(t, math.Log(100)/100, *a.Check.Predicted.P99, 0.05, "spans show only the work")
	assert.False(t, a.Check.Agrees)
	assert.Contains(t, notes[0], "but the capture had p50 9.90 ms, p99 65.8 ms")
}

func TestMostTrafficThatMeetsAnObjective(t *testing.T) {
	plan := func(s whatif.System, text string) *Plan {
		o, err := ParseObjective(text)
		require.NoError(t, err)
		p, err := (&Simulator{Base: s}).Plan(t.Context(), whatif.Change{}, []Objective{o})
		require.NoError(t, err)
		return p
	}
	p := plan(system(20, tier("db", 1, 0.01)), "p90 < 40ms")
	assert.True(t, p.Met)
	assert.InEpsilon(t, 100-math.Log(10)/0.04, *p.MaxRate, 0.05)

	p = plan(system(20, tier("db", 1, 0.01)), "p99<20ms")
	assert.Zero(t, *p.MaxRate)
	assert.Nil(t, p.Add)
	assert.Nil(t, plan(system(20, tier("db", 0, 0.01)), "p99<1s").MaxRate)

	unsplit := system(20, tier("db", 0, 0.01))
	unsplit.Tiers[0].Limit = whatif.Unsplit
	p = plan(unsplit, "p99<20ms")
	assert.Nil(t, p.MaxRate)
	assert.Contains(t, p.Summary, "what would meet it is unknown")

	for _, bad := range []string{"p99", "p99<300", "p100<1s", "p5<1s", "p99>1s", "mean<1s", "p99<-1s"} {
		_, err := ParseObjective(bad)
		assert.Error(t, err, bad)
	}
}

func TestNoCheaperAllocationMeetsTheObjective(t *testing.T) {
	s := system(200, tier("app", 2, 0.004, whatif.Edge{To: 1, Visits: 1}), tier("db", 1, 0.011))
	s.Tiers[0].Held = true
	p := planner{&Simulator{Base: s}, s, []Objective{{0.9, 0.036}}}
	additions, err := p.fewestWorkers(t.Context())
	require.NoError(t, err)
	require.Len(t, additions, 2)
	total := additions[0].Workers + additions[1].Workers
	for app := range total {
		met, err := p.meets(t.Context(), whatif.Change{Tiers: map[string]whatif.TierChange{"app": {AddWorkers: app}, "db": {AddWorkers: total - 1 - app}}})
		require.NoError(t, err)
		assert.False(t, met, "%d and %d would do, in place of %v", app, total-1-app, additions)
	}
}

func BenchmarkPredict(b *testing.B) {
	s := system(80, tier("app", 8, 0.004, whatif.Edge{To: 1, Visits: 1}), tier("db", 1, 0.01))
	for b.Loop() {
		_, _, _ = (&Simulator{Base: s}).Predict(b.Context(), whatif.Change{})
	}
}
