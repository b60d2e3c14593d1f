package blame

import (
	"maps"
	"slices"
	"time"
)

// gapCorrelation is assumed between the gaps of one caller's calls, which share requests and a
// host. A convention, halfway between independent gaps and identical ones.
const gapCorrelation = 0.5

// scanJointly tests whether the gaps of all of a tier's calls rose together. A fault at a caller
// delays all of them, and each callee alone may see too few to show it. If they did, each
// callee that has no change point of its own gets this one.
//
// It tries one onset, that of the callee with the most evidence. The threshold is for the sum
// of the callees' shares of the false alarms.
func (j *Judge) scanJointly(caller *node, scans map[*node]*scan) {
	key := gapKey + caller.name
	// What one slow slot can give is not worth following up.
	best := candidate{evidence: maxSlotEvidence}
	var callees []*node
	var share float64
	for _, e := range caller.out {
		if e.async || e.gap == nil || e.callee.alarm() != nil {
			continue
		}
		callees = append(callees, e.callee)
		share += e.callee.falseAlarmShare
		if c := scans[e.callee].gap; c.key == key && c.evidence > best.evidence {
			best = c
		}
	}
	if len(callees) < 2 || best.key == "" {
		return
	}
	evidence, changes := jointEvidence(callees, best, j.config.Step)
	if evidence <= j.threshold(share) {
		return
	}
	for callee, change := range changes {
		if scans[callee].change == nil {
			scans[callee].change = change
		}
	}
}

// jointEvidence is [baseline.evidence] for a change that several tiers share. It also returns
// the change point at each tier that has the signal.
func jointEvidence(tiers []*node, c candidate, length time.Duration) (float64, map[*node]*changePoint) {
	changes := map[*node]*changePoint{}
	byStep := map[time.Time][]increment{}
	sum := cusum{weight: 1, laterWeight: 1}
	for _, n := range tiers {
		steps := n.history.since(c.onset)
		if len(steps) == 0 {
			continue
		}
		first := len(n.history.Recent) - len(steps)
		change := &changePoint{key: c.key, first: first, before: n.history.baselineBefore(first, length)}
		for i := range steps {
			if inc, ok := change.before.increment(c.key, &steps[i], length, len(steps)); ok {
				byStep[steps[i].End] = append(byStep[steps[i].End], inc)
				changes[n] = change
			}
		}
		// The sum has the strongest autocorrelation of any tier, and the longest baseline.
		alone := newCUSUM(change.before.Signals[c.key])
		sum.laterWeight = min(sum.laterWeight, alone.laterWeight)
		sum.steps = max(sum.steps, alone.steps)
	}
	for _, end := range slices.SortedFunc(maps.Keys(byStep), time.Time.Compare) {
		sum.add(jointIncrement(byStep[end]))
	}
	return sum.evidence(), changes
}

// jointIncrement combines the increments of k edges in one step. Their log ratios are added
// and divided by the design effect of a cluster with correlation r, which is 1 + r(k−1) (Kish,
// "Survey Sampling", 1965). One pause shows on all edges, so their support does not add up.
func jointIncrement(edges []increment) *increment {
	designEffect := 1 + gapCorrelation*float64(len(edges)-1)
	joint := &increment{outlier: 1}
	for _, inc := range edges {
		joint.support = max(joint.support, inc.support)
		joint.outlier = min(joint.outlier, inc.outlier)
		for i, r := range inc.ratios {
			joint.ratios[i] += r / designEffect
		}
	}
	return joint
}
