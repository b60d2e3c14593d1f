package sampler

import (
	"math"
	"slices"
)

// timeline is a queue's arrivals, or its departures, in order of time.
type timeline []stamp

type stamp struct {
	at    float64
	visit *visit
}

// at is the time of the i-th stamp: -Inf before the first, and +Inf after the last.
func (l timeline) at(i int) float64 {
	switch {
	case i < 0:
		return math.Inf(-1)
	case i >= len(l):
		return math.Inf(1)
	}
	return l[i].at
}

// upTo counts the stamps at or before a time.
func (l timeline) upTo(t float64) int {
	low, high := 0, len(l)
	for low < high {
		if middle := int(uint(low+high) >> 1); l[middle].at <= t {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// before counts the stamps before a time.
func (l timeline) before(t float64) int {
	i := l.upTo(t)
	for i > 0 && l[i-1].at == t {
		i--
	}
	return i
}

// find returns the position of v's stamp, which is at the time t. Positions
// rarely change by much, so it first tries the last known one, and updates that.
func (l timeline) find(v *visit, t float64, hint *int) int {
	if i := *hint; i < len(l) && l[i].visit == v {
		return i
	}
	i := l.upTo(t) - 1
	for l[i].visit != v {
		i--
	}
	*hint = i
	return i
}

// move gives the i-th stamp another time, and returns its new position.
func (l timeline) move(i int, t float64) int {
	moved := stamp{t, l[i].visit}
	for ; l.at(i+1) < t; i++ {
		l[i] = l[i+1]
	}
	for ; l.at(i-1) > t; i-- {
		l[i] = l[i-1]
	}
	l[i] = moved
	return i
}

func (l *timeline) insert(v *visit, t float64) int {
	i := l.upTo(t)
	*l = slices.Insert(*l, i, stamp{t, v})
	return i
}

func (l *timeline) remove(i int) { *l = slices.Delete(*l, i, i+1) }
