package sampler

import "sort"

// miscountCost is the log likelihood that a state loses for each arrival by which
// it differs from a counter. Were it infinite, two unobserved tasks could not
// trade routes, since they move one at a time. Even at 4 they stick where they were
// first squeezed in, and service stays up to 10% short for hundreds of sweeps.
const miscountCost = 1

// counter compares the arrivals between each two readings of a queue's counter
// with what those readings say.
type counter struct {
	readAt []float64
	// excess[i] is how many too many arrive after reading i−1, up to reading i.
	excess []int
}

// read adds a reading, later than all others, so many arrivals after the last.
func (c *counter) read(at float64, arrivals int) {
	c.readAt, c.excess = append(c.readAt, at), append(c.excess, -arrivals)
}

// add counts n more arrivals at a time, and returns the change in the miscount.
func (c *counter) add(at float64, n int) int {
	i := sort.SearchFloat64s(c.readAt, at)
	if i == len(c.readAt) {
		return 0
	}
	was := c.excess[i]
	c.excess[i] += n
	return max(was+n, -was-n) - max(was, -was)
}
