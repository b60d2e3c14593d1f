package whatif

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/model"
)

// Prediction is the steady state of a system. Its JSON is the public format of
// `predict --format json`. Times are seconds.
type Prediction struct {
	// Summary says it in a sentence or two. It contains tiers' names.
	Summary string `json:"summary"`
	// Rate is the requests a second that enter.
	Rate float64 `json:"rate"`
	// Latency is a request's mean time, without the messages that it leaves
	// behind. It is nil where a tier that requests wait for is saturated.
	Latency *float64 `json:"latency"`
	// LatencyLow and LatencyHigh are the latency with every service time at one
	// end of its interval. They are nil where that saturates a tier.
	LatencyLow  *float64 `json:"latency_low"`
	LatencyHigh *float64 `json:"latency_high"`
	// InSystem is the mean number of requests in flight, by Little's law.
	InSystem *float64 `json:"in_system"`
	// Saturated is true if any tier is.
	Saturated bool `json:"saturated"`
	// Headroom is nil where no tier has a known limit.
	Headroom *Headroom        `json:"headroom"`
	Tiers    []TierPrediction `json:"tiers"`
	// Notes say what the prediction cannot know. They contain tiers' names.
	Notes []string `json:"notes,omitempty"`
}

// Headroom is how far traffic can grow before the first tier saturates.
type Headroom struct {
	// Factor multiplies the prediction's traffic, and is below 1 past saturation.
	Factor float64 `json:"factor"`
	// Rate is the entry rate at that point.
	Rate float64 `json:"rate"`
	Tier string  `json:"tier"`
	// Pool is the one of Tier's pools that saturates, if it has any.
	Pool string `json:"pool,omitempty"`
	// HeldBy is the callee on which Tier's workers then spend most of their time, if any.
	HeldBy string `json:"held_by,omitempty"`
}

// TierPrediction is one tier's steady state. Times are means per visit, and nil
// where they grow without bound.
type TierPrediction struct {
	Name      string  `json:"name"`
	Rate      float64 `json:"rate"`
	Instances int     `json:"instances"`
	// Workers is per instance, and nil where no limit is known or Pools has the limits.
	Workers *int `json:"workers"`
	// Utilization is the work offered to the busiest instance or pool over its capacity.
	// It is nil where no limit is known, or where a saturated callee holds the workers.
	Utilization *float64 `json:"utilization"`
	Saturated   bool     `json:"saturated"`
	// Wait and Service are also nil where the data did not tell them apart.
	Wait       *float64 `json:"wait"`
	Service    *float64 `json:"service"`
	Downstream *float64 `json:"downstream"`
	// Response is network, wait, service and downstream together.
	Response *float64 `json:"response"`
	// InSystem is the mean number of requests at the tier.
	InSystem *float64 `json:"in_system"`
	// Pools is set where the tier's requests divide among several queues.
	Pools []PoolPrediction `json:"pools,omitempty"`
	// Coupled is true for a pool of held workers and the queues behind it. The sum of their
	// waits is better known than each one's.
	Coupled bool `json:"-"`
}

// PoolPrediction is the steady state of Count alike queues, each with so many Workers.
// Its figures are nil where a tier's would be.
type PoolPrediction struct {
	Name        string   `json:"name"`
	Rate        float64  `json:"rate"`
	Count       int      `json:"count"`
	Workers     *int     `json:"workers"`
	Utilization *float64 `json:"utilization"`
	Wait        *float64 `json:"wait"`
	Service     float64  `json:"service"`
}

// Predict answers a what-if question.
func (s System) Predict(c Change) (Prediction, error) {
	s, err := s.With(c)
	if err != nil {
		return Prediction{}, err
	}
	flows, moves, err := s.flows()
	if err != nil {
		return Prediction{}, err
	}
	p := flows.at(1).means(moves, s.Rate())
	p.Headroom = flows.headroom(p.Rate)
	p.Notes = s.notes()
	p.LatencyLow = bounded(flows.atIntervalEnd(-1).at(1).inFlight(moves) / p.Rate)
	p.LatencyHigh = bounded(flows.atIntervalEnd(+1).at(1).inFlight(moves) / p.Rate)
	p.Summary = p.summarize(s, c.Traffic)
	return p, nil
}

