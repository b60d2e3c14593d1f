package blame

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

func traffic(t byName, factor float64) {
	for _, tier := range t {
		tier.rate *= factor
	}
}

func TestWhatChanged(t *testing.T) {
	for name, c := range map[string]struct {
		change     func(byName)
		want, says string
	}{
		"nothing":                     {func(byName) {}, "search service", "make the work faster"},
		"a small tier slows":          {func(t byName) { t["ads"].service = 8 * ms }, "ads service work", "from 2.00 ms to 8.00 ms"},
		"a rise too slight":           {func(t byName) { t["search"].service *= 1.15 }, "search service", ""},
		"a rise that no user notices": {func(t byName) { t["tax"].service *= 3 }, "search service", ""},
		"slower work queues":          {func(t byName) { t["stock"].service, t["stock"].wait = 18*ms, 60*ms }, "stock wait work", "made its work slower"},
		"a queue for nothing":         {func(t byName) { t["stock"].wait = 200 * ms }, "stock wait capacity", "no more traffic or work"},
		"harmless load":               {func(t byName) { traffic(t, 1.5) }, "search service", ""},
		"load that queues": {func(t byName) {
			traffic(t, 3)
			t["stock"].wait = 34 * ms
		}, "stock wait traffic", "from 100 to 300 a second, and its wait went from 2.00 ms to 34.0 ms; 2 workers each in place of 1"},
		"a lost instance":             {func(t byName) { t["stock"].instances, t["stock"].wait = 1, 12*ms }, "stock wait capacity", "instances went from 2 to 1"},
		"more calls for each request": {func(t byName) { t["ads"].rate *= 10 }, "ads service traffic", "more often by each request"},
		"a slow path to a callee":     {func(t byName) { t["stock"].gaps = from(40*ms, "web", "cart") }, "stock network network", "The network to stock slowed"},
		"one slow link":               {func(t byName) { t["stock"].gaps["web"] = fakeGap{seconds: 40 * ms} }, "stock network network", "to stock from web"},
		"a slow way out": {func(t byName) {
			t["stock"].gaps["cart"], t["tax"].gaps = fakeGap{seconds: 40 * ms}, from(40*ms, "cart")
		}, "cart network network", "Calls from cart are delayed"},
		"a caller short of CPU": {func(t byName) {
			for _, callee := range []string{"search", "cart", "stock", "ads"} {
				t[callee].gaps["web"] = fakeGap{seconds: 60 * ms, uneven: true}
			}
		}, "web wait work", "check its CPU"},
		"failures pass up to the callers": {func(t byName) {
			t["tax"].errors, t["cart"].errors, t["web"].errors = 0.3, 0.3, 0.3
		}, "tax service errors", "from 0% to 30%"},
		"calls time out": {func(t byName) { t["tax"].errors, t["tax"].service = 1, 3 }, "tax service errors", "Calls to tax fail"},
		"overload that is shed": {func(t byName) {
			traffic(t, 4)
			t["stock"].wait, t["stock"].errors = 80*ms, 0.2
		}, "stock wait traffic", "20% of its requests fail or are refused"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTimeline(nil)
			l.run(3*time.Minute, shop()...)
			w := l.run(time.Minute, shopWith(c.change)...)
			assert.Equal(t, c.want, verdictOf(w))
			assert.Contains(t, w.Bottleneck.Diagnosis, c.says)
			if cause := w.Bottleneck.Cause; cause != nil {
				assert.Equal(t, cause.Trigger(), *w.Bottleneck.Trigger)
				assert.Len(t, l.Incidents(), 1)
			}
		})
	}
}

func TestALoneEdgeGoesByTheDirectionOfItsDelay(t *testing.T) {
	for want, gap := range map[string]fakeGap{
		"app": {seconds: 80 * ms, there: true},
		"db":  {seconds: 80 * ms},
	} {
		l, app, db := newTimeline(nil), fake{name: "app", rate: 20, service: 5 * ms}, fake{name: "db", rate: 20, service: 5 * ms, gaps: from(ms, "app")}
		l.run(2*time.Minute, app, db)
		db.gaps = map[string]fakeGap{"app": gap}
		assert.Equal(t, want+" network network", verdictOf(l.run(time.Minute, app, db)))
	}
}

