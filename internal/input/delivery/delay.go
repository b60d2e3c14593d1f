package delivery

import "slices"

// DelayPeriods is how many periods a [Delay] remembers. Half of them must agree, so with
// periods of 10 s the usual delay follows a change after 30 s, and ignores a shorter one.
const DelayPeriods = 6

// Delay tells how late a source usually is, as opposed to how late it has been once. It is
// the median of the largest delays in the last [DelayPeriods] periods that had any.
// The zero value is ready for use.
type Delay struct {
	largest []int64
	period  int64
}

// Observe notes a delay. Periods are numbered in order.
func (d *Delay) Observe(period, delay int64) {
	if last := len(d.largest) - 1; last >= 0 && period <= d.period {
		d.largest[last] = max(d.largest[last], delay)
		return
	}
	if len(d.largest) == DelayPeriods {
		d.largest = slices.Delete(d.largest, 0, 1)
	}
	d.largest = append(d.largest, delay)
	d.period = period
}

// Usual returns the delay that half of the periods have reached, or zero before the first.
func (d *Delay) Usual() int64 {
	if len(d.largest) == 0 {
		return 0
	}
	var scratch [DelayPeriods]int64
	sorted := append(scratch[:0], d.largest...)
	slices.Sort(sorted)
	return sorted[len(sorted)/2]
}
