package infer

import (
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// coverage says how much of a tier's traffic its counters saw over some steps.
type coverage struct {
	evidence report.Evidence
	// queues are in the order in which they first appear, and counts has the sum of each.
	queues []queue
	counts map[queue]*counts
	// samplers is the mean number of samplers that shared an instance.
	samplers float64
	// uncounted is the weight of the kept visits that came without a reading.
	uncounted float64
}

// coverageOf sums the counters of some steps, which last some seconds. It alone decides
// whether they show the whole queue, and so which estimator splits the time in the spans.
//
// They do if they follow departures too, and one sampler sees nearly all of an instance's
// requests. That share is taken as
//
//	arrivals counted / arrivals before upstream sampling / samplers
//
// It is too high where input was sampled upstream without a mark.
func coverageOf(steps []*step, seconds float64) coverage {
	c := coverage{counts: map[queue]*counts{}}
	var total counts
	var weight float64
	weakest := stamp.Full
	for _, s := range steps {
		weight += s.weight
		c.uncounted += s.uncounted
		weakest = max(weakest, s.counters)
		for _, t := range s.tallies {
			if c.counts[t.queue] == nil {
				c.queues = append(c.queues, t.queue)
			}
			entry(c.counts, t.queue).add(&t.counts, 1)
			total.add(&t.counts, 1)
		}
	}
	c.samplers = c.meanSamplers(seconds)
	switch {
	case c.uncounted > weight/2 || total.arrivals == 0 && total.departures == 0:
		c.evidence = report.NoCounters
	case weakest != stamp.Full || total.departures == 0:
		c.evidence = report.ArrivalCounter
	case total.arrivals > 0 && total.arrivals/total.adjusted/c.samplers < nearlyAll:
		c.evidence = report.PartialCounters
	default:
		c.evidence = report.FullCounters
	}
	return c
}

// meanSamplers counts how many times over the readings cover the time, for the mean request.
// Samplers that share an instance each cover all of it. A restarted sampler does not, since
// it takes over from the last.
func (c *coverage) meanSamplers(seconds float64) float64 {
	covered := make(map[string]float64, len(c.queues))
	for _, q := range c.queues {
		covered[q.instance] += c.counts[q].covered
	}
	var samplers moments
	for _, q := range c.queues {
		samplers.add(max(1, covered[q.instance]/seconds), c.counts[q].arrivals)
	}
	return max(1, samplers.mean())
}

// countsWholeQueue reports whether the counters show the whole queue.
func (c *coverage) countsWholeQueue() bool { return c.evidence == report.FullCounters }

// shared reports whether several samplers each count a part of an instance's requests.
func (c *coverage) shared() bool { return 1/c.samplers < nearlyAll }