func TestTheDelayOfACallToATierWithoutSpansCanBeTheCallers(t *testing.T) {
	system := func(db, way, back float64, callsTax bool) []fake {
		tiers := []fake{
			{name: "web", rate: 20, service: ms},
			{name: "app", rate: 20, service: 5 * ms, gaps: map[string]fakeGap{"web": {seconds: ms + back}}},
			{name: "db", rate: 20, service: db, adjust: func(t *report.Tier) {
				t.Instances, t.Callers, t.EntryRate = []report.Instance{{}}, []report.Caller{{Tier: "app", Rate: 20}}, 0
			}},
		}
		if callsTax {
			tiers = append(tiers, fake{name: "tax", rate: 20, service: ms, gaps: from(ms+way, "app")})
		}
		return tiers
	}
	for name, c := range map[string]struct {
		way, back float64
		callsTax  bool
		want      string
	}{
		"its other calls are late too": {way: 60 * ms, callsTax: true, want: "app network network"},
		"its answers are late too":     {back: 60 * ms, want: "app network network"},
		"its other calls are on time":  {callsTax: true, want: "db service work"},
		"nothing else is late":         {want: "db service work"},
	} {
		l := newTimeline(nil)
		l.run(2*time.Minute, system(5*ms, 0, 0, c.callsTax)...)
		assert.Equal(t, c.want, verdictOf(l.run(time.Minute, system(85*ms, c.way, c.back, c.callsTax)...)), name)
	}
}

func TestMixIsToldFromWork(t *testing.T) {
	api := func(heavyShare, light, heavy float64) fake {
		return fake{name: "api", rate: 100, service: (1-heavyShare)*light + heavyShare*heavy, adjust: func(t *report.Tier) {
			t.Operations = []report.Operation{
				{Name: "GET /light", Rate: 100 * (1 - heavyShare), Service: *exactly(light)},
				{Name: "GET /heavy", Rate: 100 * heavyShare, Service: *exactly(heavy)},
			}
		}}
	}
	for says, c := range map[string]struct {
		after fake
		cause report.Cause
	}{
		"GET /heavy went from 10% to 50%":       {api(0.5, 10*ms, 100*ms), report.CauseMix},
		"most of it in GET /light":              {api(0.1, 50*ms, 100*ms), report.CauseWork},
		"from 19.0 ms to 57.0 ms, so find what": {api(0.1, 30*ms, 300*ms), report.CauseWork},
	} {
		l := newTimeline(nil)
		l.run(2*time.Minute, api(0.1, 10*ms, 100*ms))
		b := l.run(time.Minute, c.after).Bottleneck
		assert.Equal(t, &c.cause, b.Cause)
		assert.Contains(t, b.Diagnosis, says)
	}
}

func TestANewInstancesFirstVisitsAreExcused(t *testing.T) {
	api := func(instance string, rate, service float64) fake {
		return fake{name: "api", rate: rate, service: service, adjust: func(t *report.Tier) {
			t.Instances = []report.Instance{{Name: instance, Rate: rate}}
		}}
	}
	for name, c := range map[string]struct {
		instance string
		rate     float64
		length   time.Duration
		want     int
	}{
		"a quiet tier warms up":       {"new", 0.1, 40 * time.Second, 0},
		"the same on an old instance": {"old", 0.1, 40 * time.Second, 1},
		"a quiet tier stays slow":     {"new", 0.1, 2 * time.Minute, 1},
		"a busy tier's bad deploy":    {"new", 50, stepLength, 1},
	} {
		l := newTimeline(nil)
		l.run(5*time.Minute, api("old", c.rate, 10*ms))
		l.run(c.length, api(c.instance, c.rate, 500*ms))
		assert.Len(t, l.Incidents(), c.want, name)
	}
}

func TestEvidenceDoesNotAddUpOverHours(t *testing.T) {
	for apart, want := range map[time.Duration]int{30 * time.Second: 1, 10 * time.Minute: 0} {
		j := newJumpy(1, 0.1)
		j.calm(10 * time.Minute)
		for range 12 {
			j.now = j.now.Add(apart)
			j.step(func(int, float64) float64 { return 1 })
		}
		assert.Len(t, j.Incidents(), want, apart)
	}
}

func TestOneLostCallIsNotAllCalls(t *testing.T) {
	l, api := newTimeline(nil), fake{name: "api", rate: 1, service: 10 * ms}
	l.run(5*time.Minute, api)
	l.now = l.now.Add(stepLength)
	w := window(l.now.Add(-time.Minute), l.now, []fake{api})
	w.Tiers[0].Steps[0].Rate, w.Tiers[0].Steps[0].ErrorRatio = 0.1, new(1.0)
	l.Judge.Judge(&w)
	assert.Empty(t, l.Incidents())
}

