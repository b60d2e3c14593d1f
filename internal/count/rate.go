package count

import (
	"math"
	"time"

	"github.com/queuescope/queuescope/internal/span"
)

// rate is a recent rate of requests, by their end times. It is taken as spans are
// added and not as they are swept, so that it does not depend on the watermarks.
type rate struct {
	// count is the adjusted requests from since to latest.
	since, latest int64
	count         float64
	// requests and seconds are sums over the time before that, which fade.
	requests, seconds float64
}

const (
	rateMemory = time.Minute
	// rateWarmUp is how long a queue must be seen before its rate means anything.
	rateWarmUp = 10 * time.Second
)

func (r *rate) add(end int64, weight float64) {
	if r.since == 0 {
		r.since = end
	}
	if r.since-end < int64(rateMemory) {
		r.latest = max(r.latest, end)
		r.count += weight
	}
}

func (r *rate) perSecond() (perSecond float64, known bool) {
	elapsed := time.Duration(r.latest - r.since).Seconds()
	fade := math.Exp(-elapsed / rateMemory.Seconds())
	r.requests, r.seconds = r.requests*fade+r.count, r.seconds*fade+elapsed
	r.since, r.count = r.latest, 0
	return r.requests / max(r.seconds, rateWarmUp.Seconds()), r.seconds >= rateWarmUp.Seconds()
}

// traceRate counts the traces that enter an instance. Roles are not known before
// the sweep, so it counts each recent trace once among the spans that may be visits.
type traceRate struct {
	rate
	recent [16]uint32
}

func (t *traceRate) see(s *span.Raw, trace uint64, weight float64) {
	if s.Kind == span.Client || s.Kind == span.Producer || s.LocalParent && s.Kind != span.Consumer {
		return
	}
	if seen := &t.recent[trace%uint64(len(t.recent))]; *seen != uint32(trace>>32) {
		*seen = uint32(trace >> 32)
		t.add(s.End, weight)
	}
}

// Rates returns the traces a second at each tier, and the calls a second to each
// peer, over about the last minute of span time that was added. They are adjusted
// for upstream sampling. Those seen for only a few seconds are left out.
func (c *Counter[H]) Rates() (tiers, peers map[string]float64) {
	tiers = sumRates(func(yield func(string, *rate)) {
		for _, in := range c.instances {
			yield(in.name.tier, &in.traces.rate)
		}
	})
	peers = sumRates(func(yield func(string, *rate)) {
		for _, in := range c.instances {
			for i := range in.links.items {
				if l := &in.links.items[i]; l.peer != nil {
					yield(l.peer.name, &l.calls)
				}
			}
		}
	})
	return tiers, peers
}

// sumRates adds up by name. Each instance has a rate of its own, because one may
// have delivered a minute more than another. One that is further behind has gone.
func sumRates(each func(yield func(name string, r *rate))) map[string]float64 {
	type total struct {
		latest    int64
		perSecond float64
		known     bool
	}
	totals := map[string]total{}
	each(func(name string, r *rate) { totals[name] = total{latest: max(totals[name].latest, r.latest)} })
	sums := map[string]float64{}
	each(func(name string, r *rate) {
		if t := totals[name]; t.latest-r.latest < int64(2*rateMemory) {
			perSecond, known := r.perSecond()
			t.perSecond, t.known = t.perSecond+perSecond, t.known || known
			if totals[name] = t; t.known {
				sums[name] = t.perSecond
			}
		}
	})
	return sums
}
