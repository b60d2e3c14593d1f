package compare

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// Causes divides a change in mean time. The parts add up to it.
type Causes struct {
	// Traffic is the rate at which requests enter.
	Traffic float64 `json:"traffic"`
	// Mix is which operations are asked for, and which calls they make.
	Mix float64 `json:"mix"`
	// Capacity is workers and instances.
	Capacity float64 `json:"capacity"`
	// Work is service time at an equal mix, with the wait that it causes.
	Work    float64 `json:"work"`
	Network float64 `json:"network"`
	// Other is chance, bursts, and tiers whose wait cannot be told from their work.
	Other float64 `json:"other"`
}

// causeSet has a bit for each cause that is taken from the later run.
type causeSet uint

const (
	traffic causeSet = 1 << iota
	mix
	capacity
	work
	network

	causeCount          = iota
	allCauses  causeSet = 1<<causeCount - 1
)

const (
	// steadyLoad is the utilization past which a run of minutes is far from its steady state.
	// Busier runs are explained at this load.
	steadyLoad = 0.95
	// solvableLoad is the most that a hybrid of the two runs may reach. Nearer to 1, its
	// huge wait would be added by one cause and taken off by the next.
	solvableLoad = 0.98
)

// hybridModel makes models that take each cause from one run or the other.
type hybridModel struct {
	comparison *Comparison
	// before and after have the same tiers, in the comparison's order.
	before, after whatif.System
	// scale is a factor on the traffic of both.
	scale float64
	// mixFactor is the factor on each tier's service time that is due to its mix.
	mixFactor []float64
}

// explain sets the headroom of both sides, and the causes of each change in latency.
// Causes interact: more traffic costs more where work is slower. So each gets its Shapley
// value, the mean of what it adds over the orders in which the causes can be applied.
// Orders that pass through overload are left out.
func (c *Comparison) explain(before, after report.Window) {
	b, err := c.newHybridModel(before, after)
	if err != nil {
		return
	}
	c.Before.Headroom = headroom(b.before)
	c.After.Headroom = headroom(b.after)
	for _, h := range []*Headroom{c.Before.Headroom, c.After.Headroom} {
		if h != nil {
			b.scale = min(b.scale, steadyLoad*h.Factor)
		}
	}
	if b.scale < 1 {
		c.Notes = append(c.Notes, "A tier was all but saturated, so latency depends on how long the run lasted. Its causes are shared out as they would be at 95% load.")
	}
	parts := shapley(b.times)
	if parts == nil {
		return
	}
	for i := range c.Tiers {
		c.Tiers[i].Latency.divide(parts[i], b.scale < 1)
	}
	c.Latency.divide(parts[len(c.Tiers)], b.scale < 1)
	next := len(c.Tiers) + 1
	for _, op := range c.timedOperations {
		op.Latency.divide(parts[next], b.scale < 1)
		next++
	}
}

func headroom(s whatif.System) *Headroom {
	p, err := s.Predict(whatif.Change{})
	if err != nil || p.Headroom == nil {
		return nil
	}
	return &Headroom{Factor: p.Headroom.Factor, Rate: p.Headroom.Rate, Tier: p.Headroom.Tier, Pool: p.Headroom.Pool}
}

// divide sets the causes. With scaleUp, it scales them up to the change that was seen.
func (l *Latency) divide(parts [causeCount]float64, scaleUp bool) {
	if l == nil {
		return
	}
	var sum, size float64
	for _, part := range parts {
		sum += part
		size += math.Abs(part)
	}
	change := l.After - l.Before
	factor := 1.0
	// Parts that mostly cancel say too little about the sign of the whole.
	if scaleUp && math.Abs(sum) > size/2 {
		factor = max(change/sum, 1)
	}
	l.Causes = &Causes{
		Traffic: factor * parts[0], Mix: factor * parts[1], Capacity: factor * parts[2],
		Work: factor * parts[3], Network: factor * parts[4], Other: change - factor*sum,
	}
}

// shapley returns each cause's part in each of the values. A set without values is
// avoided, and the result is nil if every order meets one.
func shapley(values func(causeSet) []float64) [][causeCount]float64 {
	var at [allCauses + 1][]float64
	for set := range at {
		at[set] = values(causeSet(set))
	}
	orders := slices.DeleteFunc(combin.Permutations(causeCount, causeCount), func(order []int) bool {
		var set causeSet
		return at[0] == nil || slices.ContainsFunc(order, func(cause int) bool {
			set |= 1 << cause
			return at[set] == nil
		})
	})
	if len(orders) == 0 {
		return nil
	}
	parts := make([][causeCount]float64, len(at[0]))
	for _, order := range orders {
		var set causeSet
		for _, cause := range order {
			for i := range parts {
				parts[i][cause] += (at[set|1<<cause][i] - at[set][i]) / float64(len(orders))
			}
			set |= 1 << cause
		}
	}
	return parts
}

