package count

import (
	"math"
	"time"
)

// rate is a queue's recent arrival rate, in span time.
type rate struct {
	// count is the adjusted arrivals from since on.
	since int64
	count float64
	// arrivals and seconds are sums over the time before that, which fade.
	arrivals, seconds float64
}

const (
	rateMemory = time.Minute
	// rateWarmUp is how long a queue must be seen before its rate means anything.
	rateWarmUp = 10 * time.Second
)

func (r *rate) perSecond(now int64) (perSecond float64, known bool) {
	elapsed := time.Duration(now - r.since).Seconds()
	fade := math.Exp(-elapsed / rateMemory.Seconds())
	r.arrivals, r.seconds = r.arrivals*fade+r.count, r.seconds*fade+elapsed
	r.since, r.count = now, 0
	return r.arrivals / max(r.seconds, rateWarmUp.Seconds()), r.seconds >= rateWarmUp.Seconds()
}

// Rates returns the requests a second, adjusted for upstream sampling, that each
// tier and each peer has had over about the last minute that was swept. Those
// seen for only a few seconds are left out.
func (c *Counter[H]) Rates() (tiers, peers map[string]float64) {
	tiers, peers = map[string]float64{}, map[string]float64{}
	young := map[string]float64{}
	for _, in := range c.instances {
		if r, known := in.queue.rate.perSecond(in.queue.now); known {
			tiers[in.name.tier] += r
		} else {
			young[in.name.tier] += r
		}
	}
	for name := range tiers {
		tiers[name] += young[name]
	}
	for _, p := range c.peers {
		if r, known := p.queue.rate.perSecond(p.queue.now); known {
			peers[p.name] = r
		}
	}
	return tiers, peers
}
