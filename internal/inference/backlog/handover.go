package backlog

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// The handover's histogram has doubling bins from about 3 µs, which is below any clock's
	// useful resolution, up to 0.1 s. Checkpoints store it, so the bins are fixed.
	firstEdge = 0.2e-3 / 64
	bins      = 16
	// usualHandover is about how many seconds one takes on a real server.
	usualHandover = 1e-3
	// longestHandover is the share of a request's time that a handover can take. Without
	// a bound the law could explain every idle time, and the line would never empty.
	// The slowest measured, under Flask, took a twentieth.
	longestHandover = 1.0 / 3
	// lawMemory is about how many starts the law and the verdict rest on. More would show a
	// fainter line, and notice later that it has gone.
	lawMemory = 4000
)

func binEdge(bin int) float64 { return firstEdge * float64(int(1)<<bin) }

func binOf(delay float64) int {
	if delay < firstEdge {
		return 0
	}
	_, exponent := math.Frexp(delay / firstEdge)
	return min(exponent, bins)
}

// Handover is what a tier's starts have shown of the time from one span's end to the
// next one's start. The zero value knows nothing.
type Handover struct {
	// Counts is the histogram of the drawn handovers.
	Counts [bins]float64 `json:"counts"`
	// Starts is their number, and Handed how many of them had waited.
	Starts float64 `json:"starts"`
	Handed float64 `json:"handed"`
	// Contested is the number of starts that followed a time with every worker busy.
	// Seen[b] of them came before the b-th edge, where chance gives Expected[b].
	Contested float64       `json:"contested"`
	Seen      [bins]float64 `json:"seen"`
	Expected  [bins]float64 `json:"expected"`
}

// Checked returns h, or the zero value if it has a count that is impossible, as a damaged checkpoint might.
func (h Handover) Checked() Handover {
	for _, count := range slices.Concat(h.Counts[:], h.Seen[:], h.Expected[:], []float64{h.Starts, h.Handed, h.Contested}) {
		if !(count >= 0 && count <= 1e12) {
			return Handover{}
		}
	}
	return h
}

// law is the distribution of the handover: the histogram as probabilities.
type law struct {
	// below[b] is the probability of the bins before b.
	below [bins + 1]float64
}

// law smooths the counts with a prior, for requests that hold a worker for some seconds.
func (h *Handover) law(hold float64) (l law) {
	// The prior is half a start in each bin up to a usual handover's, and falls by a factor of
	// four with each bin after.
	usual := binOf(usualHandover)
	for b := range bins {
		mass := h.Counts[b] + math.Ldexp(0.5, -2*max(0, b-usual))
		if b > 0 && binEdge(b) > longestHandover*hold {
			mass = 0
		}
		l.below[b+1] = l.below[b] + mass
	}
	for b := range l.below {
		l.below[b] /= l.below[bins]
	}
	return l
}

// at returns the density and the distribution function at a delay. The density is never
// quite zero, so that one pause does not rule out a line that was surely there.
func (l *law) at(delay float64) (density, below float64) {
	// This is a density, per second. A higher one forgives more pauses, and takes more idle
	// time for handovers.
	const pauseDensity = 1e-4
	b := binOf(delay)
	if b == bins {
		return pauseDensity, 1
	}
	from := binEdge(b) / 2
	if b == 0 {
		from = 0
	}
	density = (l.below[b+1] - l.below[b]) / (binEdge(b) - from)
	return density + pauseDensity, l.below[b] + density*max(0, delay-from)
}

// drawBelow draws the bin of a handover that was over within a delay.
func (l *law) drawBelow(delay float64, random *rand.Rand) int {
	_, below := l.at(delay)
	u := random.Float64() * below
	b := 0
	for b < bins-1 && l.below[b+1] <= u {
		b++
	}
	return b
}

// Longest is the time within which 19 of 20 handovers are over. A lower share would count more
// calls that waited as having found a worker free.
func (h *Handover) Longest(hold float64) float64 {
	l := h.law(hold)
	b := 0
	for l.below[b+1] < 0.95 {
		b++
	}
	return binEdge(b)
}

// Share is the share of the starts that took over from an end.
func (h *Handover) Share() float64 { return h.Handed / max(1, h.Starts) }