// Means is a prediction of the system as it is, without the headroom, ranges and
// words. It takes a fortieth of the time, for searches that ask many questions.
func (s System) Means() (Prediction, error) {
	flows, moves, err := s.flows()
	if err != nil {
		return Prediction{}, err
	}
	return flows.at(1).means(moves, s.Rate()), nil
}

// flows returns the rates of all visits, and of those that requests move through.
// A call's time is inside its caller's, so latency adds up only the second kind.
func (s System) flows() (all solution, moves []float64, err error) {
	if all, err = flow(s); err != nil {
		return solution{}, nil, err
	}
	moves, err = model.FlowBalance(s.matrix(Forward))
	return all, moves, err
}

func (s solution) means(moves []float64, rate float64) Prediction {
	inFlight := s.inFlight(moves)
	p := Prediction{Rate: rate, InSystem: bounded(inFlight), Latency: bounded(inFlight / rate)}
	for i := range s.tiers {
		tier := s.describe(i)
		p.Tiers = append(p.Tiers, tier)
		p.Saturated = p.Saturated || tier.Saturated
	}
	return p
}

func (s solution) inFlight(moves []float64) float64 {
	var n float64
	for i, rate := range moves {
		if rate > 0 {
			n += rate * s.response(i)
		}
	}
	return n
}

// atIntervalEnd moves every service time to the low (-1) or high (+1) end of its interval.
func (s solution) atIntervalEnd(side float64) solution {
	s.tiers = slices.Clone(s.tiers)
	for i := range s.tiers {
		s.tiers[i].Service *= 1 + side*s.tiers[i].Doubt
	}
	return s
}

func (s solution) describe(i int) TierPrediction {
	t, st := &s.tiers[i], &s.states[i]
	p := TierPrediction{
		Name: t.Name, Rate: st.rate, Instances: t.Instances, Saturated: st.utilization >= 1, Coupled: s.coupled(i),
		Downstream: bounded(st.downstream), Response: bounded(s.response(i)),
		InSystem: bounded(st.rate * (st.wait + t.Service + st.downstream)),
	}
	if t.Workers > 0 {
		p.Workers = new(t.Workers)
	}
	if t.Limited() {
		p.Utilization = bounded(st.utilization)
	}
	for k, pool := range t.Pools {
		one := PoolPrediction{Name: pool.Name, Rate: st.rate * pool.Share, Count: pool.Count, Wait: new(0.0), Service: pool.Scale * t.Service}
		if pool.Workers > 0 {
			one.Workers = new(pool.Workers)
		}
		if pool.Workers > 0 && st.pools != nil {
			one.Utilization = bounded(st.pools[k].utilization)
			one.Wait = bounded(st.pools[k].wait)
		}
		p.Pools = append(p.Pools, one)
	}
	if t.Limit != Unsplit {
		p.Wait = bounded(st.wait)
		p.Service = new(t.Service)
	}
	return p
}

// busiest returns the tier with the highest utilization.
func (s solution) busiest() (tier int, utilization float64) {
	for i, st := range s.states {
		if st.utilization > utilization {
			tier = i
			utilization = st.utilization
		}
	}
	return tier, utilization
}

// headroom searches for the traffic that saturates a tier. Utilization is not
// proportional to traffic where workers are held, as their calls slow down too.
func (s solution) headroom(rate float64) *Headroom {
	// At so little traffic nothing queues, and utilization gives an upper bound on the factor.
	const light = 1e-9
	_, utilization := s.at(light).busiest()
	if utilization == 0 {
		return nil
	}
	var stable, past solution
	factor := bisect(light/utilization, func(factor float64) bool {
		sol := s.at(factor)
		_, utilization := sol.busiest()
		if utilization < 1 {
			stable = sol
		} else {
			past = sol
		}
		return utilization >= 1
	})
	if stable.states == nil {
		return nil
	}
	first := stable.firstToSaturate(past)
	return &Headroom{Factor: factor, Rate: factor * rate, Tier: s.tiers[first].Name, Pool: stable.busiestPool(first).Name, HeldBy: stable.heldBy(first)}
}

