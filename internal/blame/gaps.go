package blame

// gaps returns the edge's gap now and when calm.
func (e *edge) gaps() (now, before gap, ok bool) {
	if e.callee.before == nil {
		return now, before, false
	}
	now, timed := e.callee.now.Gaps[e.caller.name]
	before, known := e.callee.before.Gaps[e.caller.name]
	return now, before, timed && known
}

// chargeGap puts a change in the edge's gap down to one of its ends.
func (e *edge) chargeGap() {
	now, before, ok := e.gaps()
	if !ok {
		return
	}
	calls := e.share * e.callee.now.Visits
	rise, wait, to := calls*(now.Mean-before.Mean), calls*(now.Wait-before.Wait), &e.callee.change
	if rise > 0 && e.callerAtFault(now.Mean-before.Mean) {
		to, wait = &e.caller.change, 0
		to.starved += rise
	} else {
		to.wait, to.network = to.wait+wait, to.network+rise-wait
	}
	to.variance += square(calls) * (square(now.Error) + square(before.Error))
	switch {
	case !now.lengthened(before.timing):
	case e.callee.tier.Model.WaitsOutside:
		// Waits in a queue are not independent, so their rise is no cause.
		to.delayed += max(0, rise-max(0, wait))
	default:
		to.delayed += rise
	}
}

// callerAtFault decides between an edge's ends by their other edges. A caller
// that is starved of CPU, or cut off, is slow on all of its calls at once, and a
// callee for all of its callers. With nothing to go by, it is the callee.
func (e *edge) callerAtFault(rise float64) bool {
	if e.caller.before == nil || e.async {
		return false
	}
	callee := votes{agreeing: 0.5, all: 1}
	if e.callee.tier.Model.WaitsOutside {
		callee.agreeing = 0.9
	}
	callee.count(e.callee.in, e, rise)
	caller := votes{agreeing: 0.45, all: 1}
	caller.count(e.caller.out, e, rise)
	var upstream votes
	if upstream.count(e.caller.in, e, rise); upstream.all > 0 {
		caller.agreeing, caller.all = caller.agreeing+upstream.share(), caller.all+1
	}
	return caller.share() > callee.share()
}

type votes struct{ agreeing, all float64 }

func (v *votes) share() float64 { return v.agreeing / v.all }

// count asks other edges whether their gaps rose by anything like as much.
func (v *votes) count(edges []*edge, except *edge, rise float64) {
	const alike = 0.25
	for _, e := range edges {
		if now, before, ok := e.gaps(); ok && e != except {
			v.agreeing += min(1, max(0, now.Mean-before.Mean)/(alike*rise))
			v.all++
		}
	}
}
