package whatif

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/model"
)

const (
	// maxOverlap keeps the exponent 1/(1 − Overlap) at 10 or less, where the longest call is nearly all that counts.
	maxOverlap = 0.9
	// maxArrivalSCV bounds the fitted squared variation of arrivals. A higher bound would fit
	// longer waits, but would take a passing overload for lasting burstiness.
	maxArrivalSCV = 9
	// slightWait is the share of a worker's holding time below which a wait
	// says too little about the arrivals to extrapolate from.
	slightWait = 0.02
)

// FromWindow fits a system to the engine's findings for one period.
func FromWindow(w report.Window) (System, error) {
	seen := slices.DeleteFunc(slices.Clone(w.Tiers), func(t report.Tier) bool { return t.Rate <= 0 })
	var s System
	seconds := w.End.Sub(w.Start).Seconds()
	fits := make([]queueFit, len(seen))
	s.Tiers = make([]Tier, len(seen))
	for i := range seen {
		s.Tiers[i], fits[i] = tierOf(&seen[i], seconds)
	}
	if w.Latency != nil && w.Latency.P50 != nil {
		s.Observed = &Observed{*w.Latency, seconds}
	}
	s.connect(seen)
	if s.Rate() == 0 {
		return System{}, errors.New("no requests entered the system in this period")
	}
	if err := s.ShareByCallers(); err != nil {
		return System{}, err
	}
	measured, err := flow(s)
	if err != nil {
		return System{}, err
	}
	// Each tier is fitted against what was measured of its callees, so that one
	// tier's misfit does not spread to its callers.
	for i, t := range seen {
		measured.states[i].downstream = t.Downstream.Mean
		measured.states[i].wait = fits[i].wait.Mean
		for _, p := range s.Tiers[i].Pools {
			measured.states[i].pools = append(measured.states[i].pools, poolState{wait: fits[i].pools[p.Name]})
		}
	}
	for i := range seen {
		measured.fitCalls(i, seen[i].Downstream)
	}
	explained := measured.at(1).explainsCoupled(fits)
	// Pools come second, because their wait depends on their callees' arrivals.
	for _, pools := range []bool{false, true} {
		modelled := measured.at(1)
		for i, t := range seen {
			if modelled.limitsConcurrency(i) == pools && !explained[i] {
				modelled.states[i].downstream = t.Downstream.Mean
				modelled.fitArrivals(i, fits[i].wait, t.Rate*seconds)
			}
		}
	}
	return s, nil
}

func tierOf(seen *report.Tier, seconds float64) (Tier, queueFit) {
	t := Tier{
		Name: seen.Name, Instances: seen.InstanceCount(), Service: seen.Own.Mean, CV: 1, CallScale: 1,
		Shared: seen.Model.Discipline == "shared", Random: seen.Model.Discipline == "random",
		Held: seen.Model.Held, WaitsOutside: seen.Model.WaitsOutside,
	}
	if seen.Network != nil {
		t.Network = seen.Network.Mean
	}
	var fit queueFit
	if seen.Service == nil || seen.Wait == nil {
		t.Limit = Unsplit
	} else {
		fit = t.fitQueues(seen, seconds)
	}
	work := seen.Own
	if t.Limited() {
		work = *seen.Service
	}
	if t.Limit != Unsplit && (seen.Model.Law != "" || seen.Model.CV > 0) {
		t.CV = seen.Model.CV
		t.Law = seen.Model.Law
	} else if seen.OwnSample.Count > 1 && seen.Own.Mean > 0 {
		t.CV = seen.OwnSample.StdDev / seen.Own.Mean
	}
	switch {
	case t.Law == "exponential" && t.CV != 1:
		// The gamma law has the exponential's tail at any variation near 1.
		t.Law = "gamma"
	case t.Law == "mixture" && t.CV < 1:
		t.Law = ""
	}
	if t.Limit != Unsplit && t.Pools == nil {
		t.Operations = distinctOperations(seen)
	}
	if t.Service > 0 {
		// The engine's interval is for this period's requests, and counters make it
		// nearly exact. Other requests' mean differs from theirs by chance.
		chance := distuv.UnitNormal.Quantile(0.95) * t.CV / math.Sqrt(max(seen.Rate*seconds, 1))
		t.Doubt = min(math.Hypot(max(work.High-work.Low, 0)/2/t.Service, chance), 1)
	}
	return t, fit
}

