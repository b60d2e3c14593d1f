package infer

import (
	"encoding/binary"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/sampler/online"
)

// These limits keep a window's cost from growing with traffic. A sample over its limit is halved
// at random. Each trades CPU time and memory against the width of the intervals that rest on it.
const (
	// maxSample bounds a step's visits, and its calls. A full window of six steps then has a
	// standard error of under 4%, for times with a CV of 1.
	maxSample = 256
	// fewVisits is enough for a live window where counters give the means and the structure is learned.
	fewVisits = 24
	// liveSplits gives a live window a few hundred, which is enough for the 90th percentile.
	liveSplits = 64
	// maxCallers bounds the callers, or the instances of a class, that are told apart.
	maxCallers = 256
)

// step is what a tier saw in one step of span time.
type step struct {
	index int64

	// Step has the sample of visits, and labels runs parallel to it.
	online.Step
	labels []label
	calls  []call
	// The visits, calls and splits have been halved this many times.
	visitHalvings, callHalvings, splitHalvings int
	// pathsOnly is true once the visits without a path are being left out.
	pathsOnly bool

	// These are over all kept visits and calls, before any halving.
	visitCounts
	summary stepSummary
	// uncounted is the weight of the visits without a reading, and counters the weakest of the others'.
	uncounted float64
	counters  stamp.Counters
	// unserved has the durations of the requests that were refused or lost, and lost the weight of the latter.
	unserved moments
	lost     float64
	// hasSpans is true where the tier has spans of its own.
	hasSpans bool
	// callers sums the weights of the calls by caller, and callSquares their squares.
	callers     map[edge]float64
	callSquares float64
	seen        idSet

	// These come from readings and totals.
	tallies []*tally
	byQueue map[queue]*tally
	totals  map[stream]*streamTotals

	// These come from excerpts. The inbox has those that are not read yet.
	inbox    inbox
	excerpts int
	classes  map[string]*classTally
	lines    map[lineID]*lineTally
	splits   []split
	// paused is the seconds that their requests lost in pauses.
	paused float64

	// fits are there where the counters did not show the whole queue.
	fits []stepFit
	// hasBelief is true once Belief is set, and changed while it has visits that the learner has not seen.
	hasBelief, changed bool
}

// visitCounts count kept visits.
type visitCounts struct {
	kept int
	// weight is the number of requests that they stand for.
	weight float64
	// traces counts those whose trace was not that of the one before.
	traces int
	// hidden counts those with calls that the counters could not see.
	hidden int
	// consumers counts those that took a message, and unlinked those whose producer was not found.
	consumers, unlinked int
}

func (c *visitCounts) addVisitCounts(other *visitCounts) {
	c.kept += other.kept
	c.weight += other.weight
	c.traces += other.traces
	c.hidden += other.hidden
	c.consumers += other.consumers
	c.unlinked += other.unlinked
}

// label is what the sampler does not need to know about a visit.
type label struct {
	id                  uint64
	instance, operation string
	start               int64
	logOwn              float64
	// acquired is the seconds that it waited for a connection.
	acquired float64
	// learned and followed say that the learner and the latent sampler have had it.
	learned, followed bool
}

// identify hashes a span's identity. Its bits are independent of the ones that
// decided to keep the trace.
func identify(trace span.TraceID, id span.ID) uint64 {
	x := uint64(id)
	for _, word := range [...]uint64{binary.LittleEndian.Uint64(trace[:]), binary.LittleEndian.Uint64(trace[8:])} {
		high, low := bits.Mul64(x^word^0xa0761d6478bd642f, 0x9e3779b97f4a7c15)
		x = high ^ low
	}
	high, low := bits.Mul64(x, 0xe7037ed1a0b428db)
	return high ^ low
}

// survives reports whether a record is among those left after some halvings.
func survives(id uint64, halvings int) bool { return bits.LeadingZeros64(id) >= halvings }

func (t *Tier) visitLimit(v *assemble.Visit) int {
	if t.isLearning() || v.HiddenCalls || !t.latest.exact {
		return maxSample
	}
	return fewVisits
}

func (s *step) addVisit(v *assemble.Visit, id uint64, limit int) {
	weight := assemble.Weight(v.Stamp.Probability)
	s.kept++
	s.weight += weight
	s.changed = true
	if v.Stamp.Reading == nil {
		s.uncounted += weight
	} else {
		s.counters = max(s.counters, v.Stamp.Counters)
	}
	if v.HiddenCalls {
		s.hidden++
	}
	if v.Consumer {
		s.consumers++
	}
	if v.Unlinked {
		s.unlinked++
	}
	if !survives(id, s.visitHalvings) || s.pathsOnly && v.Stamp.InFlight == nil {
		return
	}
	visit := toOnline(v)
	visit.Weight = math.Ldexp(weight, s.visitHalvings)
	s.Visits = append(s.Visits, visit)
	s.Waits = s.Waits[:0]
	s.labels = append(s.labels, label{
		id: id, instance: v.Instance, operation: v.Operation, start: v.Start, logOwn: logOf(visit.Own), acquired: v.Acquired.Seconds(),
	})
	if len(s.Visits) > limit {
		s.preferPaths()
	}
	if len(s.Visits) > limit {
		s.thinVisits(s.visitHalvings + 1)
	}
}

