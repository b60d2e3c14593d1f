package latent

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"
)

const (
	// maxLeg is the most unseen requests that are drawn one by one between two events.
	// A queue that is under 90% busy forgets its state within about as many.
	maxLeg = 400
	// A stretch leads in with visits of earlier steps, until it has so many of them
	// or of all requests. They only bring the particles to the queue's state.
	leadVisits, leadRequests = 6, 50
	// visitWork is the work of weighing a particle by a visit, in unseen requests.
	visitWork = 8
)

// stretch is a run of one queue's sampled visits, laid out for the filter.
type stretch struct {
	// first is the visit that the particles start from.
	first Visit
	legs  []leg
	// rate is the mean arrival rate, and peak the highest over a leg.
	rate, peak float64
	// throughput is the rate at which the requests departed.
	throughput float64
	// counted is about how many arrivals were counted or sampled. Its inverse is the
	// variance of the log of the rate.
	counted float64
	// work is what one particle costs, in unseen requests.
	work float64
	// scored are the visits whose likelihood counts in this step.
	scored []Visit
	clumps clumps
}

// leg is the time from one event to the next: a sampled arrival, or a counter's reading.
type leg struct {
	from, to float64
	// exact is true where the number of unseen arrivals in its cell is known. The leg
	// that enters the cell has that number.
	exact, enters bool
	unseen        int
	// pieces has the leg's rates under each path.
	pieces [ratePaths][]piece
	// visit arrives at its end, or is nil.
	visit  *Visit
	scored bool
}

// piece is a part of a leg with one rate.
type piece struct {
	end, rate float64
	// left is the expected number of arrivals from its start to the end of the cell.
	left float64
	// bulk is true where its requests are too many to draw one by one.
	bulk bool
}

// stretch lays out the visits of the latest step, or as many in a row as the work
// allows. It is nil where there is none with an earlier visit to start from.
func (h *history) stretch(work float64, random *rand.Rand) *stretch {
	if len(h.visits) < 2 {
		return nil
	}
	cells := h.cells()
	if len(cells) == 0 {
		return nil
	}
	paths := h.drawRates(cells, random)
	first, scoredFrom, last := h.choose(paths[0], work, random)
	if first == last {
		return nil
	}
	s := &stretch{first: h.visits[first].Visit}
	now := s.first.Arrival
	at := sort.Search(len(cells)-1, func(i int) bool { return cells[i].to > now })
	for i := first + 1; i <= last; i++ {
		v := &h.visits[i]
		for ; at+1 < len(cells) && cells[at].to < v.Arrival; at++ {
			// A reading matters to the particles only where it fixes a number.
			if cells[at].to > now && (cells[at].exact() || cells[at+1].exact()) {
				s.addLeg(now, cells[at].to, &cells[at], paths, 1-v.Share)
				now = cells[at].to
			}
		}
		l := s.addLeg(now, v.Arrival, &cells[at], paths, 1-v.Share)
		l.visit, l.scored, now = &v.Visit, v.step == h.step && i >= scoredFrom, v.Arrival
		s.work += visitWork
		if l.scored {
			s.scored = append(s.scored, v.Visit)
			s.clumps.add(v.Arrival-h.visits[i-1].Arrival, medianRate(paths, v.Arrival), v.Share)
		}
	}
	if len(s.scored) == 0 || now <= s.first.Arrival {
		return nil
	}
	requests := s.rate
	s.rate = requests / (now - s.first.Arrival)
	// In a backlog that grows or drains, the departures are spread over another time.
	s.throughput = requests / max(h.visits[last].Departure-s.first.Departure, (now-s.first.Arrival)/4)
	return s
}

// choose returns the indices of a stretch's first visit, of the first that may be
// scored, and of the last.
func (h *history) choose(path ratePath, work float64, random *rand.Rand) (first, scoredFrom, last int) {
	requestsBefore := func(i int) float64 { return path.integral(h.visits[i-1].Arrival, h.visits[i].Arrival) }
	scoredFrom = max(1, slices.IndexFunc(h.visits, func(v pastVisit) bool { return v.step == h.step }))
	// Growing from a random visit favors no part of the step.
	earliest := scoredFrom
	scoredFrom += random.IntN(len(h.visits) - scoredFrom)
	last = scoredFrom
	for work -= visitWork + min(maxLeg, requestsBefore(last)); work > 0; {
		var added int
		switch {
		case last+1 < len(h.visits) && (scoredFrom == earliest || random.IntN(2) == 0):
			last++
			added = last
		case scoredFrom > earliest:
			scoredFrom--
			added = scoredFrom
		default:
			work = 0
			continue
		}
		work -= visitWork + min(maxLeg, requestsBefore(added))
	}
	first = scoredFrom - 1
	for lead := requestsBefore(scoredFrom); first > 0 && scoredFrom-first < leadVisits && lead < leadRequests; first-- {
		lead += requestsBefore(first)
	}
	return first, scoredFrom, last
}

// addLeg adds a leg that ends in a cell, and in which a share of the requests was not sampled.
// It sums the requests in s.rate.
func (s *stretch) addLeg(from, to float64, in *cell, paths []ratePath, unsampled float64) *leg {
	l := leg{from: from, to: to, unseen: int(math.Round(in.unseen))}
	// The number is of no use in a cell that began before the stretch.
	l.exact = in.exact() && in.from >= s.first.Arrival
	l.enters = l.exact && from == in.from
	pieces := make([]piece, 0, 2*ratePaths)
	var requests float64
	for i, path := range paths {
		begin, start, ahead, left := len(pieces), from, path.integral(from, to), 0.0
		requests += ahead / ratePaths
		if l.exact {
			left = path.integral(from, in.to)
		}
		for end, rate := range path.pieces(from, to) {
			if bulkEnd := min(end, start+(ahead-maxLeg)/rate); bulkEnd > start {
				pieces = append(pieces, piece{end: bulkEnd, rate: rate, left: left, bulk: true})
				ahead, left, start = ahead-rate*(bulkEnd-start), left-rate*(bulkEnd-start), bulkEnd
			}
			if end > start {
				pieces = append(pieces, piece{end: end, rate: rate, left: left})
				ahead, left, start = ahead-rate*(end-start), left-rate*(end-start), end
			}
		}
		l.pieces[i] = pieces[begin:]
		for j := begin; j < len(pieces) && !l.exact; j++ {
			pieces[j].rate *= unsampled
		}
	}
	s.rate += requests
	s.counted += requests * in.share
	s.work += min(requests, maxLeg)
	if to > from {
		s.peak = max(s.peak, requests/(to-from))
	}
	s.legs = append(s.legs, l)
	return &s.legs[len(s.legs)-1]
}