// unevenShares returns the instances' shares of the traffic, or nil where they
// differ by no more than chance explains.
func unevenShares(seen *report.Tier, seconds float64) []float64 {
	var total float64
	if len(seen.Instances) != seen.InstanceCount() {
		return nil
	}
	for _, instance := range seen.Instances {
		total += instance.Rate
	}
	counted := total * seconds
	if seen.Inference.Evidence == report.NoCounters {
		counted = float64(seen.Inference.Samples)
	}
	n := float64(len(seen.Instances))
	if n < 2 || counted <= 0 {
		return nil
	}
	var chiSquare float64
	shares := make([]float64, len(seen.Instances))
	for k, instance := range seen.Instances {
		shares[k] = instance.Rate / total
		chiSquare += counted * n * square(shares[k]-1/n)
	}
	// Chance taken for imbalance would understate the headroom, so the test is strict.
	const significance = 0.001
	if (distuv.ChiSquared{K: n - 1}).Survival(chiSquare) > significance {
		return nil
	}
	return shares
}

// connect sets the entry rates and edges so that flow balance gives back each
// tier's measured rate, even where the rates of its edges do not quite add up.
func (s System) connect(seen []report.Tier) {
	for to, t := range seen {
		for k, p := range s.Tiers[to].Pools {
			// A pool whose owner is not in the period keeps the share that was measured.
			if !slices.ContainsFunc(t.Callers, func(c report.Caller) bool { return c.Tier == p.Caller && c.Rate > 0 }) || s.Index(p.Caller) < 0 {
				s.Tiers[to].Pools[k].Caller = ""
			}
		}
		total := t.EntryRate
		for _, c := range t.Callers {
			total += c.Rate
		}
		if total == 0 {
			s.Tiers[to].EntryRate = t.Rate
			continue
		}
		scale := t.Rate / total
		s.Tiers[to].EntryRate = t.EntryRate * scale
		for _, c := range t.Callers {
			from := s.Index(c.Tier)
			if from < 0 {
				s.Tiers[to].EntryRate += c.Rate * scale
			} else if c.Rate > 0 {
				edge := Edge{To: to, Visits: c.Rate * scale / seen[from].Rate}
				if c.Async {
					edge.Kind = Message
				}
				s.Tiers[from].Edges = append(s.Tiers[from].Edges, edge)
			}
		}
	}
}

// fitCalls chooses the overlap, and then the scale, at which a tier's calls take
// as long as was measured.
func (s solution) fitCalls(i int, measured report.Estimate) {
	t := &s.tiers[i]
	inTurn := s.callTime(i, 0)
	sends := slices.ContainsFunc(t.Edges, func(e Edge) bool { return e.Kind == Message })
	if inTurn == 0 || sends && measured.Low > inTurn {
		// Time with a broker, or with callees that are not in the window, can only be kept as it is.
		if t.holds() {
			t.Service += measured.Mean - inTurn
		} else {
			t.Network += measured.Mean - inTurn
		}
		s.states[i].downstream = inTurn
		return
	}
	if measured.Low <= inTurn && inTurn <= measured.High {
		return
	}
	// Calls count as parallel only below this share of their time in turn. A smaller
	// shortfall can be noise in the rates.
	const parallelBelow = 0.95
	if measured.Mean < parallelBelow*inTurn && s.callTime(i, maxOverlap) < parallelBelow*inTurn {
		t.Overlap = bisect(maxOverlap, func(overlap float64) bool { return s.callTime(i, overlap) < measured.Mean })
	}
	t.CallScale = measured.Mean / s.callTime(i, t.Overlap)
}

