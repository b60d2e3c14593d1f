package count

import (
	"cmp"
	"math"
	"slices"
)

// maxInsertionSort is the most events that are sorted by insertion alone. For so few, the
// 256 counters of each radix pass cost more than they save.
const maxInsertionSort = 24

// sortEvents puts the run's events in order. A comparison sort took more time than all the
// rest of counting, because no processor can predict its branches.
func (sh *shared) sortEvents() {
	s := &sh.run
	if len(s.events) > maxInsertionSort {
		s.spare = slices.Grow(s.spare[:0], len(s.events))[:len(s.events)]
		radixSort(s.events, s.spare, s.from, s.until)
	}
	if tied := insertionSort(s.events); tied {
		sh.breakTies(s.events)
	}
}

// insertionSort sorts by time, fastest where few events are out of place. It reports
// whether any may have the same time.
func insertionSort(events []event) (tied bool) {
	// Insertion is quadratic where many events share their leading bits, so past a linear
	// number of moves a comparison sort takes over.
	movesLeft := 8*len(events) + maxInsertionSort*maxInsertionSort
	for i := nextUnordered(events, 1); i < len(events); i = nextUnordered(events, i+1) {
		at := events[i].at
		e := events[i]
		j := i
		for ; j > 0 && events[j-1].at > at; j-- {
			events[j] = events[j-1]
		}
		events[j] = e
		tied = tied || j > 0 && events[j-1].at == at
		movesLeft -= i - j
		if movesLeft < 0 {
			slices.SortFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
			return true
		}
	}
	return tied
}

// nextUnordered returns the first place from i on whose event is not after the one before.
func nextUnordered(events []event, i int) int {
	if i >= len(events) {
		return i
	}
	before := events[i-1].at
	for ; uint(i) < uint(len(events)) && events[i].at > before; i++ {
		before = events[i].at
	}
	return i
}

// breakTies orders the events of each instant, of which a coarse clock gives many.
func (sh *shared) breakTies(events []event) {
	for len(events) > 1 {
		at := events[0].at
		n := 1
		for n < len(events) && events[n].at == at {
			n++
		}
		if n > 1 {
			tie := events[:n]
			for i := range tie {
				tie[i].at = tie[i].precedence(sh.visits.at(tie[i].code.visit()))
			}
			insertionSort(tie)
			for i := range tie {
				tie[i].at = at
			}
		}
		events = events[n:]
	}
}

// radixSort is a radix sort on the leading 16 bits of the time since first.
func radixSort(events, spare []event, first, last int64) {
	// The product with scale puts those bits on top, and uses their whole range.
	scale := math.MaxUint64 / (uint64(last-first) + 1)
	var low, high [256]uint32
	for i := range events {
		e := &events[i]
		digits := uint64(e.at-first) * scale >> 48
		e.digits = uint32(digits)
		low[uint8(digits)]++
		high[digits>>8]++
	}
	var lows, highs uint32
	for i := range low {
		low[i], lows = lows, lows+low[i]
		high[i], highs = highs, highs+high[i]
	}
	for _, e := range events {
		spare[low[uint8(e.digits)]] = e
		low[uint8(e.digits)]++
	}
	for _, e := range spare {
		events[high[uint8(e.digits>>8)]] = e
		high[uint8(e.digits>>8)]++
	}
}