func TestOneSlowInstanceIsNamed(t *testing.T) {
	l := newTimeline(nil)
	l.run(2*time.Minute, fake{name: "api", rate: 90, service: 10 * ms})
	w := l.run(time.Minute, fake{name: "api", rate: 90, service: 20 * ms, adjust: func(t *report.Tier) {
		t.Instances = []report.Instance{{Name: "a", Service: exactly(10 * ms)}, {Name: "b", Service: exactly(40 * ms)}, {Name: "c", Service: exactly(10 * ms)}}
	}})
	assert.Contains(t, w.Bottleneck.Diagnosis, "40.0 ms at b, and 10.0 ms elsewhere")
}

func TestAFullPoolIsPutDownToWhatFilledIt(t *testing.T) {
	system := func(rate, db, wait float64) []fake {
		return []fake{
			{name: "app", rate: rate, wait: wait, service: 5 * ms, downstream: db, workers: 8},
			{name: "db", rate: rate, service: db, gaps: from(0, "app")},
		}
	}
	for want, after := range map[string][]fake{"db service work": system(100, 70*ms, 300*ms), "app wait traffic": system(300, 20*ms, 300*ms)} {
		l := newTimeline(nil)
		l.run(2*time.Minute, system(100, 20*ms, 0)...)
		assert.Equal(t, want, verdictOf(l.run(time.Minute, after...)))
	}
}

func TestASilentStallIsAnIncidentAtOnce(t *testing.T) {
	for kind, want := range map[report.SilenceKind]int{report.SilenceStall: 1, report.SilenceStopped: 0, report.SilenceExporter: 0} {
		l := newTimeline(nil)
		l.run(2*time.Minute, shop()...)
		since := l.now
		w := l.run(30*time.Second, shopWith(func(t byName) {
			t["stock"].adjust = func(t *report.Tier) { t.Silent, t.Rate, t.Silence = true, 0, &report.Silence{Kind: kind, Since: since} }
		})...)
		// A live engine judges a window again when a silence changes.
		l.Judge.Judge(&w)
		require.Len(t, l.Incidents(), want)
		if want > 0 {
			assert.Equal(t, "stock wait stall", verdictOf(w))
			assert.Contains(t, w.Bottleneck.Diagnosis, "no request for 30.0 s")
			assert.Equal(t, since, l.Incidents()[0].Start)
		}
	}
}

func TestAStallShowsInTheBacklogAfterIt(t *testing.T) {
	l, db := newTimeline(nil), fake{name: "db", rate: 20, wait: 4 * ms, service: 15 * ms, workers: 1}
	l.run(2*time.Minute, db)
	since := l.now
	l.now, db.wait = l.now.Add(40*time.Second), 30
	assert.Equal(t, "db wait stall", verdictOf(l.run(stepLength, db)))
	assert.Equal(t, since, l.Incidents()[0].Start)
}

func TestAStallIsPutDownToTheDeepestTierWithABacklog(t *testing.T) {
	app, db := fake{name: "app", rate: 20, service: 5 * ms, workers: 8}, fake{name: "db", rate: 20, service: 15 * ms, gaps: from(ms, "app")}
	l := newTimeline(nil)
	l.run(2*time.Minute, app, db)
	l.now, app.wait, db.wait = l.now.Add(30*time.Second), 20, 0.5
	assert.Equal(t, "db wait stall", verdictOf(l.run(stepLength, app, db)))
}

func TestAShortStallMustShowItsBacklog(t *testing.T) {
	for wait, want := range map[float64]int{10 * ms: 0, 2: 1} {
		l, db := newTimeline(nil), fake{name: "db", rate: 20, service: 15 * ms}
		l.run(2*time.Minute, db)
		db.adjust = func(t *report.Tier) {
			t.Own.Mean += wait
			t.Silence = &report.Silence{Kind: report.SilenceStall, Since: l.now.Add(-15 * time.Second), Until: new(l.now)}
		}
		l.run(stepLength, db)
		assert.Len(t, l.Incidents(), want, wait)
	}
}

func TestAPauseInTrafficIsNoStall(t *testing.T) {
	l, db := newTimeline(nil), fake{name: "db", rate: 20, service: 15 * ms}
	l.run(2*time.Minute, db)
	l.now = l.now.Add(30 * time.Second)
	l.run(time.Minute, db)
	assert.Empty(t, l.Incidents())
}