// firstToSaturate picks the tier to blame, given the solutions just below and just above saturation.
func (s solution) firstToSaturate(past solution) int {
	// A pool always fills just before the queue behind it. If that queue is this busy, a
	// larger pool would gain at most 2% more traffic, so the queue is named instead.
	const nearlySaturated = 0.98
	first, _ := s.busiest()
	most := 0.0
	for i, st := range past.states {
		if st.utilization >= 1 && !math.IsInf(st.utilization, 1) {
			first = i
		}
	}
	for i, st := range s.states {
		if !s.takesDisplacedWait(i) && st.utilization > max(most, nearlySaturated) {
			first = i
			most = st.utilization
		}
	}
	return first
}

// heldBy names the callee that takes more of a tier's workers' time than its own work does.
func (s solution) heldBy(i int) string {
	t := &s.tiers[i]
	if !t.holds() || s.states[i].downstream <= t.Service {
		return ""
	}
	name := ""
	longest := 0.0
	for _, e := range t.Edges {
		if time := e.Visits * s.responseTo(i, e.To); e.Kind == Call && time > longest {
			name = s.tiers[e.To].Name
			longest = time
		}
	}
	return name
}

func (s System) notes() []string {
	var notes, unseen, unsplit []string
	for _, t := range s.Tiers {
		switch t.Limit {
		case Unseen:
			unseen = append(unseen, t.unlimited()...)
		case Unsplit:
			unsplit = append(unsplit, t.Name)
		case Known:
		}
		if t.Note != "" {
			notes = append(notes, t.Name+": "+t.Note+".")
		}
	}
	if unseen != nil {
		notes = append(notes, strings.Join(unseen, ", ")+
			": no limit on workers showed, so none is assumed. More traffic may find one; give the number of workers to allow for it.")
	}
	if unsplit != nil {
		notes = append(notes, strings.Join(unsplit, ", ")+
			": wait could not be told from work, so the time is kept as measured and may really grow with traffic. Counters or declared workers would help.")
	}
	return notes
}

// unlimited names the tier, or those of its pools that have no size.
func (t *Tier) unlimited() (names []string) {
	if t.Pools == nil {
		return []string{t.Name}
	}
	for _, p := range t.Pools {
		if p.Workers == 0 {
			names = append(names, t.Name+"/"+p.Name)
		}
	}
	return names
}

// summarize gives latency as a lower bound where some tier may have a limit that is not known.
func (p *Prediction) summarize(s System, traffic float64) string {
	limitUnknown := s.HasUnknownLimit()
	text := fmt.Sprintf("At %s requests/s, ", render.Number(p.Rate))
	switch {
	case p.Latency == nil:
		text += "latency grows without bound."
	case limitUnknown && traffic > 1:
		text += "mean latency is at least " + render.Duration(*p.Latency) + "."
	default:
		text += "mean latency is " + render.Duration(*p.Latency) + "."
	}
	h := p.Headroom
	if h == nil {
		return text + " No tier has a known limit, so the headroom is unknown."
	}
	who := h.Tier
	if h.Pool != "" {
		who += "/" + h.Pool
	}
	if h.HeldBy != "" {
		who += ", whose workers mostly wait for " + h.HeldBy + ","
	}
	if p.Saturated {
		return text + fmt.Sprintf(" %s is saturated: it keeps up only below %s requests/s.", who, render.Number(h.Rate))
	}
	text += fmt.Sprintf(" %s saturates first, at %s times this traffic (%s requests/s)", who, render.Number(h.Factor), render.Number(h.Rate))
	if limitUnknown {
		text += ", unless a tier with no known limit does so sooner"
	}
	return text + "."
}

// bounded returns nil for a figure that has no finite value.
func bounded(x float64) *float64 {
	if math.IsInf(x, 0) || math.IsNaN(x) {
		return nil
	}
	return &x
}
