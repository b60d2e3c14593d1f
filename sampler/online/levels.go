package online

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Levels is a queue's counters over some time. Index i stands for First+i
// requests being present.
type Levels struct {
	First int
	// Seconds is the time spent at each level, and Exits how many left from it.
	Seconds, Exits []float64
}

// Cover makes room for the levels from low to high.
func (l *Levels) Cover(low, high int) {
	if len(l.Seconds) == 0 {
		l.First = low
	}
	if n := max(high+1, l.First+len(l.Seconds)) - min(low, l.First); n > cap(l.Seconds) {
		// Windows hold many of these, so both lists share one allocation, with little to spare.
		room := n + n/8
		both := make([]float64, 2*room)
		l.Seconds, l.Exits = append(both[:0:room], l.Seconds...), append(both[room:room], l.Exits...)
	}
	if n := l.First - low; n > 0 {
		l.First = low
		l.Seconds = slices.Insert(l.Seconds, 0, make([]float64, n)...)
		l.Exits = slices.Insert(l.Exits, 0, make([]float64, n)...)
	}
	if n := high - l.First + 1 - len(l.Seconds); n > 0 {
		l.Seconds = append(l.Seconds, make([]float64, n)...)
		l.Exits = append(l.Exits, make([]float64, n)...)
	}
}

// Add adds other counters to these.
func (l *Levels) Add(other *Levels) {
	if len(other.Seconds) > 0 {
		l.Cover(other.First, other.First+len(other.Seconds)-1)
		at := other.First - l.First
		floats.Add(l.Seconds[at:at+len(other.Seconds)], other.Seconds)
		floats.Add(l.Exits[at:at+len(other.Exits)], other.Exits)
	}
}

// bursty reports whether requests come less often while the level is low, which Poisson
// arrivals do not. It compares the arrival rate at the lowest levels with the mean rate. A
// queue steps up from a level as often as down to it, so the exits from level n+1 stand
// for the arrivals at level n.
func (l *Levels) bursty() bool {
	const (
		// lowShare is the share of the time that counts as low. Less would show bursts more
		// sharply, from fewer arrivals.
		lowShare = 0.25
		// tolerance is the least ratio of the two rates that passes for Poisson. Nearer to 1,
		// noise would more often discard the counters' evidence.
		tolerance = 0.8
	)
	all := floats.Sum(l.Seconds)
	var low, arrivals float64
	for i := 0; i+1 < len(l.Seconds) && low < lowShare*all; i++ {
		low += l.Seconds[i]
		arrivals += l.Exits[i+1]
	}
	return arrivals*all < tolerance*floats.Sum(l.Exits)*low
}

// Counters are one instance's levels over a step.
type Counters struct {
	// InFlight counts all requests, and Active those that are not in a call.
	InFlight, Active *Levels
}
