package latent

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 5)) }

// In M/M/1, the duration of a request that is far from the others is exponential with the rate μ − λ.
func TestTheLikelihoodMatchesItsClosedForm(t *testing.T) {
	const rate, mean, apart, visits = 60.0, 0.01, 2.0, 150
	random, leaving := seeded(1), 1/mean-rate
	s := &stretch{first: Visit{Departure: mean}, rate: rate}
	var logLikelihood, wait float64
	for i := 1.0; i <= visits; i++ {
		duration := random.ExpFloat64() / leaving
		l := leg{from: (i - 1) * apart, to: i * apart, visit: &Visit{Arrival: i * apart, Departure: i*apart + duration}, scored: true}
		for path := range l.pieces {
			l.pieces[path] = []piece{{end: l.to, rate: rate}}
		}
		s.legs = append(s.legs, l)
		logLikelihood += math.Log((1-outlierChance)*leaving*math.Exp(-leaving*duration) + outlierDensity(duration, 1/leaving))
		// Given the duration, the requests ahead are Poisson with the mean λ·d, and all share it alike.
		wait += duration * (1 + math.Expm1(-rate*duration)/(rate*duration))
	}
	got := newFilter().sweep([]*stretch{s}, Pool{Workers: 1}, math.Log(mean), 0)
	assert.InDelta(t, logLikelihood/visits, got.logLikelihood/visits, 0.04)
	assert.InEpsilon(t, wait, got.wait, 0.04)
}

// In a backlog at one worker, the time between two departures is the sum of a Poisson number of
// service times, and one more. The evidence for K is a small difference of such likelihoods.
func TestTheLikelihoodInABacklogIsRightAndSteady(t *testing.T) {
	const rate, mean, apart, backlog, visits = 110.0, 0.01, 1.0, 20.0, 100
	random, unseen := seeded(8), distuv.Poisson{Lambda: rate * apart}
	s := &stretch{first: Visit{Departure: backlog}, rate: rate}
	var want float64
	for i, departure := 1.0, backlog; i <= visits; i++ {
		gap := mean * random.ExpFloat64()
		for at := random.ExpFloat64() / rate; at < apart; at += random.ExpFloat64() / rate {
			gap += mean * random.ExpFloat64()
		}
		departure += gap
		l := leg{from: (i - 1) * apart, to: i * apart, visit: &Visit{Arrival: i * apart, Departure: departure}, scored: true}
		for path := range l.pieces {
			l.pieces[path] = []piece{{end: l.to, rate: rate}}
		}
		s.legs = append(s.legs, l)
		var density float64
		for n := 0.0; n < 3*unseen.Lambda; n++ {
			density += unseen.Prob(n) * distuv.Gamma{Alpha: n + 1, Beta: 1 / mean}.Prob(gap)
		}
		want += math.Log((1 - outlierChance) * density)
	}
	var got []float64
	for seed := range uint64(8) {
		f := newFilter()
		f.seed = seed
		got = append(got, f.sweep([]*stretch{s}, Pool{Workers: 1}, math.Log(mean), 0).logLikelihood)
	}
	center, spread := stat.MeanStdDev(got, nil)
	assert.InDelta(t, want/visits, center/visits, 0.03)
	assert.Less(t, spread, 0.25*math.Sqrt(visits))
}