func TestAStarvedCallerShowsWithoutABaseline(t *testing.T) {
	tiers := shopWith(func(t byName) {
		t["stock"].gaps["cart"], t["tax"].gaps = fakeGap{seconds: 80 * ms}, from(90*ms, "cart")
	})
	assert.Equal(t, "cart", verdictOf(newTimeline(nil).run(stepLength, tiers...)))
}

func TestWaitForBlockedWorkersIsChargedDownstream(t *testing.T) {
	app := fake{name: "app", rate: 100, wait: 300 * ms, service: 5 * ms, downstream: 70 * ms, workers: 8}
	db := fake{name: "db", rate: 100, service: 70 * ms}
	assert.Equal(t, "app wait", verdictOf(newTimeline(nil).run(time.Minute, app, db)), "no call is known")
	assert.Equal(t, "db service", verdictOf(newTimeline(map[string][]string{"app": {"db"}}).run(time.Minute, app, db)))

	db.gaps = from(0, "app")
	w := newTimeline(nil).run(time.Minute, app, db)
	assert.Equal(t, "db service", verdictOf(w))
	assert.InDelta(t, (70+300*70.0/75)/375, w.Bottleneck.Share, 1e-9)
	assert.Contains(t, w.Bottleneck.Diagnosis, "holds up the workers of app")
}

func drawSystem(t *rapid.T) (tiers []fake) {
	names, seconds := []string{"a", "b", "c", "d"}, rapid.Float64Range(0, 1)
	gaps := rapid.Custom(func(t *rapid.T) fakeGap {
		return fakeGap{seconds.Draw(t, "gap"), rapid.Bool().Draw(t, "there"), rapid.Bool().Draw(t, "uneven")}
	})
	for _, name := range names {
		tiers = append(tiers, fake{
			name: name, rate: rapid.Float64Range(0.01, 100).Draw(t, "rate"), workers: rapid.IntRange(0, 3).Draw(t, "workers"),
			wait: seconds.Draw(t, "wait"), service: seconds.Draw(t, "service"), downstream: seconds.Draw(t, "downstream"),
			errors: seconds.Draw(t, "errors"), gaps: rapid.MapOf(rapid.SampledFrom(names), gaps).Draw(t, "callers"),
		})
	}
	return tiers
}

func TestChargesAddUpWhateverTheGraph(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		w := window(epoch, epoch.Add(time.Minute), drawSystem(t))
		g := newGraph(&w, &Config{})
		left := g.chargeTiers()
		for _, n := range g.nodes {
			left -= n.charge.total
		}
		require.InDelta(t, 0, left, 1e-6)
	})
}

func TestTheHeadlineAgreesWithTheIncidentsWhateverHappens(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		l := newTimeline(nil)
		for range 3 {
			w := l.run(40*time.Second, drawSystem(t)...)
			ongoing := false
			for _, in := range l.Incidents() {
				ongoing = ongoing || in.Ongoing
				require.True(t, in.Start.Before(in.End))
			}
			require.Equal(t, ongoing, w.Bottleneck != nil && w.Bottleneck.Cause != nil)
			_, err := json.Marshal([]any{w, l.Memory()}) // It refuses NaN and infinity.
			require.NoError(t, err)
		}
	})
}

func TestAnIncidentIsNotItsOwnBaseline(t *testing.T) {
	l, slow := newTimeline(nil), shopWith(func(t byName) { t["cart"].service = 30 * ms })
	l.run(time.Minute, shop()...)
	w := l.run(70*time.Minute, slow...)
	assert.Equal(t, "cart service work", verdictOf(w))
	assert.InDelta(t, 3*ms, *w.Tiers[2].Baseline.Service, 1e-9)
	assert.True(t, l.Incidents()[0].Ongoing)

	recovered := l.now
	assert.Equal(t, "search service", verdictOf(l.run(5*time.Minute, shop()...)))
	require.Len(t, l.Incidents(), 1)
	in := l.Incidents()[0]
	assert.Equal(t, []any{epoch.Add(time.Minute), recovered, false, "cart", report.CauseWork}, []any{in.Start, in.End, in.Ongoing, in.Tier, *in.Cause})
	assert.Contains(t, in.Examples[0], "cart")

	during, after := window(epoch.Add(time.Hour), epoch.Add(61*time.Minute), slow), window(recovered, l.now, shop())
	l.Review(&during)
	l.Review(&after)
	assert.Equal(t, in.Diagnosis, during.Bottleneck.Diagnosis)
	assert.Equal(t, "search service", verdictOf(after))
}

