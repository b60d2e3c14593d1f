package assemble

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// maxOverrun is how much longer than its call a visit may last, through clock
// rounding, before the caller counts as not having waited for it. It covers spans
// whose times are whole milliseconds, where each of the two lengths is off by up to one.
const maxOverrun = 2 * time.Millisecond

// callTo returns the call that led to a visit, if the caller's span is here.
func (t *trace) callTo(i int, v *Visit) (Call, bool) {
	n := &t.nodes[i]
	if n.Stamp.Role == stamp.Call {
		caller := n.Tier
		if n.owner != none {
			caller = t.nodes[n.owner].Tier
		}
		// A span recorded under its callee's name does not say who called.
		return v.call(caller, 1), n.owner != none || n.Tier != v.Tier
	}
	if n.parent == none || t.nodes[n.parent].Stamp.Role == stamp.Stream && t.nodes[n.parent].Tier == n.Tier {
		return t.proxyCall(n, v)
	}
	p := &t.nodes[n.parent]
	call := v.call(p.Tier, p.Stamp.Probability)
	call.Async = isMessage(p, n)
	switch {
	case v.Stamp.Refused:
	case p.Kind == span.Producer:
		call.Timed = true
		call.Before = time.Duration(n.Start - p.End)
	case !call.Async && standsForCall(p):
		call.setGap(p, n)
	}
	return call, true
}

// setGap times a call, unless its caller never meant to wait for the visit. If the caller
// gave up, only the time before the visit is known.
func (c *Call) setGap(caller, visit *node) {
	before := time.Duration(visit.Start - caller.Start)
	after := time.Duration(caller.End - visit.End)
	switch {
	case caller.Outcome != span.Served && after < 0:
		c.Timed = true
		c.Before = before
	case before+after >= -maxOverrun:
		c.Timed = true
		c.Before = before
		c.After = after
	}
}

// proxyCall returns what a proxy in front shows of a visit that has no caller.
func (t *trace) proxyCall(n *node, v *Visit) (Call, bool) {
	call := v.call("", 1)
	switch {
	case v.Stamp.Refused:
	case n.QueuedAt != 0:
		call.Async = true
		call.Timed = true
		call.Before = time.Duration(n.Start - n.QueuedAt)
	case n.via != none:
		call.Probability = min(call.Probability, t.nodes[n.via].Stamp.Probability)
		call.setGap(&t.nodes[n.via], n)
	}
	return call, call.Timed
}