func toOnline(v *assemble.Visit) online.Visit {
	own := v.Own()
	return online.Visit{
		Own: own.Seconds(), Lead: min(own, v.Stamp.Lead).Seconds(), Downstream: v.Stamp.Downstream.Seconds(),
		InFlight: toPath(v.Stamp.InFlight), Active: toPath(v.Stamp.Active),
	}
}

func toPath(p *stamp.Path) *online.Path {
	if p == nil {
		return nil
	}
	path := &online.Path{Found: p.Found, Points: make([]online.Point, len(p.Points))}
	for i, point := range p.Points {
		path.Points[i] = online.Point{At: point.At.Seconds(), Others: point.Others, Ahead: point.Ahead}
	}
	return path
}

func (s *step) thinVisits(halvings int) {
	if halvings <= s.visitHalvings {
		return
	}
	s.keepVisits(math.Ldexp(1, halvings-s.visitHalvings), func(i int) bool { return survives(s.labels[i].id, halvings) })
	s.visitHalvings = halvings
}

// thinSplits keeps every other split, some number of times.
func (s *step) thinSplits(halvings int) {
	for ; s.splitHalvings < halvings; s.splitHalvings++ {
		kept := make([]split, 0, len(s.splits)/2+1)
		for i := int(s.index >> s.splitHalvings & 1); i < len(s.splits); i += 2 {
			kept = append(kept, s.splits[i])
		}
		s.splits = kept
	}
}

// limitSplits keeps at most some number of the splits, chosen at random, in no more memory than they need.
func (s *step) limitSplits(limit int, random *rand.Rand) {
	if len(s.splits) > limit {
		random.Shuffle(len(s.splits), func(i, j int) { s.splits[i], s.splits[j] = s.splits[j], s.splits[i] })
	}
	s.splits = slices.Clone(s.splits[:min(len(s.splits), limit)])
}

// keepVisits drops the other visits, and scales the weights of those it keeps.
func (s *step) keepVisits(scale float64, keep func(int) bool) {
	n := 0
	for i := range s.Visits {
		if keep(i) {
			s.Visits[n] = s.Visits[i]
			s.labels[n] = s.labels[i]
			s.Visits[n].Weight *= scale
			n++
		}
	}
	s.Visits = slices.Clone(s.Visits[:n])
	s.labels = slices.Clone(s.labels[:n])
	s.Waits = nil
}

// preferPaths drops the visits without a path where enough have one, since their
// waits could only be guessed. The sampler rations paths without regard to waits.
func (s *step) preferPaths() {
	with := 0
	for i := range s.Visits {
		if s.Visits[i].InFlight != nil {
			with++
		}
	}
	if with >= online.BlockSize && with < int(nearlyAll*float64(len(s.Visits))) {
		s.pathsOnly = true
		s.keepVisits(1, func(i int) bool { return s.Visits[i].InFlight != nil })
	}
}

// settleSample makes the visits that are left stand for all that were kept.
func (s *step) settleSample() {
	s.preferPaths()
	var left float64
	for i := range s.Visits {
		left += s.Visits[i].Weight
	}
	for i := range s.Visits {
		s.Visits[i].Weight *= s.weight / left
	}
	// A step is kept for a whole window, so its lists give back their room for growing.
	s.Visits = slices.Clone(s.Visits)
	s.labels = slices.Clone(s.labels)
	s.calls = slices.Clone(s.calls)
	gatherPaths(s.Visits)
}

// gatherPaths moves the visits' paths into two allocations. Apart, they were a tenth of the
// objects that each garbage collection had to find.
func gatherPaths(visits []online.Visit) {
	var places []**online.Path
	size := 0
	for i := range visits {
		for _, place := range [...]**online.Path{&visits[i].InFlight, &visits[i].Active} {
			if *place != nil {
				places = append(places, place)
				size += len((*place).Points)
			}
		}
	}
	paths := make([]online.Path, len(places))
	points := make([]online.Point, 0, size)
	for i, place := range places {
		from := len(points)
		points = append(points, (*place).Points...)
		paths[i] = online.Path{Found: (*place).Found, Points: slices.Clip(points[from:])}
		*place = &paths[i]
	}
}

func (s *step) addCall(c *assemble.Call, id uint64) {
	weight := assemble.Weight(c.Probability)
	from := edge{c.Caller, c.Async}
	if s.callers == nil {
		s.callers = map[edge]float64{}
	}
	if _, known := s.callers[from]; !known && len(s.callers) >= maxCallers {
		return
	}
	s.callers[from] += weight
	s.callSquares += weight * weight
	if !c.Timed || !survives(id, s.callHalvings) {
		return
	}
	timed := toCall(c)
	timed.id = id
	timed.weight = math.Ldexp(weight, s.callHalvings)
	timed.logGap = logOf(timed.gap())
	s.calls = append(s.calls, timed)
	if len(s.calls) > maxSample {
		s.thinCalls(s.callHalvings + 1)
	}
}

func (s *step) thinCalls(halvings int) {
	if halvings <= s.callHalvings {
		return
	}
	s.calls = slices.Clone(slices.DeleteFunc(s.calls, func(c call) bool { return !survives(c.id, halvings) }))
	for i := range s.calls {
		s.calls[i].weight = math.Ldexp(s.calls[i].weight, halvings-s.callHalvings)
	}
	s.callHalvings = halvings
}
