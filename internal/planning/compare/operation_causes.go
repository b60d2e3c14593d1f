package compare

import (
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// waitOf returns the mean wait of one operation's requests: that of its own limit, and that
// which all operations share. It is false where the report does not tell, because wait
// grows with the work under processor sharing, or depends on who calls.
func (o *observed) waitOf(operation string) (float64, bool) {
	shared := o.Wait.Mean
	own := 0.0
	callers := 0
	for _, q := range o.Queues {
		switch {
		case q.Wait == nil:
		case q.Kind == report.ConnectionsQueue:
			callers++
		case q.Operation != nil:
			shared -= q.Wait.Mean * q.Rate / o.Rate
			if *q.Operation == operation {
				own = q.Wait.Mean
			}
		}
	}
	return max(shared, 0) + own, callers < 2 && o.Model.Discipline != "shared"
}

// timeOperations sets the latency of each operation whose wait is known in both runs.
func (t *Tier) timeOperations(before, after *observed) {
	ofOperation := func(q report.Queue) bool { return q.Operation != nil }
	t.limitsOperations = slices.ContainsFunc(before.Queues, ofOperation) || slices.ContainsFunc(after.Queues, ofOperation)
	for i := range t.Operations {
		op := &t.Operations[i]
		earlier, knownBefore := before.waitOf(op.Name)
		later, knownAfter := after.waitOf(op.Name)
		if op.Change != nil && knownBefore && knownAfter {
			op.Latency = &Latency{
				Before: value(meanOf(before.Network)) + earlier + *op.Service.Before,
				After:  value(meanOf(after.Network)) + later + *op.Service.After,
			}
		}
	}
}

// timedOperations yields the operations that have a latency, each with the position of its tier.
func (c *Comparison) timedOperations(yield func(int, *Operation) bool) {
	for i := range c.Tiers {
		for k := range c.Tiers[i].Operations {
			if op := &c.Tiers[i].Operations[k]; op.Latency != nil && !yield(i, op) {
				return
			}
		}
	}
}

// operationTime is an operation's wait and service in a model of its tier.
func (t *Tier) operationTime(op *Operation, predicted *whatif.TierPrediction, set causeSet) float64 {
	service := *op.Service.Before
	if set&work != 0 {
		service = *op.Service.After
	}
	if !t.limitsOperations || predicted.Pools == nil {
		return value(predicted.Wait) + service
	}
	for _, pool := range predicted.Pools {
		if pool.Name == op.Name {
			return value(pool.Wait) + service
		}
	}
	return service
}
