package latent

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

const (
	// maxRecords bounds the visits, and the counts, that are kept of one queue.
	maxRecords = 768
	// maxChanges is how many of the rate's changes the past reaches back over. A steady
	// rate is so learned from a long time, and a bursty one costs no more.
	maxChanges = 16
	// shortest is the least duration, in seconds. Coarse clocks give durations of zero.
	shortest = 1e-6
)

// Visit is a sampled request. Times are seconds from any fixed origin.
type Visit struct {
	Arrival, Departure float64
	// Busy is how long before its departure the request is known to have had a worker,
	// as it has from its first call on. It is zero where that is not known.
	Busy float64
	// Share is the chance that it was sampled, above 0 and at most 1.
	Share float64
}

func (v *Visit) duration() float64 { return max(shortest, v.Departure-v.Arrival) }

// Count is how many requests a counter saw arrive after From, up to and including
// To. The sampled ones are among them.
type Count struct {
	From, To, Arrivals float64
	// Share is the chance that a request was counted, above 0 and at most 1.
	Share float64
}

// Batch is what is new at one queue in a step: the sampled requests that departed,
// and the counts that were read. Neither needs to be in order, and a request may come
// twice with different shares.
type Batch struct {
	Queue  string
	Visits []Visit
	Counts []Count
}

// history is the recent past of one queue.
type history struct {
	// visits are in order of arrival, and counts in order of time.
	visits []pastVisit
	counts []Count
	path   ratePath
	// step is the last one that had a batch.
	step int
}

type pastVisit struct {
	Visit
	step int
}

// add takes in a batch, and forgets the distant past.
func (h *history) add(b *Batch, step int) {
	h.step = step
	if len(h.path) > maxChanges {
		// One visit from before stays, for the filter to start from.
		old := sort.Search(len(h.visits), func(i int) bool { return h.visits[i].Arrival > h.path[len(h.path)-maxChanges].at })
		h.visits = slices.Delete(h.visits, 0, max(0, old-1))
		h.counts = slices.DeleteFunc(h.counts, func(c Count) bool { return c.To <= h.visits[0].Arrival })
	}
	for _, v := range b.Visits {
		h.visits = append(h.visits, pastVisit{v, step})
	}
	slices.SortStableFunc(h.visits, func(a, b pastVisit) int { return cmp.Compare(a.Arrival, b.Arrival) })
	h.visits = withoutRepeats(h.visits)
	h.counts = append(h.counts, b.Counts...)
	slices.SortStableFunc(h.counts, func(a, b Count) int { return cmp.Compare(a.From, b.From) })
	h.visits = slices.Delete(h.visits, 0, max(0, len(h.visits)-maxRecords))
	h.counts = slices.Delete(h.counts, 0, max(0, len(h.counts)-maxRecords))
	if len(h.visits) == maxRecords {
		// Earlier counts would lack their sampled arrivals.
		h.counts = slices.DeleteFunc(h.counts, func(c Count) bool { return c.From < h.visits[0].Arrival })
	}
}

// withoutRepeats merges the sorted visits that are one request, sampled at two shares.
func withoutRepeats(visits []pastVisit) []pastVisit {
	// Two records of one request may each be rounded to 10 µs.
	const rounding = 20e-6
	kept := visits[:0]
next:
	for _, v := range visits {
		for i := len(kept) - 1; i >= 0 && v.Arrival-kept[i].Arrival <= rounding; i-- {
			if first := &kept[i]; v.Share != first.Share && math.Abs(v.Departure-first.Departure) <= rounding {
				first.Share, first.step = max(first.Share, v.Share), min(first.step, v.step)
				continue next
			}
		}
		kept = append(kept, v)
	}
	return kept
}

// cell is a time over which one share of the arrivals was counted or sampled.
type cell struct {
	from, to, share float64
	// counted is true where a counter covers it, and unseen is then its count less
	// the sampled arrivals.
	counted bool
	unseen  float64
	// unseenBefore and exposureBefore sum unseen, and share times length, over the earlier cells.
	unseenBefore, exposureBefore float64
}

// exact reports whether the number of unseen requests in the cell is known.
func (c *cell) exact() bool { return c.counted && c.share > 0.99 }

// cells covers the time from the first sampled arrival to the last arrival or count.
// Where no count covers it, each sampled arrival ends a cell.
func (h *history) cells() []cell {
	cells := make([]cell, 0, max(len(h.counts), len(h.visits))+1)
	now, next := h.visits[0].Arrival, 1
	if len(h.counts) > 0 && h.counts[0].From < now {
		now, next = h.counts[0].From, 0
	}
	add := func(c cell) {
		c.from = now
		if c.to <= now {
			return
		}
		if n := len(cells); n > 0 {
			last := &cells[n-1]
			c.unseenBefore = last.unseenBefore + last.unseen
			c.exposureBefore = last.exposureBefore + last.share*(last.to-last.from)
		}
		cells, now = append(cells, c), c.to
	}
	uncountedUntil := func(until float64) {
		for ; next < len(h.visits) && h.visits[next].Arrival <= until; next++ {
			add(cell{to: h.visits[next].Arrival, share: h.visits[next].Share})
		}
	}
	for _, count := range h.counts {
		if count.From < now || count.To <= count.From {
			// It overlaps the count before, or covers no time.
			continue
		}
		uncountedUntil(count.From)
		add(cell{to: count.From, share: h.visits[min(next, len(h.visits)-1)].Share})
		unseen := count.Arrivals
		for ; next < len(h.visits) && h.visits[next].Arrival <= count.To; next++ {
			unseen--
		}
		add(cell{to: count.To, share: count.Share, counted: true, unseen: max(0, unseen)})
	}
	uncountedUntil(math.Inf(1))
	return cells
}
