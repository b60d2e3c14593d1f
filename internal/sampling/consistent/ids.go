package consistent

import (
	"slices"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/sampling"

	"github.com/queuescope/queuescope/internal/input/span"
)

// idCheck notices trace ids whose randomness is not spread evenly, by tallying
// the leading hex digit of each trace's.
type idCheck struct {
	// recent keeps the many spans of one trace from being tallied again and again.
	recent [1024]uint32
	digits [16]int
	n      int
	uneven bool
	// rest is the number of spans to skip, which makes the check cost next to nothing.
	rest int
}

func (c *idCheck) resting() bool {
	c.rest = max(c.rest-1, 0)
	return c.rest > 0
}

func (c *idCheck) see(trace span.TraceID, random sampling.Randomness) {
	h := trace.Hash()
	seen := &c.recent[h%uint64(len(c.recent))]
	if *seen == uint32(h>>32) {
		return
	}
	*seen = uint32(h >> 32)
	c.digits[random.Unsigned()>>52]++
	// Random ids fail neither test in a lifetime: the odds are below 1e-20 a round.
	c.n++
	switch c.n {
	case 32:
		c.uneven = c.uneven || slices.Max(c.digits[:]) >= 28
	case 4096:
		c.uneven = c.uneven || slices.Min(c.digits[:]) < 64 || slices.Max(c.digits[:]) > 768
		c.n, c.digits, c.rest = 0, [16]int{}, 1<<21
	}
}
