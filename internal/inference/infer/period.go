package infer

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/sampler/online"
)

// period is a tier's steps over a stretch of time, added up.
type period struct {
	steps    []*step
	from, to int64
	seconds  float64
	coverage
	// instances are sorted by name, and total is all of them.
	instances []*instance
	byName    map[string]*instance
	total     instance
	// atPeer is true for a callee without spans.
	atPeer bool

	// rate is all arrivals a second, where total's is of those that were served.
	rate float64
	// rateVariance comes from the requests that no reading counts.
	rateVariance float64
	traffic      traffic
	// scatter sums that of each queue's arrivals.
	scatter float64

	visitCounts
	// sampled is the number of visits left after thinning, and timed that of calls.
	sampled, timed int
	// own describes the sampled visits' own times.
	own sample
	// unserved has the durations of the kept requests that were refused or lost.
	unserved moments
	// classes sums up the period's excerpts, of which there are so many.
	classes  map[string]*classTally
	excerpts int
}

// instance is one instance over a period, or all of them together.
type instance struct {
	name string
	counts
	// rate is arrivals a second, those before upstream sampling included.
	rate float64
	// own, lead and downstream are over the sampled visits.
	own, lead, downstream moments
	// duration is the mean from the totals, where the readings leave many requests out.
	duration float64
}

func (t *Tier) period(from, to int64, covered time.Duration) *period {
	length := int64(t.config.Step)
	first, _ := t.search(from / length)
	last, _ := t.search((to-1)/length + 1)
	p := &period{
		steps: t.steps[first:last], from: from, to: to, seconds: covered.Seconds(),
		byName: map[string]*instance{}, classes: map[string]*classTally{}, atPeer: true,
	}
	for _, s := range p.steps {
		p.addStep(s)
	}
	p.coverage = coverageOf(p.steps, p.seconds)
	p.traffic = trafficOf(p.steps, p.seconds, to, p.meanWeight())
	p.addCounters()
	p.addVisits()
	p.completeRates()
	slices.SortFunc(p.instances, func(a, b *instance) int { return cmp.Compare(a.name, b.name) })
	return p
}

func (p *period) addStep(s *step) {
	p.addVisitCounts(&s.visitCounts)
	p.sampled += len(s.Visits)
	p.timed += len(s.calls)
	p.excerpts += s.excerpts
	p.atPeer = p.atPeer && !s.hasSpans
	p.unserved.merge(&s.unserved)
	for _, name := range slices.Sorted(maps.Keys(s.classes)) {
		classIn(p.classes, name).add(s.classes[name])
	}
}

func (p *period) addCounters() {
	own := &p.traffic.own
	for _, q := range p.queues {
		c := p.counts[q]
		in := p.instance(q.instance)
		in.add(c, 1)
		p.total.add(c, 1)
		p.scatter += c.scatter()
		// What came after a queue's last kept span is not reported yet.
		betweenKept := (p.meanWeight() - 1) * ratio(c.covered, c.adjusted)
		unreported := max(0, min(p.seconds-c.covered, maxSilence*betweenKept))
		rate := c.adjusted * (1 + ratio(unreported, c.covered)) / p.seconds
		in.rate += rate
		// Stamps of version 1 have no totals. Each queue that shows then stands for some
		// that do not (Horvitz and Thompson, 1952).
		if !own.sources[q.source] {
			chance := p.inclusionProbability(rate, len(p.queues))
			weighted := rate / chance
			p.total.rate += weighted
			p.rateVariance += weighted * weighted * (1 - chance)
		}
	}
	// Readings and totals end at different times, so the totals' mean is the better only
	// where the readings lack more requests than that explains.
	if p.total.rate == 0 && p.total.adjusted < nearlyAll*own.reported*ratio(own.served(), own.count) {
		p.total.duration = ratio(own.time, own.served())
	}
	p.total.rate += own.served()
	p.rateVariance += own.variance
}

func (p *period) addVisits() {
	var in *instance
	for v, label := range p.visits {
		if in == nil || in.name != label.instance {
			in = p.instance(label.instance)
		}
		in.addVisit(v)
		p.total.addVisit(v)
		p.own.add(v.Own, label.logOwn, v.Weight)
	}
}

// completeRates adds the requests that were not served. It takes from the sample the rates
// that no counter gives.
func (p *period) completeRates() {
	p.rate = p.total.rate + p.traffic.own.refused + p.traffic.lost
	if p.traffic.own.count == 0 {
		p.total.rate += p.uncounted / p.seconds
		p.rateVariance += p.uncounted * (p.meanWeight() - 1) / (p.seconds * p.seconds)
		p.rate = p.total.rate + max(p.traffic.lost, p.unserved.weight/p.seconds)
	}
	for _, in := range p.instances {
		if in.readings == 0 {
			in.rate = in.own.weight / p.seconds
		}
	}
}

