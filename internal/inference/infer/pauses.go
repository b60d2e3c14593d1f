package infer

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// pauseArrivals is how many arrivals must be due in a silence for it to be a pause. Poisson
// arrivals leave one so long with a probability of e⁻¹⁰, or once in 22,000 gaps.
const pauseArrivals = 10

// waitInPauses returns the seconds that an excerpt's requests lost before their spans opened,
// while the whole process stood still, as it does to collect garbage or when it is throttled.
//
// A pause is a silence with requests in flight, in which no span opens or closes, and after which
// those that were due open in a burst. At a rate λ, a pause of length T costs λ·T²/2.
//
// It assumes steady arrivals, and misses pauses shorter than ten of their gaps. That is too
// rough for an estimate, so the result only casts doubt on a split that leaves it out.
func waitInPauses(e *stamp.Excerpt) (seconds float64) {
	arrivals := e.Visits[e.Residents:]
	if len(arrivals) <= pauseArrivals {
		return 0
	}
	meanGap := lengthOf(e) / time.Duration(len(arrivals))
	var longest, previous time.Duration
	for _, v := range arrivals {
		longest = max(longest, v.Start-previous)
		previous = v.Start
	}
	if meanGap == 0 || longest < pauseArrivals*meanGap {
		return 0
	}
	startsBy := func(at time.Duration) int {
		n, _ := slices.BinarySearchFunc(arrivals, at, func(v stamp.Entry, at time.Duration) int { return cmp.Compare(v.Start, at) })
		return n
	}
	events := replayAll(e).events
	for i := 1; i < len(events); i++ {
		end := events[i].at
		silence := end - events[i-1].at
		due := float64(silence) / float64(meanGap)
		// Busy workers take time to start the burst, so it need only be more than the usual rate gives.
		if events[i-1].level > 0 && due >= pauseArrivals && float64(startsBy(end+silence)-startsBy(end)) > due {
			seconds += due * silence.Seconds() / 2
		}
	}
	return seconds
}

// pauseWait is the mean wait in pauses of the visits in a period's excerpts.
func (p *period) pauseWait() float64 {
	var seconds, visits float64
	for _, s := range p.steps {
		seconds += s.paused
	}
	for _, c := range p.classes {
		visits += c.visits
	}
	return ratio(seconds, visits)
}
