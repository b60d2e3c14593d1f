package count

import "math"

// event is a change in one visit.
type event struct {
	at   int64
	code code
	// digits are its key in radixSort.
	digits uint32
}

// code holds a change, two flags, and above those the visit's slot in shared.visits.
type code uint32

// The changes, in the order in which they can happen to a visit in one instant.
const (
	arrives code = iota
	calls
	returns
	departs
	changeMask code = 3

	// instant marks the end of something that took no time.
	instant code = 1 << 2
	// ofKept marks the arrival or departure of a kept visit.
	ofKept code = 1 << 3

	visitShift = 4
)

func (c code) change() code { return c & changeMask }
func (c code) visit() int32 { return int32(c >> visitShift) }

// inFlightStep is what the change adds to the number in flight: 1, 0, 0 or −1.
func (c code) inFlightStep() int { return (2 - int(c.change())) >> 1 }

// inactiveStep is what it adds to visit.inactive: −1, 1, −1 or 1.
func (c code) inactiveStep() int32 { return int32(c&1)*2 - 1 }

// precedence orders an event of v among those at the same time. Ends come before
// beginnings, so that a tie never raises the level. Then the visit that started first goes
// first, and of two that started together, the one that ends first, which was more likely
// ahead. From its highest bits to its lowest, the result is
//
//	| 0 if an end | time since start, inverted | time to end | key | change |
//	|      1      |             20             |     20      | 20  |   2    |
func (e *event) precedence(v *visit) int64 {
	// The leading bits of a float rise with it, and keep four digits of any time.
	const bits = 20
	coarse := func(t int64) int64 { return int64(math.Float32bits(float32(max(t, 0))) >> (31 - bits)) }
	p := int64(1)
	if e.code.change() >= returns && e.code&instant == 0 {
		p = 0
	}
	p = p<<bits | (1<<bits - 1 - coarse(e.at-v.start))
	p = p<<bits | coarse(v.end-e.at)
	p = p<<bits | int64(v.key>>(32-bits))
	return p<<2 | int64(e.code.change())
}

// eventHeap is a binary heap of events by time. container/heap would allocate for each.
type eventHeap []event

func (a eventHeap) due(until int64) bool { return len(a) > 0 && a[0].at <= until }

func (a *eventHeap) push(e event) {
	*a = append(*a, e)
	h := *a
	i := len(h) - 1
	for i > 0 && e.at < h[(i-1)/2].at {
		h[i] = h[(i-1)/2]
		i = (i - 1) / 2
	}
	h[i] = e
}

func (a *eventHeap) pop() event {
	h := *a
	first, last := h[0], h[len(h)-1]
	h = h[:len(h)-1]
	*a = h
	if len(h) == 0 {
		return first
	}
	i := 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].at < h[child].at {
			child++
		}
		if h[child].at >= last.at {
			break
		}
		h[i] = h[child]
		i = child
	}
	h[i] = last
	return first
}
