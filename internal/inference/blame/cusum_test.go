package blame

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/internal/output/report"
)

// jumpy draws the steps of tiers without a split, whose work is lognormal with rare slow paths.
type jumpy struct {
	*timeline
	random *rand.Rand
	rates  []float64
}

func newJumpy(seed uint64, rates ...float64) *jumpy {
	return &jumpy{newTimeline(nil), rand.New(rand.NewPCG(seed, 1)), rates}
}

// step judges one more step. change, if set, alters the first tier's times.
func (j *jumpy) step(change func(request int, seconds float64) float64) *report.Bottleneck {
	j.now = j.now.Add(stepLength)
	w := report.Window{Start: j.now.Add(-time.Minute), End: j.now}
	for i, rate := range j.rates {
		count := distuv.Poisson{Lambda: rate * stepLength.Seconds(), Src: j.random}.Rand()
		s := report.Step{End: j.now, Rate: count / stepLength.Seconds(), Count: count}
		var slots [10]mean
		for request := range int(count) {
			seconds := 0.01 * math.Exp(0.8*j.random.NormFloat64())
			if j.random.Float64() < 0.02 {
				seconds *= 15
			}
			if i == 0 && change != nil {
				seconds = change(request, seconds)
			}
			s.Own += seconds / count
			slots[j.random.IntN(len(slots))].add(logOf(seconds), 1, 1)
		}
		for _, m := range slots {
			if m.known() {
				s.Logs = append(s.Logs, float32(m.Value))
			}
		}
		t := report.Tier{Name: fmt.Sprint(i), Rate: rate, EntryRate: rate, Own: *exactly(s.Own), OwnSample: report.Sample{Count: int(60 * rate), LogStdDev: 0.8}}
		if count > 0 {
			t.Steps = []report.Step{s}
		}
		w.Tiers = append(w.Tiers, t)
	}
	j.Judge.Judge(&w)
	return w.Bottleneck
}

func (j *jumpy) calm(length time.Duration) {
	for range length / stepLength {
		j.step(nil)
	}
}

// stepsToAlarm returns how many steps a slowdown takes to show, up to a limit.
func (j *jumpy) stepsToAlarm(factor float64) (steps int) {
	for steps < 60 && len(j.Incidents()) == 0 {
		j.step(func(_ int, seconds float64) float64 { return factor * seconds })
		steps++
	}
	return steps
}

func TestALargeChangeShowsAtOnceAndASmallOneLater(t *testing.T) {
	for seed := range uint64(5) {
		large, small := newJumpy(seed, 10), newJumpy(seed, 10)
		large.calm(10 * time.Minute)
		small.calm(10 * time.Minute)
		assert.Equal(t, 1, large.stepsToAlarm(10))
		assert.InDelta(t, 10, small.stepsToAlarm(1.4), 8)
		assert.WithinDuration(t, epoch.Add(10*time.Minute), small.Incidents()[0].Start, 30*time.Second)
	}
}

func TestALoneOutlierNeverShows(t *testing.T) {
	for seed, rate := range []float64{0.02, 0.3, 5, 50} {
		j := newJumpy(uint64(seed), rate)
		for range 10 {
			j.calm(3 * time.Minute)
			j.step(func(request int, seconds float64) float64 {
				if request == 0 {
					return 600
				}
				return seconds
			})
		}
		assert.Empty(t, j.Incidents(), "%v a second", rate)
	}
}

func TestLoneSlowRequestsShowLittleAgainstAShortBaseline(t *testing.T) {
	fiveSteps := func(baselineSteps, outlier float64) float64 {
		sum := cusum{weight: 1, laterWeight: 1, steps: baselineSteps}
		for range 5 {
			sum.add(&increment{ratios: logRatios{20, 20, 20, 20}, support: 1, outlier: outlier})
		}
		return sum.evidence()
	}
	assert.InDelta(t, 5*maxSlotEvidence, fiveSteps(180, 1), 1e-9)
	assert.InDelta(t, 5*maxSlotEvidence, fiveSteps(6, 0), 1e-9)
	assert.InDelta(t, maxSlotEvidence+math.Log(7.0/1*8/2*9/3*10/4), fiveSteps(6, 1), 1e-9)
}

func TestACallersGapsAreTestedTogether(t *testing.T) {
	// Each step has one call, and four callees take turns. The calls to some of them are late.
	stepsToAlarm := func(callees int) (steps int) {
		l := newTimeline(nil)
		for i := 0; len(l.Incidents()) == 0 && steps < 60; i++ {
			gap := ms
			if i >= 60 {
				gap, steps = 200*ms, steps+1
			}
			tiers := []fake{{name: "app", rate: 0.1, service: 5 * ms}}
			for c := range 4 {
				tiers = append(tiers, fake{name: fmt.Sprint(c), rate: 0.025, service: 5 * ms, gaps: from(ms, "app")})
				if c < callees {
					tiers[c+1].gaps = from(gap, "app")
				}
			}
			l.now = l.now.Add(stepLength)
			w := window(l.now.Add(-time.Minute), l.now, tiers)
			for c := range 4 {
				callee := &w.Tiers[c+1]
				callee.Steps[0].Logs, callee.Steps[0].Calls[0].Logs = callee.Steps[0].Logs[:1], callee.Steps[0].Calls[0].Logs[:1]
				if c != i%4 {
					callee.Steps = nil
				}
			}
			l.Judge.Judge(&w)
		}
		return steps
	}
	assert.Less(t, 2*stepsToAlarm(4), stepsToAlarm(1))
}

// The setting bounds the false alarms from above, however many tiers there are.
func TestFalseAlarmsKeepToTheSetting(t *testing.T) {
	const length, interval = 2 * time.Hour, 30 * time.Minute
	for _, tiers := range []int{3, 20} {
		rates := make([]float64, tiers)
		for i := range rates {
			rates[i] = 5 * math.Pow(0.01, float64(i)/float64(tiers))
		}
		j := newJumpy(7, rates...)
		j.config.FalseAlarmInterval = interval
		j.calm(length)
		assert.LessOrEqual(t, len(j.Incidents()), int(length/interval))
	}
}

// A likelihood ratio has a mean of at most 1 while nothing changes, which is what bounds the false alarms.
func TestEvidenceIsALikelihoodRatio(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() step {
		s := fake{name: "api", rate: 50, service: 10 * ms}.step(epoch)
		s.Rate *= math.Exp(0.1 * random.NormFloat64())
		return newStep(&s, windowFigures{}, 6)
	}
	var b baseline
	for range 500 {
		b.learn(new(draw()), stepLength)
	}
	var ratios mean
	for range 5000 {
		ratios.add(math.Exp(b.evidence(trafficKey, []step{draw(), draw()}, stepLength)), 1, 1)
	}
	assert.Less(t, ratios.Value, 1.0)
	assert.Greater(t, ratios.Value, 0.02)
}
