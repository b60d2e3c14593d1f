package online

// Visit is one sampled request at a queue. Times are seconds.
type Visit struct {
	// Own is the request's wait plus service: its duration less its calls.
	Own float64
	// Lead is the time to its first call, or Own if it made none.
	Lead float64
	// Downstream is the time that it spent in calls.
	Downstream float64
	// Weight is the number of requests that it stands for.
	Weight float64
	// InFlight follows all requests at the queue. It may be nil.
	InFlight *Path
	// Active follows those that are not in a call, and is nil where that is all of them.
	Active *Path
}

// Path is what a request saw of the others at its queue.
type Path struct {
	// Found is the number of others present when it arrived.
	Found int
	// Points are the changes after that, in time order.
	Points []Point
}

// Point is the state of a queue just after a change.
type Point struct {
	// At is the time since the request arrived.
	At float64
	// Others is the number of other requests present, and Ahead is how many of
	// them arrived earlier.
	Others, Ahead int32
}

// path returns the level that decides who is served under a structure.
func (v *Visit) path(released bool) *Path {
	if released && v.Active != nil {
		return v.Active
	}
	return v.InFlight
}

// peak is the largest number of others present up to a time.
func (p *Path) peak(until float64) int {
	peak := p.Found
	for _, point := range p.Points {
		if point.At > until {
			break
		}
		peak = max(peak, int(point.Others))
	}
	return peak
}

// aheadAt is the number of earlier arrivals still present at a time.
func (p *Path) aheadAt(at float64) int {
	ahead := p.Found
	for _, point := range p.Points {
		if point.At > at {
			break
		}
		ahead = int(point.Ahead)
	}
	return ahead
}

// startInOrder is when a request gets one of the workers in order of arrival:
// the moment that fewer than that many are ahead of it. It is false if the
// path ends before then.
func (p *Path) startInOrder(workers int) (float64, bool) {
	if p.Found < workers {
		return 0, true
	}
	for _, point := range p.Points {
		if int(point.Ahead) < workers {
			return point.At, true
		}
	}
	return 0, false
}

// sharedWork is the work that a request gets done by a time when all present
// share the workers.
func (p *Path) sharedWork(workers int, until float64) float64 {
	var work, since float64
	present := p.Found + 1
	for _, point := range p.Points {
		if point.At >= until {
			break
		}
		work += (point.At - since) * speed(workers, present)
		since, present = point.At, int(point.Others)+1
	}
	return work + (until-since)*speed(workers, present)
}

func speed(workers, present int) float64 { return min(1, float64(workers)/float64(present)) }

// randomWork is the expected time in service by a time under random order, and
// the probability of being in service then. Both use the past alone.
//
// When another request leaves, it was less likely to do so if this one held a
// worker, by (K−1)/K. The freed worker then picks one of those waiting.
func (p *Path) randomWork(workers int, until float64) (work, serving float64) {
	if p.Found < workers {
		return until, 1
	}
	var since float64
	k := float64(workers)
	previous := Point{Others: int32(p.Found), Ahead: int32(p.Found)}
	for _, point := range p.Points {
		if point.At >= until {
			break
		}
		work += (point.At - since) * serving
		since = point.At
		for range departures(previous, point) {
			if held := serving * (k - 1) / k; serving < 1 {
				serving = held / (held + 1 - serving)
			}
			serving += (1 - serving) / waiting(point, workers)
		}
		previous = point
	}
	return work + (until-since)*serving, serving
}

// departures is the least number that explains a step of a path.
func departures(from, to Point) int32 { return max(from.Others-to.Others, from.Ahead-to.Ahead, 0) }

// waiting is how many a freed worker chooses from, this request included.
func waiting(after Point, workers int) float64 { return float64(max(1, int(after.Others)+2-workers)) }
