package backlog

import "math"

// MinScore is the number of standard errors from which a difference is not chance. Chance
// passes it once in 30,000 tests, which allows for a test in each bin at every step.
const MinScore = 4

// Verdict says whether requests wait in front of the workers.
type Verdict uint8

// The verdicts.
const (
	// NoLine means that starts follow ends no sooner than chance would have it.
	NoLine Verdict = iota
	Line
	// Unclear means that arrivals are so dense that a handover looks like chance.
	Unclear
)

// observe counts how soon the contested starts came, for [Handover.Verdict].
func (h *Handover) observe(starts []Start, rate, hold float64) {
	rate = max(rate, idleRate(starts, rate, hold))
	decay := math.Exp(-float64(len(starts)) / lawMemory)
	var seen [bins + 1]float64
	var contested float64
	for _, s := range starts {
		if s.Delay < s.Gap {
			seen[binOf(s.Delay)]++
			contested++
		}
	}
	h.Starts = decay*h.Starts + float64(len(starts))
	h.Handed *= decay
	h.Contested = decay*h.Contested + contested
	var sooner float64
	for b := range bins {
		sooner += seen[b]
		h.Counts[b] *= decay
		h.Seen[b] = decay*h.Seen[b] + sooner
		h.Expected[b] = decay*h.Expected[b] - contested*math.Expm1(-rate*binEdge(b))
	}
}

// idleRate is the rate of starts while a worker has been free for longer than handovers
// usually take. It is above the mean rate where requests do not come, or are turned away,
// while all are busy: under a load test with so many connections, for one.
//
//	rate = (10 + starts after an idle time) / (10/mean rate + idle seconds)
//
// A worker counts as idle from an eighth of the holding time after it came free.
func idleRate(starts []Start, rate, hold float64) float64 {
	// The mean rate is the prior, worth this many starts. It steadies the result of a short excerpt.
	const priorStarts = 10
	count := float64(priorStarts)
	seconds := priorStarts / rate
	for _, s := range starts {
		if idle := s.Delay - hold/8; idle > 0 {
			count++
			seconds += min(idle, s.Gap)
		}
	}
	return count / seconds
}

// Verdict tests the starts against the hypothesis that nobody waited. A worker that comes
// free then stands idle for an exponential time, so the starts within each delay are
// binomial. Of n contested starts at an arrival rate λ, chance puts
//
//	E = n·(1 − exp(−λ·d))
//
// within a delay d. There is a line if, for some d, the number seen exceeds both 1.5·E and
// E + 4·√(E + 1). The test has no power where λ·d is large, and then says Unclear. It does
// not use the learned law, which could fit idle times too.
func (h *Handover) Verdict(hold float64) Verdict {
	// Arrivals that are paced or come in bursts differ from Poisson too, though seldom by half.
	// A higher ratio would miss the line of a busier pool.
	const minRatio = 1.5
	if h.Contested == 0 {
		return NoLine
	}
	for b := 0; b < bins && binEdge(b) <= longestHandover*hold; b++ {
		if expected := h.Expected[b]; h.Seen[b] > minRatio*expected && h.Seen[b]-expected > MinScore*math.Sqrt(expected+1) {
			return Line
		}
	}
	if b := binOf(usualHandover); minRatio*h.Expected[b] > h.Contested && h.Seen[b] > h.Expected[b]+MinScore*math.Sqrt(h.Contested)/2 {
		return Unclear
	}
	return NoLine
}
