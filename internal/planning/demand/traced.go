package demand

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/model"
)

// traced is what traces show beyond mean queue lengths.
type traced struct {
	seconds  float64
	requests int
	sampled  bool
	classes  []tracedClass
	// times are the seconds that requests spent, by station and class.
	times []series
	// tiers are the engine's findings.
	tiers map[string]report.Tier
}

type tracedClass struct {
	requests series
	seen     int
	// present and peak are the mean and the most requests in flight.
	present, peak float64
}

// means returns the queue lengths and throughputs without one part of the period,
// or over all of it for -1.
func (t *traced) means(without int) model.Means {
	rate := func(s *series) float64 {
		if without < 0 {
			return floats.Sum(s[:]) / t.seconds
		}
		return max(floats.Sum(s[:])-s[without], 0) / (t.seconds * (parts - 1) / parts)
	}
	var m model.Means
	for k := range t.times {
		m.Lengths = append(m.Lengths, rate(&t.times[k]))
	}
	for j := range t.classes {
		m.Throughputs = append(m.Throughputs, rate(&t.classes[j].requests))
	}
	return m
}

// fitPopulation makes c's classes obey Little's law at the measured means. Calls
// that overlap put a request in several places at once, which takes more users.
func (t *traced) fitPopulation(c model.Closed, lengths, throughputs []float64) {
	for j := range c.Classes {
		class := &c.Classes[j]
		present := c.Total(lengths, j)
		class.Users = max(class.Users+int(max(math.Round(present-t.classes[j].present), 0)), int(math.Ceil(present-1e-6)))
		class.Think = max(float64(class.Users)-present, 0) / throughputs[j]
	}
}

// setIntervals sets the intervals. Traces are not a series of snapshots, so they come
// from the jackknife: how the demands move when each part of the period is left out.
func (t *traced) setIntervals(r *Result, c model.Closed, throughputs []float64) {
	r.Inference.Requests = t.requests
	without := make([]series, c.Size())
	for part := range parts {
		for k, demand := range c.MatchDemands(t.means(part)) {
			without[k][part] = demand
		}
	}
	quantile := distuv.StudentsT{Sigma: 1, Nu: parts - 1}.Quantile(0.95)
	for k, whole := range c.MatchDemands(t.means(-1)) {
		d := &r.Demands[k]
		if d.Mean == 0 {
			d.High = 0
			continue
		}
		spread := quantile * math.Sqrt((parts-1)*stat.PopVariance(without[k][:], nil)) / whole
		if math.IsNaN(spread) { // All of the class's requests are in one part.
			spread = quantile
		}
		d.Low = min(d.Low, d.Mean*math.Exp(-spread))
		d.High = max(d.High, d.Mean*math.Exp(spread))
	}
	for j, class := range t.classes {
		if class.seen < fewestRequests {
			r.notef("%s: there are only %d requests, so even its intervals are rough.", c.Classes[j].Name, class.seen)
		}
	}
	t.checkAgainstEngine(r, c, throughputs)
}

// checkAgainstEngine warns where the engine, which assumes no product form, finds other work.
func (t *traced) checkAgainstEngine(r *Result, c model.Closed, throughputs []float64) {
	for i, station := range c.Stations {
		tier := t.tiers[station.Name]
		if tier.Service == nil || tier.Workers == nil || !tier.Inference.Trusted {
			continue
		}
		var work float64
		for j, throughput := range throughputs {
			work += throughput * r.Demands[c.Index(i, j)].Mean / tier.Rate
		}
		if work < (1-notableMismatch)*tier.Service.Low || work > (1+notableMismatch)*tier.Service.High {
			r.notef("%s: these demands come to %s a visit, but `analyze` finds %s. Queue lengths mislead where workers take "+
				"requests in turn and the work is not exponential; trust `analyze` there.",
				station.Name, render.Duration(work), render.Duration(tier.Service.Mean))
		}
	}
}