func TestASecondFaultIsAnIncidentOfItsOwn(t *testing.T) {
	l := newTimeline(nil)
	l.run(2*time.Minute, shop()...)
	first := func(t byName) { t["cart"].service = 30 * ms }
	l.run(5*time.Minute, shopWith(first)...)
	l.run(2*time.Minute, shopWith(func(t byName) {
		first(t)
		t["ads"].service = 200 * ms
	})...)
	l.run(2*time.Minute, shopWith(first)...)
	all := l.Incidents()
	require.Len(t, all, 2)
	assert.Equal(t, []any{"cart", true, "ads", false}, []any{all[0].Tier, all[0].Ongoing, all[1].Tier, all[1].Ongoing})
	assert.Equal(t, 2*time.Minute, all[1].End.Sub(all[1].Start))
}

func TestADayLongIncidentIsTheNewNormal(t *testing.T) {
	l := newTimeline(nil)
	l.run(time.Minute, fake{name: "api", rate: 50, service: 10 * ms})
	assert.Equal(t, "api service", verdictOf(l.run(baselineExpiry+5*time.Minute, fake{name: "api", rate: 50, service: 30 * ms})))
	assert.Len(t, l.Incidents(), 1)
}

func TestABacklogKeepsItsCause(t *testing.T) {
	l, db := newTimeline(nil), fake{name: "db", rate: 100, wait: 15 * ms, service: 7 * ms, workers: 1}
	l.run(2*time.Minute, db)
	db.rate, db.wait = 200, 3
	assert.Equal(t, "db wait traffic", verdictOf(l.run(time.Minute, db)))
	db.rate, db.wait = 100, 1
	w := l.run(2*time.Minute, db)
	assert.Equal(t, "db wait traffic", verdictOf(w))
	assert.Contains(t, w.Bottleneck.Diagnosis, "backlog")
}

func TestARestartKeepsTheIncident(t *testing.T) {
	l, slow := newTimeline(nil), shopWith(func(t byName) { t["cart"].service = 30 * ms })
	l.run(2*time.Minute, shop()...)
	l.run(time.Minute, slow...)
	stored, err := json.Marshal(l.Memory())
	require.NoError(t, err)

	var memory Memory
	require.NoError(t, json.Unmarshal(stored, &memory))
	restarted := newTimeline(nil)
	restarted.Restore(memory)
	restarted.now = l.now
	assert.Equal(t, l.run(time.Minute, slow...).Bottleneck, restarted.run(time.Minute, slow...).Bottleneck)
	assert.Equal(t, l.Incidents(), restarted.Incidents())
}

func TestAnIncidentFromVersion1GoesOn(t *testing.T) {
	const window = `{"start":"2026-03-01T11:57:00Z","end":"2026-03-01T11:58:00Z","rate":{"m":50,"e":1},"visits":1,"instances":1,"own":0.01,
		"inside":{"m":0.01,"e":0.0001,"log":{"m":-4.51,"e":0.01},"log_spread":0.5},"split":true,"service":{"m":0.01,"e":0.0001}}`
	var memory Memory
	require.NoError(t, json.Unmarshal([]byte(`{"calm":{"api":[`+window+`]},"incidents":[{"start":"2026-03-01T11:59:00Z","end":"2026-03-01T12:00:00Z",
		"ongoing":true,"tier":"api","mostly":"service","trigger":"slowdown","peak":0.02,"clear":"2026-03-01T11:59:10Z"}]}`), &memory))
	l := newTimeline(nil)
	l.Restore(memory)
	assert.Contains(t, l.run(stepLength, fake{name: "api", rate: 50, service: 30 * ms}).Bottleneck.Diagnosis, "from 10.0 ms to 30.0 ms")
	require.Len(t, l.Incidents(), 1)
	assert.Equal(t, epoch.Add(-time.Minute), l.Incidents()[0].Start)
}

func TestTooLittleNamesNoBottleneck(t *testing.T) {
	w := window(epoch, epoch.Add(time.Minute), shop()[:1])
	w.Tiers[0].Wait, w.Tiers[0].Service, w.Tiers[0].Inference.Traces = nil, nil, 3
	newTimeline(nil).Judge.Judge(&w)
	assert.Nil(t, w.Bottleneck)
}