// explainsCoupled marks the coupled tiers, if their waits add up to what was measured. The
// formulas are rough about how that total divides among them, which is no sign of bursts.
func (s solution) explainsCoupled(fits []queueFit) []bool {
	// For two pools of three before a queue at half load, the formulas' total is 4% off a simulation's, and its parts up to 35%.
	const tolerance = 0.1
	coupled := make([]bool, len(fits))
	var expected, low, high float64
	for i, st := range s.states {
		coupled[i] = s.coupled(i)
		if coupled[i] {
			expected += st.rate * st.wait
			low += st.rate * fits[i].wait.Low
			high += st.rate * fits[i].wait.High
		}
	}
	if expected < low/(1+tolerance) || expected > high*(1+tolerance) {
		clear(coupled)
	}
	return coupled
}

// fitArrivals keeps the derived arrivals unless the measured wait rules them out.
// Then it moves towards that wait: a little where chance nearly explains it, and all the
// way where it is far off (Breiman's garrote, on logarithms).
func (s solution) fitArrivals(i int, measured report.Estimate, requests float64) {
	t, st := &s.tiers[i], &s.states[i]
	if !t.Limited() {
		return
	}
	waitAt := func(scv float64) float64 {
		st.arrivalSCV = scv
		s.updateWait(i)
		return st.wait
	}
	expected := waitAt(st.arrivalSCV)
	if s.takesDisplacedWait(i) && st.displacedBelow > expected/2 {
		return // Most of its wait is displaced from its callees, and says little about its arrivals.
	}
	holding := s.holding(i).mean
	chance := math.Exp(report.Z90 * s.waitError(i, requests))
	allowed := min(max(expected, measured.Low/chance), measured.High*chance)
	if math.IsInf(expected, 1) || allowed == expected || max(expected, allowed) < slightWait*holding {
		return
	}
	if measured.Mean > 0 && expected > 0 {
		allowed = measured.Mean * math.Exp(-square(math.Log(measured.Mean/allowed))/math.Log(measured.Mean/expected))
	}
	scv := bisect(maxArrivalSCV, func(scv float64) bool { return waitAt(scv) > allowed })
	t.ArrivalCV = new(math.Sqrt(scv))
	// notableMisfit is the share of the wait by which the fit may miss it without a note.
	const notableMisfit = 0.1
	if fitted := waitAt(scv); math.Abs(fitted-allowed) > max(slightWait*holding, notableMisfit*allowed) {
		t.addNote(fmt.Sprintf("it waited %s where steady traffic would wait %s, so its figures are rough; fit on a period of even load",
			render.Duration(measured.Mean), render.Duration(expected)))
	}
}

// waitError is the relative standard error of the mean wait of so many requests, against
// that of the steady state. For M/M/1 at utilization ρ, its square is (Daley, 1968)
//
//	(2 + 5ρ − 4ρ² + ρ³) / (ρ (1 − ρ)²) / requests
//
// With more workers, the chance of waiting at all takes the place of the first ρ in the denominator.
func (s solution) waitError(i int, requests float64) float64 {
	pool := s.busiestPool(i)
	load := s.states[i].utilization
	if load <= 0 || load >= 1 {
		return 0
	}
	waiting := model.ErlangC(pool.Workers, load*float64(pool.Workers))
	variance := (2 + 5*load - 4*square(load) + load*square(load)) / (waiting * square(1-load)) / max(pool.Share*requests, 1)
	// The variance is scaled by (1 + cv²)/2, because steadier work has shorter busy periods.
	// The formula is for many requests, and no longer holds where it gives more than this.
	const largest = 0.5
	return min(math.Sqrt(variance*(1+square(s.holding(i).cv))/2), largest)
}

// bisect returns the point from 0 to high from which past is true, or the nearer bound.
func bisect(high float64, past func(float64) bool) float64 {
	var low float64
	for range 40 {
		if middle := (low + high) / 2; past(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