func TestSmallWindowsAgreeWithThePublishedChain(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		random, workers := seeded(seed), int(seed)+1
		network := model.Tandem(model.Exponential{Rate: 0.7 * float64(workers)}, []model.Queue{{Workers: workers, Service: model.NewGamma(1, firstCV)}})
		tasks, err := network.Simulate(200, random)
		require.NoError(t, err)
		evidence := sampler.Evidence{Tasks: make([]model.Task, len(tasks)), Counts: make([][]int, len(tasks))}
		var batch Batch
		var last int
		for i, task := range tasks {
			if i == 0 || i == len(tasks)-1 || random.Float64() < 0.25 {
				evidence.Tasks[i], evidence.Counts[i] = task, []int{i}
				batch.Visits = append(batch.Visits, Visit{Arrival: task[0].Arrival, Departure: task[0].Departure, Share: 0.25})
				batch.Counts = append(batch.Counts, Count{From: tasks[last][0].Arrival, To: task[0].Arrival, Arrivals: float64(i - last), Share: 1})
				last = i
			}
		}
		chain, err := sampler.NewChain(network, evidence, random)
		require.NoError(t, err)
		vague := model.NewLogNormal(1, 1)
		priors := sampler.Priors{Arrivals: sampler.Prior{Mean: vague}, Service: []sampler.Prior{{Mean: vague, CV: model.NewLogNormal(firstCV, 0.6)}}}
		draws, err := chain.Bayes(t.Context(), priors, sampler.Schedule{BurnIn: 50, Keep: 300})
		require.NoError(t, err)
		var published, online []float64
		steps := []*Step{New(Config{Workers: workers}).Step([]Batch{batch}, random)}
		for _, law := range draws[0].Laws {
			published, online = append(published, law.Mean()), append(online, Draw(steps, []float64{1}, random).Service)
		}
		want, spread := stat.MeanStdDev(published, nil)
		got, gotSpread := stat.MeanStdDev(online, nil)
		assert.InDelta(t, want, got, spread, "%d workers", workers)
		assert.InDelta(t, 0, math.Log(gotSpread/spread), math.Ln2, "%d workers", workers)
	}
}

// Simulation-based calibration (Talts et al., 2018): the truth's rank among the draws is uniform.
// The mean is drawn evenly in its log, over a range in which the sampler's prior is about flat.
func TestThePosteriorIsCalibrated(t *testing.T) {
	t.Parallel()
	const runs, draws = 100, 99
	random := seeded(2)
	var ranks, within50, within90 float64
	for range runs {
		mean := 0.05 * math.Exp(0.9*random.Float64())
		law := model.NewGamma(mean, firstCV*math.Exp(math.Sqrt(firstCVVariance)*random.NormFloat64()/2))
		traffic := system{seconds: stepSeconds, workers: 2, law: law, rate: steady(14), share: 0.25, counted: true}.run(random)
		steps := []*Step{New(Config{Workers: 2}).Step([]Batch{traffic.whole()}, random)}
		rank := 0.5 / (draws + 1)
		for range draws {
			if Draw(steps, []float64{1}, random).Service < mean {
				rank += 1.0 / (draws + 1)
			}
		}
		ranks += rank / runs
		if off := math.Abs(rank - 0.5); off < 0.25 {
			within50, within90 = within50+1.0/runs, within90+1.0/runs
		} else if off < 0.45 {
			within90 += 1.0 / runs
		}
	}
	// Each bound is three standard errors.
	assert.InDelta(t, 0.5, ranks, 3*math.Sqrt(1.0/12/runs))
	assert.InDelta(t, 0.5, within50, 3*math.Sqrt(0.25/runs))
	assert.InDelta(t, 0.9, within90, 3*math.Sqrt(0.09/runs))
}

func TestServiceIsFoundThroughChanges(t *testing.T) {
	law := model.NewLogNormal(0.03, 0.7)
	for name, s := range map[string]system{
		"a surge":    {seconds: 120, workers: 3, law: law, rate: between(40, 80, 50, 115), share: 0.02, counted: true},
		"bursts":     {seconds: 80, workers: 3, law: law, rate: bursts(12, 3, 30, 150), share: 0.1},
		"a slowdown": {seconds: 120, workers: 3, law: law, rate: steady(50), slowdown: between(60, 120, 1, 1.8), share: 0.05, counted: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random := seeded(3)
			traffic := s.run(random)
			steps, requests := traffic.follow(Config{Workers: 3}, random)
			services, _ := traffic.services(steps, requests, 99, random)
			assert.InEpsilon(t, traffic.service, services[49], 0.08)
			assert.Greater(t, Fit(steps), 0.001)
		})
	}
}

// longTailed is work that has the shape of a queue's durations.
type longTailed struct{ model.Law }

func (longTailed) Rand(random *rand.Rand) float64 {
	if work := 0.01 * math.Exp(0.3*random.NormFloat64()); random.Float64() < 0.6 {
		return work
	}
	return 0.01 + 0.05*random.ExpFloat64()
}

