package intake

import "time"

// delayedValue gives the value that a rising quantity had some delay ago on the wall clock.
type delayedValue struct {
	// settled is the value as of that delay ago, or zero.
	settled int64
	since   []sample
}

type sample struct {
	at    time.Time
	value int64
}

func (d *delayedValue) record(now time.Time, value int64, delay time.Duration) {
	if n := len(d.since); n == 0 && value != d.settled || n > 0 && value != d.since[n-1].value {
		d.since = append(d.since, sample{now, value})
	}
	old := 0
	for ; old < len(d.since) && now.Sub(d.since[old].at) >= delay; old++ {
		d.settled = d.since[old].value
	}
	d.since = d.since[:copy(d.since, d.since[old:])]
}
