// Package assemble turns kept spans into visits, calls and requests. It is the
// only stage that needs a trace's spans in one place: each record that it
// releases stands alone and belongs to one tier, or to the trace's root.
package assemble

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Batch is what one release yields.
type Batch struct {
	Visits   []Visit
	Calls    []Call
	Requests []Request
}

// Visit is one request at one queue.
type Visit struct {
	Trace span.TraceID
	ID    span.ID
	// Tier and Instance name the queue. A callee without spans has no instance.
	Tier, Instance string
	Operation      string
	// Start and End are Unix nanoseconds.
	Start, End int64
	// Stamp is the span's, with Downstream and Lead corrected from the trace.
	Stamp stamp.Stamp
	// HiddenCalls is true where the trace shows calls that the counters took for
	// own time, as they do where spans have no kinds.
	HiddenCalls bool
	// Consumer is true for the work on a message, and Unlinked where its span names no producer.
	Consumer, Unlinked bool
	// Lost is true for a call that failed without reaching its callee. Its stamp says Refused.
	Lost bool
	// Acquired is how long a call to a callee without spans waited for a connection.
	Acquired time.Duration
}

// Own is the visit's wait plus service, as far as its span shows them.
func (v *Visit) Own() time.Duration {
	return max(0, time.Duration(v.End-v.Start)-v.Stamp.Downstream)
}

// Call is a visit together with its caller. One without a caller is a visit from outside
// that a proxy in front has timed, or else holds only Totals.
type Call struct {
	// Trace and ID are the visit's.
	Trace span.TraceID
	ID    span.ID
	// Caller and Tier name the two tiers, and Instance the callee's queue.
	Caller, Tier, Instance string
	// End is when the visit ended, in Unix nanoseconds.
	End int64
	// Probability is the chance that both spans were kept.
	Probability float64
	// Async is true for a message, and for a proxy's header: only Before is timed.
	Async bool
	// Timed is true where both sides have a span, so that Before and After are known.
	Timed bool
	// Before is from the call's start, or a producer's end, to the visit's start.
	// After is from the visit's end to the call's, and zero for a message. Clock
	// skew adds to one what it takes from the other.
	Before, After time.Duration
	// Found and Idle are those of the visit's path. Found is negative without one.
	Found int
	Idle  time.Duration
	// Totals count all the calls to the tier that the sampler Source saw.
	Totals *stamp.Totals
	Source uint64
}

// call returns what the visit says of a call to it, which was kept with some probability.
func (v *Visit) call(caller string, probability float64) Call {
	c := Call{
		Trace: v.Trace, ID: v.ID, Caller: caller, Tier: v.Tier, Instance: v.Instance,
		End: v.End, Probability: min(probability, v.Stamp.Probability), Found: none,
	}
	if path := v.Stamp.InFlight; path != nil && v.Stamp.Role == stamp.Visit {
		c.Found = path.Found
		c.Idle = path.Idle
	}
	return c
}

// Gap is the call's time outside the callee's span.
func (c *Call) Gap() time.Duration { return c.Before + c.After }

// Request is a whole trace, less the work that it left to messages.
type Request struct {
	Trace span.TraceID
	// Entry is the root's tier.
	Entry string
	// End is when the root ended, in Unix nanoseconds.
	End         int64
	Latency     time.Duration
	Probability float64
	Visits      []Visit
	Calls       []Call
}

// Weight is the number of requests that a record kept with some probability stands for.
func Weight(probability float64) float64 {
	if probability > 0 && probability < 1 {
		return 1 / probability
	}
	return 1
}