func TestALongTailIsNotAQueue(t *testing.T) {
	t.Parallel()
	random := seeded(4)
	traffic := system{seconds: 80, law: longTailed{}, rate: steady(50), share: 0.2}.run(random)
	steps, requests := traffic.follow(Config{}, random)
	services, _ := traffic.services(steps, requests, 99, random)
	assert.InEpsilon(t, traffic.service, services[9], 0.03)

	declared, _ := traffic.follow(Config{Workers: 2}, random)
	assert.Less(t, Fit(declared), 0.001, "a pool that is declared and not there")
}

func TestTheWorkersAreWeighed(t *testing.T) {
	t.Parallel()
	random := seeded(5)
	traffic := system{seconds: 80, workers: 2, law: model.NewGamma(0.04, 0.8), rate: steady(40), share: 0.25}.run(random)
	steps, requests := traffic.follow(Config{}, random)
	_, sizes := traffic.services(steps, requests, 100, random)
	assert.Greater(t, sizes[2], 80)
}

func TestTheRateFollowsAStep(t *testing.T) {
	random := seeded(6)
	batch := system{seconds: 20, law: model.NewGamma(0.01, 1), rate: between(10, 20, 40, 160), share: 0.05, counted: true}.run(random).whole()
	var h history
	h.add(&batch, 1)
	var before, after float64
	for _, path := range h.drawRates(h.cells(), random) {
		before, after = before+path.integral(2, 9)/7/ratePaths, after+path.integral(11, 18)/7/ratePaths
	}
	assert.InEpsilon(t, 40, before, 0.15)
	assert.InEpsilon(t, 160, after, 0.1)
}

func TestARequestThatComesTwiceCountsOnce(t *testing.T) {
	var h history
	h.add(&Batch{Visits: []Visit{{Arrival: 1.000004, Departure: 2, Share: 0.01}}}, 1)
	h.add(&Batch{Visits: []Visit{{Arrival: 1, Departure: 3, Share: 0.1}, {Arrival: 1, Departure: 2, Share: 0.1}}}, 2)
	assert.Equal(t, []pastVisit{{Visit{Arrival: 1, Departure: 3, Share: 0.1}, 2}, {Visit{Arrival: 1, Departure: 2, Share: 0.1}, 1}}, h.visits)
}

// FuzzStep gives the sampler sparse, tied and very long visits, with counts that need not agree.
func FuzzStep(f *testing.F) {
	for seed := range uint64(6) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		random := seeded(seed)
		scale := func() float64 { return []float64{0, 1e-6, 1e-3, 0.1, 5, 4000}[random.IntN(6)] }
		s, now := New(Config{Workers: []int{0, 1, 7, 2000}[random.IntN(4)]}), 0.0
		var steps []*Step
		for range 3 {
			var b Batch
			for range random.IntN(6) {
				from, share := now, []float64{1e-6, 0.01, 1}[random.IntN(3)]
				now += scale()
				b.Visits = append(b.Visits, Visit{Arrival: now, Departure: now + scale(), Share: share})
				if random.IntN(2) == 0 {
					b.Counts = append(b.Counts, Count{From: from, To: now, Arrivals: math.Floor(1000 * scale()), Share: math.Sqrt(share)})
				}
			}
			if step := s.Step([]Batch{b}, random); step != nil {
				steps = append(steps, step)
			}
		}
		if len(steps) > 0 {
			split := Draw(steps, slices.Repeat([]float64{1}, len(steps)), random)
			for _, figure := range []float64{split.Service, split.CV, split.Wait(1), Fit(steps)} {
				require.True(t, figure >= 0 && !math.IsInf(figure, 0), "%+v", split)
			}
		}
	})
}

func BenchmarkSweep(b *testing.B) {
	random := seeded(7)
	batch := system{seconds: stepSeconds, workers: 1, law: model.NewGamma(0.004, 1), rate: steady(200), share: 0.01, counted: true}.run(random).whole()
	e := newEStep(newFilter(), New(Config{Workers: 1}).stretches([]Batch{batch}, random), 0)
	for b.Loop() {
		e.sweep(Pool{Workers: 1}, [2]float64{math.Log(0.004), 0})
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/e.cost(1), "ns/unit")
}
