package infer

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/latent"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/model"
)

// unseen follows the requests that a tier's counters leave out, with package latent.
type unseen struct {
	// sampler is nil while the counters show the whole queue.
	sampler *latent.Sampler
	// origin is the sampler's time zero.
	origin int64
}

// stepFit is what a latent sampler concluded from some number of requests.
type stepFit struct {
	*latent.Step
	sampler  *latent.Sampler
	requests float64
}

// arrivalCount is the arrivals of one reading.
type arrivalCount struct {
	from, to int64
	arrivals float64
}

// addCount keeps a reading's arrivals apart, since their timing shows bursts. A reading
// comes with each kept visit, so it has their limit. Past that, readings join the last.
func (t *tally) addCount(r *stamp.Reading) {
	n := len(t.arrived)
	if n < maxSample {
		t.arrived = append(t.arrived, arrivalCount{r.From, r.To, float64(r.Arrivals)})
	} else if last := &t.arrived[n-1]; last.to == r.From {
		last.to = r.To
		last.arrivals += float64(r.Arrivals)
	}
}

// followUnseen gives the latent sampler what is new in the steps of the window, the last of
// which is closing.
func (t *Tier) followUnseen(steps []*step, excerpts []excerpt, random *rand.Rand) {
	defer forgetCounts(steps)
	first, last := steps[0], steps[len(steps)-1]
	counted := coverageOf(steps, float64(last.index-first.index+1)*t.config.Step.Seconds())
	hasVisits := slices.ContainsFunc(steps, func(s *step) bool { return s.kept > 0 })
	if counted.countsWholeQueue() || !hasVisits || t.config.Workers == Unlimited {
		t.unseen.sampler = nil
		return
	}
	if t.unseen.sampler == nil {
		t.unseen = unseen{
			sampler: latent.New(latent.Config{Workers: t.config.Workers, NoSweeps: t.assumesSteadyState()}),
			origin:  first.index * int64(t.config.Step),
		}
	}
	batches, requests := t.unseen.batches(steps, excerpts, mainSamplers(steps, t.config.Step, &counted))
	if len(batches) == 0 {
		return
	}
	if fit := t.unseen.sampler.Step(batches, random); fit != nil {
		last.fits = append(last.fits, stepFit{fit, t.unseen.sampler, max(1, requests)})
	}
}

func forgetCounts(steps []*step) {
	for _, s := range steps {
		for _, t := range s.tallies {
			t.arrived = nil
		}
	}
}

// assumesSteadyState is true where the latent sampler, which serves in order of arrival, cannot be used.
func (t *Tier) assumesSteadyState() bool {
	return t.config.Discipline != nil && *t.config.Discipline != model.FCFS
}

// mainSampler is the sampler whose counts are used for an instance, and the share of the
// instance's requests that it sees.
type mainSampler struct {
	source uint64
	share  float64
}

// mainSamplers chooses one for each instance with counters. Of samplers that run side by
// side it is the one that sees most, and otherwise the latest.
func mainSamplers(steps []*step, length time.Duration, counted *coverage) map[string]mainSampler {
	sideBySide := map[string]bool{}
	for _, s := range steps {
		covered := map[string]float64{}
		for _, t := range s.tallies {
			covered[t.instance] += t.covered
			if nearlyAll*covered[t.instance] > length.Seconds() {
				sideBySide[t.instance] = true
			}
		}
	}
	rates := map[string]float64{}
	for _, q := range counted.queues {
		rates[q.instance] += ratio(counted.counts[q].adjusted, counted.counts[q].covered)
	}
	chosen := map[string]mainSampler{}
	for _, q := range counted.queues {
		c := counted.counts[q]
		share, toBeat := ratio(c.arrivals, c.adjusted), 0.0
		if sideBySide[q.instance] {
			share = ratio(ratio(c.arrivals, c.covered), rates[q.instance])
			toBeat = chosen[q.instance].share
		}
		if share > toBeat {
			chosen[q.instance] = mainSampler{q.source, share}
		}
	}
	return chosen
}

// batches returns each instance's new evidence, and the number of requests that it stands for.
func (u *unseen) batches(steps []*step, excerpts []excerpt, samplers map[string]mainSampler) (list []latent.Batch, requests float64) {
	batches := map[string]*latent.Batch{}
	for _, s := range steps {
		requests += u.addKept(batches, s)
		u.addCounts(batches, s, samplers)
	}
	for i := range excerpts {
		e := &excerpts[i]
		from := samplers[e.instance]
		// Where over half of what the sampler saw was kept, an excerpt adds little.
		if e.Host == "" && e.source == from.source && from.share*e.weight > 2 {
			u.addExcerpt(entry(batches, e.instance), e, from.share)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(batches)) {
		batches[name].Queue = name
		list = append(list, *batches[name])
	}
	return list, requests
}

func (u *unseen) seconds(nanos int64) float64 { return time.Duration(nanos - u.origin).Seconds() }

// addKept adds a step's new visits, and returns the number of requests that they stand for.
func (u *unseen) addKept(batches map[string]*latent.Batch, s *step) (requests float64) {
	for i := range s.Visits {
		v, label := &s.Visits[i], &s.labels[i]
		if label.followed {
			continue
		}
		label.followed = true
		requests += v.Weight
		arrival := u.seconds(label.start)
		// A pool is taken to hold its workers during calls.
		held := v.Own + v.Downstream
		b := entry(batches, label.instance)
		b.Visits = append(b.Visits, latent.Visit{Arrival: arrival, Departure: arrival + held, Busy: held - v.Lead, Share: 1 / max(1, v.Weight)})
	}
	return requests
}

func (u *unseen) addCounts(batches map[string]*latent.Batch, s *step, samplers map[string]mainSampler) {
	for _, t := range s.tallies {
		from := samplers[t.instance]
		if from.source != t.source || from.share == 0 {
			continue
		}
		for _, c := range t.arrived {
			b := entry(batches, t.instance)
			b.Counts = append(b.Counts, latent.Count{From: u.seconds(c.from), To: u.seconds(c.to), Arrivals: c.arrivals, Share: from.share})
		}
	}
}

// addExcerpt adds the visits that arrived in an excerpt, which shows a share of its queue.
func (u *unseen) addExcerpt(b *latent.Batch, e *excerpt, share float64) {
	busy := make([]time.Duration, len(e.Visits))
	for _, c := range e.Calls {
		busy[c.Visit] = max(busy[c.Visit], e.Visits[c.Visit].End-c.Start)
	}
	from := u.seconds(e.From)
	for i := e.Residents; i < len(e.Visits); i++ {
		v := e.Visits[i]
		b.Visits = append(b.Visits, latent.Visit{Arrival: from + v.Start.Seconds(), Departure: from + v.End.Seconds(), Busy: busy[i].Seconds(), Share: share})
	}
}
