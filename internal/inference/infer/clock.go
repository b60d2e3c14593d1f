package infer

import "time"

// clock detects timestamps that are rounded to whole milliseconds or microseconds. Its
// fields are fading counts of all starts, and of those that are so rounded.
type clock struct{ all, millis, micros float64 }

func (c *clock) observe(start int64) {
	// The counts cover about 100 starts, so a change of SDK shows within a step or two.
	const decay = 0.99
	c.all = decay*c.all + 1
	c.millis *= decay
	c.micros *= decay
	if start%int64(time.Millisecond) == 0 {
		c.millis++
	}
	if start%int64(time.Microsecond) == 0 {
		c.micros++
	}
}

// tick is the coarsest resolution that over a quarter of the starts have, in seconds.
// Chance alone rounds one start in a thousand.
func (c *clock) tick() float64 {
	switch {
	case c.millis > c.all/4:
		return time.Millisecond.Seconds()
	case c.micros > c.all/4:
		return time.Microsecond.Seconds()
	}
	return 0
}