func (in *instance) addVisit(v *online.Visit) {
	in.own.add(v.Own, v.Weight)
	in.lead.add(v.Lead, v.Weight)
	in.downstream.add(v.Downstream, v.Weight)
}

func (p *period) instance(name string) *instance {
	in := p.byName[name]
	if in == nil {
		in = &instance{name: name}
		p.byName[name] = in
		p.instances = append(p.instances, in)
	}
	return in
}

// meanWeight is the number of requests that a kept visit stands for.
func (p *period) meanWeight() float64 {
	return max(1, ratio(p.weight+p.unserved.weight, float64(p.kept+p.unserved.n)))
}

// inclusionProbability is the probability that a queue with this rate has a kept visit in
// the period, and so any readings: 1 − (1 − share kept)^requests. A lone queue stands only
// for itself.
func (p *period) inclusionProbability(rate float64, queues int) float64 {
	if queues < 2 {
		return 1
	}
	return 1 - math.Pow(1-1/p.meanWeight(), max(1, rate*p.seconds))
}

// meanInstances is how many instances there were at a time. Each counts for as
// long as it was there.
func (p *period) meanInstances() float64 {
	var n float64
	for _, in := range p.instances {
		if in.adjusted == 0 {
			n++
		} else {
			n += min(1, in.rate*in.covered/in.adjusted) / p.inclusionProbability(in.rate, len(p.instances))
		}
	}
	return max(1, n)
}

// visits yields the sampled visits.
func (p *period) visits(yield func(*online.Visit, *label) bool) {
	for _, s := range p.steps {
		for i := range s.Visits {
			if !yield(&s.Visits[i], &s.labels[i]) {
				return
			}
		}
	}
}

// calls yields the sampled timed calls.
func (p *period) calls(yield func(*call) bool) {
	for _, s := range p.steps {
		for i := range s.calls {
			if !yield(&s.calls[i]) {
				return
			}
		}
	}
}

// countsOwnTime reports whether the counters give the total own and downstream time.
func (p *period) countsOwnTime() bool {
	// The counters take a call that they cannot see for work. The sample does not, but is
	// noisy. The share of such visits from which it is preferred is a convention.
	const maxHidden = 0.02
	counted := p.countsWholeQueue() || p.evidence == report.PartialCounters
	return counted && float64(p.hidden) <= maxHidden*float64(p.kept)
}

// ownAndDownstream returns the two parts of an instance's mean duration, by Little's law:
//
//	own        = ∫ active dt / departures
//	downstream = ∫ (in flight − active) dt / departures
//
// It assumes nothing of the queue. While a queue grows, it includes the time of requests
// that have not left. Without exact counters, the sampled visits' means stand in.
func (p *period) ownAndDownstream(in *instance) (own, downstream report.Estimate) {
	if !p.countsOwnTime() || in.departures == 0 {
		return in.own.estimate(), in.downstream.estimate()
	}
	mean := in.perRequest(in.activeTime)
	own = around(mean, p.counterError(in, mean, p.total.own.stdDev()))
	mean = in.perRequest(in.inFlightTime - in.activeTime)
	if mean > 0 {
		downstream = around(mean, p.counterError(in, mean, p.total.downstream.stdDev()))
	}
	return scaled(own, in.correction()), scaled(downstream, in.correction())
}

// correction scales the readings' means to the totals' mean duration.
func (in *instance) correction() float64 {
	if in.duration == 0 || in.inFlightTime == 0 || in.departures == 0 {
		return 1
	}
	return in.duration / in.perRequest(in.inFlightTime)
}

// counterError is the standard error of a mean from the counters, given the standard
// deviation of one request's value. It has three parts, which are taken to be independent.
func (p *period) counterError(in *instance, mean, stdDev float64) float64 {
	requests := max(1, in.departures)
	// The period's ends cut the requests in flight, whose number varies as a Poisson count does.
	cut := mean * min(1, math.Sqrt(1+ratio(in.inFlightTime, in.covered))/requests)
	// Some requests are not reported yet, and others were dropped upstream.
	unreported := 1 - min(1, ratio(in.adjusted, in.rate*p.seconds))
	dropped := 1 - min(1, ratio(in.arrivals, in.adjusted))
	unknown := stdDev * math.Sqrt(unreported/max(1, in.readings)+dropped/requests)
	// Any share of the time that came too late for the levels may belong to this mean.
	late := in.missed / requests / 2
	return math.Sqrt(cut*cut + unknown*unknown + late*late)
}
