package online

// opening is a moment at which freed workers picked among the waiting requests.
type opening struct {
	// from is before at where the path is thinned, and the picks lie between.
	from, at float64
	picks    float64
	// others is the number of other requests present afterwards.
	others int32
}

// appendOpenings lists a path's departures before a time. Where it is thinned,
// they are taken to have come at the rate of the part that is not.
func (p *Path) appendOpenings(openings []opening, until float64) []opening {
	exact, left := len(p.Points), 0.0
	for ; exact > 0 && single(p.before(exact-1), p.Points[exact-1]); exact-- {
		left += float64(max(0, p.before(exact-1).Others-p.Points[exact-1].Others))
	}
	var rate float64
	if exact > 0 && left > 0 {
		rate = left / max(shortestWork, p.Points[len(p.Points)-1].At-p.Points[exact-1].At)
	}
	for i, point := range p.Points {
		if point.At >= until {
			break
		}
		previous := p.before(i)
		c := opening{point.At, point.At, float64(max(previous.Others-point.Others, previous.Ahead-point.Ahead)), point.Others}
		if i < exact {
			c.from = previous.At
			if rate > 0 {
				c.picks = rate * (point.At - previous.At)
			}
		}
		if c.picks > 0 {
			openings = append(openings, c)
		}
	}
	return openings
}

func (p *Path) before(i int) Point {
	if i == 0 {
		return p.origin()
	}
	return p.Points[i-1]
}

// picked is the probability that a waiting request gets a worker at this opening.
// For several picks it approximates 1 − (1 − 1/waiting)^picks.
func (c *opening) picked(workers int) float64 {
	return oneOf(c.picks, float64(max(1, int(c.others)+2-workers)))
}

func oneOf(picks, among float64) float64 { return min(1, picks/(among+(picks-1)/2)) }

// randomWork is the expected time in service by a time under random order, for a
// request that found every worker busy, and the probability of being in service
// then. Both use the past alone.
//
// When another request leaves, it was less likely to do so if this one held a
// worker, by (K−1)/K. The freed worker then picks one of those waiting.
func randomWork(openings []opening, workers int, until float64) (work, serving float64) {
	var since float64
	for i := range openings {
		c := &openings[i]
		middle := (c.from + c.at) / 2
		work, since = work+(middle-since)*serving, middle
		if held := serving * (1 - oneOf(c.picks, float64(workers))); serving < 1 {
			serving = held / (held + 1 - serving)
		}
		serving += (1 - serving) * c.picked(workers)
	}
	return work + (until-since)*serving, serving
}