func (c *Comparison) newHybridModel(before, after report.Window) (*hybridModel, error) {
	earlier, err := whatif.FromWindow(before)
	if err != nil {
		return nil, err
	}
	later, err := whatif.FromWindow(after)
	if err != nil {
		return nil, err
	}
	b := &hybridModel{comparison: c, before: c.align(earlier, later), after: c.align(later, earlier), scale: 1}
	for i, t := range c.Tiers {
		x := &b.before.Tiers[i]
		y := &b.after.Tiers[i]
		b.mixFactor = append(b.mixFactor, t.mix)
		// Chance in a wait is fitted as burstiness, which must not count as a cause. So both
		// models take the burstiness of the run with the longer wait, which shows it better.
		if value(t.Wait.After) > value(t.Wait.Before) {
			x.ArrivalCV = y.ArrivalCV
		}
		y.ArrivalCV = x.ArrivalCV
		if t.Basis == Own {
			// Its change is left to Other.
			y.Service = x.Service
			y.CV = x.CV
			b.mixFactor[i] = 1
			y.CopyCapacity(x)
		} else {
			assumeLimit(x, y, t.Service.Before)
			assumeLimit(y, x, t.Service.After)
		}
		// A model may keep wait or calls among its constant times. Only the measured changes are causes.
		if t.Change != nil {
			y.Network = max(x.Network+t.networkChange, 0)
		}
		if t.Change != nil && t.Basis != Own {
			y.Service = max(x.Service+*t.Service.After-*t.Service.Before, 0)
		}
	}
	return b, nil
}

// assumeLimit gives a tier the limit that only the other run reached.
func assumeLimit(t, other *whatif.Tier, service *float64) {
	if t.Limit == whatif.Known || t.Limited() || !other.Limited() || service == nil {
		return
	}
	if t.Limit == whatif.Unsplit {
		// The limit now accounts for the wait that was kept as work.
		t.Service = *service
	}
	t.AssumeWorkers(other)
}

// align returns s with the comparison's tiers. One that it lacks is the other system's, unvisited.
func (c *Comparison) align(s, other whatif.System) whatif.System {
	place := map[string]int{}
	for i, t := range c.Tiers {
		place[t.Name] = i
	}
	var aligned whatif.System
	for _, named := range c.Tiers {
		t := whatif.Tier{Name: named.Name, Instances: 1, CallScale: 1}
		if i := s.Index(t.Name); i >= 0 {
			t = s.Tiers[i]
			t.Edges = slices.Clone(t.Edges)
			for e := range t.Edges {
				t.Edges[e].To = place[s.Tiers[t.Edges[e].To].Name]
			}
		} else if i := other.Index(t.Name); i >= 0 {
			t = other.Tiers[i]
			t.EntryRate = 0
			t.Edges = nil
		}
		aligned.Tiers = append(aligned.Tiers, t)
	}
	return aligned
}

// times returns each tier's time for a visit, a request's latency and each timed operation's
// time, with the given causes taken from the later run. It returns nil near overload.
func (b *hybridModel) times(set causeSet) []float64 {
	from := func(cause causeSet) whatif.System {
		if set&cause != 0 {
			return b.after
		}
		return b.before
	}
	s := whatif.System{Tiers: slices.Clone(from(mix).Tiers)}
	rate := b.scale * from(traffic).Rate() / s.Rate()
	for i := range s.Tiers {
		t := &s.Tiers[i]
		worked := &from(work).Tiers[i]
		t.EntryRate *= rate
		t.Network = from(network).Tiers[i].Network
		t.CopyCapacity(&from(capacity).Tiers[i])
		t.Service = worked.Service
		t.CV = worked.CV
		switch set & (work | mix) {
		case work:
			t.Service /= b.mixFactor[i]
		case mix:
			t.Service *= b.mixFactor[i]
		}
	}
	p, err := s.Means()
	if err != nil || p.Saturated || p.Latency == nil {
		return nil
	}
	var times []float64
	for i, t := range p.Tiers {
		if value(t.Utilization) > solvableLoad && set != 0 && set != allCauses {
			return nil
		}
		times = append(times, s.Tiers[i].Network+value(t.Wait)+s.Tiers[i].Service)
	}
	times = append(times, *p.Latency)
	for i, op := range b.comparison.timedOperations {
		times = append(times, s.Tiers[i].Network+b.comparison.Tiers[i].operationTime(op, &p.Tiers[i], set))
	}
	return times
}

func value(x *float64) float64 {
	if x == nil {
		return 0
	}
	return *x
}
