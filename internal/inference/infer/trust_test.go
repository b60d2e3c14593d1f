package infer

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/inference/backlog"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

func TestEachCheckGivesItsNote(t *testing.T) {
	atCeiling := func(a *assessment) {
		a.lines.line(lineID{name: "api-0"}, 0).ceiling.Workers = 2
		a.p.total.covered = 10
		a.p.steps = []*step{{}}
		a.p.steps[0].tally(queue{}).inFlight.Levels = online.Levels{Seconds: []float64{3, 3, 4}}
	}
	for want, c := range map[note]struct {
		change  func(*assessment)
		trusted bool
	}{
		"":              {func(*assessment) {}, true},
		noteShared:      {func(a *assessment) { a.p.samplers = 2 }, true},
		noteInferred:    {func(a *assessment) { a.out.inferred = 0.5 }, true},
		noteLowerBound:  {func(a *assessment) { a.out.inferred, a.out.line.neverEmpty = 0.5, 0.5 }, false},
		noteHiddenQueue: {atCeiling, false},
		noteLate:        {func(a *assessment) { a.p.total.missed, a.p.total.inFlightTime = 2, 10 }, false},
		noteMisfit:      {func(a *assessment) { a.post.fit = 0 }, false},
		noteUnconverged: {func(a *assessment) { a.post.wait = draws{0, 0, 1, 1} }, false},
		notePauses: {func(a *assessment) {
			a.out.line.verdict = backlog.Unclear
			a.p.steps = []*step{{paused: 5}}
			a.p.classes = map[string]*classTally{"": {visits: 10}}
		}, false},
	} {
		a := &assessment{
			Tier:  NewTier("api", Config{}),
			found: &report.Tier{Own: report.Estimate{Mean: 1}},
			p:     &period{coverage: coverage{evidence: report.FullCounters, samplers: 1}},
			post:  &posterior{fit: 1, wait: make(draws, minSweeps)},
			out:   &outside{untimed: 1},
		}
		c.change(a)
		a.assessTrust(a.found, a.p, a.post, a.out)
		assert.Equal(t, string(want), a.found.Note)
		assert.Equal(t, c.trusted, a.found.Inference.Trusted, want)
	}
}

func TestFewVisitsCannotFailTheCrowdTest(t *testing.T) {
	run := []residual{{crowd: [crowdKinds]float64{0, 0}, service: 1}, {crowd: [crowdKinds]float64{1, 1}, service: 2}}
	run = append(run, run...)
	var f fitTests
	for runs := 1; runs <= 400; runs++ {
		f.add(run, "api-0", "GET /")
		if _, rises := f.test(1.5); runs == 25 || runs == 400 {
			assert.Equal(t, runs == 400, rises, "%d runs", runs)
		}
	}
}

func TestOnlyAMaterialShareOutOfTurnIsAMisfit(t *testing.T) {
	for share, fits := range map[float64]bool{0.05: true, 0.15: false} {
		f := fitTests{outOfTurn: share * fitMemory}
		f.all[inFlightAtInstance].visits = fitMemory
		p, _ := f.test(1)
		assert.Equal(t, fits, p >= minFit, share)
	}
}
