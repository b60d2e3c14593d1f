package sampler

import (
	"math"
	"slices"
)

// timeline is a queue's arrivals, or its departures, in order of time.
//
// It is a gap buffer. A sweep goes through the tasks in order, so each edit is
// near the last, and its cost does not grow with the number of tasks.
type timeline struct {
	// stamps[gap:gap+free] is unused.
	stamps    []stamp
	gap, free int
}

type stamp struct {
	at    float64
	visit *visit
}

func (l *timeline) len() int { return len(l.stamps) - l.free }

func (l *timeline) stamp(i int) *stamp {
	if i >= l.gap {
		i += l.free
	}
	return &l.stamps[i]
}

func (l *timeline) visit(i int) *visit { return l.stamp(i).visit }

func (l *timeline) visits(yield func(*visit) bool) {
	for i := range l.len() {
		if !yield(l.visit(i)) {
			return
		}
	}
}

// at is the time of the i-th stamp: -Inf before the first, and +Inf after the last.
func (l *timeline) at(i int) float64 {
	switch {
	case i < 0:
		return math.Inf(-1)
	case i >= l.len():
		return math.Inf(1)
	}
	return l.stamp(i).at
}

// upTo counts the stamps at or before a time.
func (l *timeline) upTo(t float64) int {
	// The answer is likely near the gap, so the search widens from there.
	low, high := l.gap, l.gap
	for step := 1; low > 0 && l.stamps[low-1].at > t; step *= 2 {
		low, high = max(low-step, 0), low-1
	}
	for step := 1; high < l.len() && l.stamp(high).at <= t; step *= 2 {
		low, high = high+1, min(high+step, l.len())
	}
	for low < high {
		if middle := (low + high) >> 1; l.stamp(middle).at <= t {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// before counts the stamps before a time.
func (l *timeline) before(t float64) int {
	i := l.upTo(t)
	for i > 0 && l.stamp(i-1).at == t {
		i--
	}
	return i
}

// find returns the position of v's stamp, which is at the time t. Positions
// rarely change by much, so it first tries the last known one, and updates that.
func (l *timeline) find(v *visit, t float64, hint *int) int {
	for _, i := range [...]int{*hint, *hint - 1, *hint + 1} {
		if 0 <= i && i < l.len() && l.visit(i) == v {
			*hint = i
			return i
		}
	}
	i := l.upTo(t) - 1
	for l.visit(i) != v {
		i--
	}
	*hint = i
	return i
}

// move gives the i-th stamp another time, and returns its new position.
func (l *timeline) move(i int, t float64) int {
	v := l.visit(i)
	for ; l.at(i+1) < t; i++ {
		*l.stamp(i) = *l.stamp(i + 1)
	}
	for ; l.at(i-1) > t; i-- {
		*l.stamp(i) = *l.stamp(i - 1)
	}
	*l.stamp(i) = stamp{t, v}
	return i
}

func (l *timeline) insert(v *visit, t float64) int {
	if l.free == 0 {
		l.free = max(len(l.stamps), 8)
		l.stamps = slices.Insert(l.stamps, l.gap, make([]stamp, l.free)...)
	}
	i := l.upTo(t)
	l.moveGap(i)
	l.stamps[i] = stamp{t, v}
	l.gap, l.free = l.gap+1, l.free-1
	return i
}

func (l *timeline) remove(i int) {
	l.moveGap(i)
	l.free++
}

func (l *timeline) moveGap(to int) {
	if to < l.gap {
		copy(l.stamps[to+l.free:], l.stamps[to:l.gap])
	} else {
		copy(l.stamps[l.gap:], l.stamps[l.gap+l.free:to+l.free])
	}
	l.gap = to
}
