package blame

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/output/report"
)

// These tests are for the situations in which a formula fails, and a limit takes over.

func TestACachesHitsAndMissesDoNotHideASlowdown(t *testing.T) {
	cache := func(service float64) fake {
		return fake{name: "cache", rate: 50, service: service, adjust: func(t *report.Tier) { t.OwnSample.LogStdDev = 3 }}
	}
	l := newTimeline(nil)
	l.run(5*time.Minute, cache(100*ms))
	assert.Equal(t, "cache service work", verdictOf(l.run(30*time.Second, cache(200*ms))))
}

func TestAQueueThatIsAlwaysFullCanStillSlowDown(t *testing.T) {
	l := newTimeline(nil)
	l.run(5*time.Minute, fake{name: "db", rate: 4000, wait: 50 * ms, service: ms, workers: 4})
	l.run(time.Minute, fake{name: "db", rate: 4000, wait: 100 * ms, service: ms, workers: 4})
	assert.Len(t, l.Incidents(), 1)
}

func TestAQuietTiersPresentTakesMoreSteps(t *testing.T) {
	for slots, want := range map[int]int{10: 3, 2: 3, 1: 6, 0: 6} {
		steps := slices.Repeat([]step{{Step: report.Step{Logs: make(report.Logs, slots)}}}, 10)
		assert.Len(t, current(steps), want, "%d slots a step", slots)
	}
}

func TestWithoutASplitOnlyRequestsThatOverlapAreLoad(t *testing.T) {
	api := func(rate, own float64) fake {
		return fake{name: "api", rate: rate, service: own, adjust: func(t *report.Tier) { t.Wait, t.Service = nil, nil }}
	}
	for own, want := range map[float64]string{2 * ms: "api work", 50 * ms: "api traffic"} {
		l := newTimeline(nil)
		var w report.Window
		for i := range 24 {
			tier := api(20, own)
			if i >= 18 {
				tier = api(40, 4*own)
			}
			l.now = l.now.Add(stepLength)
			w = window(l.now.Add(-time.Minute), l.now, []fake{tier})
			w.Tiers[0].Steps[0].Service = nil
			l.Judge.Judge(&w)
		}
		assert.Equal(t, want, verdictOf(w))
	}
}

func TestAnUncertainCountOfInstancesIsNoLoss(t *testing.T) {
	for rateError, want := range map[float64]string{0: "instances went from 20 to 17", 10: "slowed down"} {
		l := newTimeline(nil)
		l.run(2*time.Minute, fake{name: "api", rate: 100, service: 10 * ms, instances: 20})
		w := l.run(time.Minute, fake{name: "api", rate: 100, wait: 30 * ms, service: 10 * ms, instances: 17, adjust: func(t *report.Tier) { t.RateError = rateError }})
		assert.Contains(t, w.Bottleneck.Diagnosis, want)
	}
}

func TestACallerWithOneCalleeIsBlamedByItsOtherDelays(t *testing.T) {
	system := func(in, own, out float64) []fake {
		return []fake{
			{name: "web", rate: 20, service: ms},
			{name: "app", rate: 20, service: 5*ms + own, gaps: from(ms+in, "web")},
			{name: "db", rate: 20, service: 5 * ms, gaps: map[string]fakeGap{"app": {seconds: ms + out, uneven: out > 0}}},
		}
	}
	for name, c := range map[string]struct {
		in, own float64
		want    string
	}{
		"nothing else is late": {want: "db"},
		"calls to it are late": {in: 30 * ms, want: "app"},
		"its own time is up":   {own: 30 * ms, want: "app"},
	} {
		l := newTimeline(nil)
		l.run(2*time.Minute, system(0, 0, 0)...)
		assert.Equal(t, c.want, l.run(time.Minute, system(c.in, c.own, 80*ms)...).Bottleneck.Tier, name)
	}
}

func TestABacklogIsMoreThanOneRequestAndFarMoreThanUsual(t *testing.T) {
	st := &stall{since: epoch, until: epoch.Add(10 * time.Second)}
	for name, c := range map[string]struct {
		usual, extra float64 // requests present
		want         bool
	}{
		"one slow request": {usual: 0.01, extra: 2.5},
		"a few stuck":      {usual: 0.01, extra: 5, want: true},
		"a busy tier":      {usual: 4, extra: 20},
		"a busy one stuck": {usual: 4, extra: 80, want: true},
	} {
		// At one request a second, a visit's time is the number present.
		n := &node{
			windowSeconds: st.length().Seconds(),
			tier:          &report.Tier{Rate: 1, Own: *exactly(c.usual + c.extra)},
			before:        &figures{Rate: mean{1, 1}, Own: mean{c.usual, 1}},
		}
		assert.Equal(t, c.want, n.hasBacklog(st), name)
	}
}

func TestTheWaitOfALargeBusyPoolHasAFiniteInterval(t *testing.T) {
	p := pool{workers: 90, rate: 960, held: 0.1, cv: 1, burstiness: 1}
	wait := p.predict(100, 0, 1e5)
	assert.Less(t, wait.High, math.Inf(1))
	assert.Greater(t, wait.High, 2*wait.Mean)
}
