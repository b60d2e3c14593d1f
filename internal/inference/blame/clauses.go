package blame

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
)

// The functions here name the instance, operation or caller in which a finding lies.
// Each returns a clause, or nothing where the finding is spread over the tier.

// slowInstance names an instance whose service is clearly slower than the median one's.
func (n *node) slowInstance() string {
	split := slices.DeleteFunc(slices.Clone(n.tier.Instances), func(in report.Instance) bool { return in.Service == nil })
	if len(split) < 2 {
		return ""
	}
	slices.SortFunc(split, func(a, b report.Instance) int { return cmp.Compare(a.Service.Low, b.Service.Low) })
	usual := split[(len(split)-1)/2].Service
	slowest := split[len(split)-1]
	if slowest.Service.Mean < minFactor*usual.Mean || slowest.Service.Low < usual.High {
		return ""
	}
	return fmt.Sprintf(" (%s at %s, and %s elsewhere)", render.Duration(slowest.Service.Mean), slowest.Name, render.Duration(usual.Mean))
}

// crowdedInstance names an instance that has most of the waiting, and well over its share.
func (n *node) crowdedInstance() string {
	for _, in := range n.tier.Instances {
		if in.Wait != nil && in.Wait.Low > minFactor*n.tier.Wait.Mean && in.Rate*in.Wait.Mean > n.tier.Rate*n.tier.Wait.Mean/2 {
			return ", most of it at " + in.Name
		}
	}
	return ""
}

// slowerPart names the instance or the operation that has most of a rise in service.
func (n *node) slowerPart() string {
	if clause := n.slowInstance(); clause != "" {
		return clause
	}
	var all, most, share float64
	var name string
	for _, op := range n.tier.Operations {
		was, known := n.before.Operations[op.Name]
		if !known {
			continue
		}
		rise := op.Rate * max(0, op.Service.Mean-was.Service.Value)
		all += rise
		if rise > most {
			most = rise
			name = op.Name
			share = ratio(was.Share.Value*was.Service.Value, cmp.Or(n.before.Service.Value, n.before.Own.Value))
		}
	}
	// Had all work slowed alike, each operation would have its usual share of the rise.
	// The other operations must have well under theirs.
	othersShare := ratio(all-most, all)
	if most <= all/2 || othersShare*minFactor*minFactor > 1-share || len(n.tier.Operations) < 2 {
		return ""
	}
	return ", most of it in " + name
}

// grownOperation names the operation whose larger share adds most service.
func (n *node) grownOperation() (clause string) {
	most := 0.0
	for _, op := range n.tier.Operations {
		before := n.before.Operations[op.Name].Share.Value
		now := ratio(op.Rate, n.tier.Rate)
		if added := (now - before) * op.Service.Mean; added > most {
			most = added
			clause = fmt.Sprintf(": %s went from %s to %s of them", op.Name, render.Percent(before), render.Percent(now))
		}
	}
	return clause
}

// slowestPath returns the gap that adds most, before and now. It names the caller if the
// tier has others, whose gaps had no similar rise.
func (n *node) slowestPath() (caller string, before, now float64) {
	most := 0.0
	for _, name := range sortedKeys(n.now.Gaps) {
		g := n.now.Gaps[name]
		was, known := n.before.Gaps[name]
		if added := g.Share.Value * (g.total() - was.total()); known && added > most {
			most = added
			caller = name
			before, now = was.total(), g.total()
		}
	}
	if netSimilar(n.in, n.edgeFrom(caller), now-before) >= 0 {
		caller = ""
	}
	return caller, before, now
}

// failingCaller names the one of several callers whose calls fail far more often than the others'.
func (n *node) failingCaller() string {
	var failed float64
	for _, c := range n.tier.Callers {
		failed += c.Rate * c.ErrorRatio
	}
	for _, c := range n.tier.Callers {
		own := c.Rate * c.ErrorRatio
		if len(n.tier.Callers) > 1 && c.ErrorRatio*similarShare > ratio(failed-own, n.tier.Rate-c.Rate) && own > failed/2 {
			return " from " + c.Tier
		}
	}
	return ""
}
