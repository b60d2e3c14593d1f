package gauge

import (
	"math"
	"unique"

	"github.com/queuescope/queuescope/internal/output/report"
)

// series identifies a time series: a gauge, a tier and the value of the gauge's label.
type series struct {
	gauge *gauge
	// labels is a handle because a large system has tens of thousands of series, and few sets of labels.
	labels unique.Handle[labels]
}

type labels struct {
	tier, label string
	queue       queue
}

// queue identifies one of a tier's queues. It is zero for a gauge of the whole tier.
type queue struct {
	kind                        report.QueueKind
	instance, operation, caller string
}

func identify(q *report.Queue) queue {
	text := func(s *string) string {
		if s == nil {
			return ""
		}
		return *s
	}
	return queue{q.Kind, text(q.Instance), text(q.Operation), text(q.Caller)}
}

type point struct {
	series
	value float64
}

// points collects a window's figures. A figure that is not known gets no point.
type points struct {
	list []point
	// tier and queue are those that the next points belong to.
	tier  string
	queue queue
}

func (p *points) add(g *gauge, label string, value float64) {
	if !math.IsNaN(value) && !math.IsInf(value, 0) {
		p.list = append(p.list, point{series{g, unique.Make(labels{p.tier, label, p.queue})}, value})
	}
}

func (p *points) addKnown(g *gauge, label string, value *float64) {
	if value != nil {
		p.add(g, label, *value)
	}
}

func (p *points) addFlag(g *gauge, label string, set bool) {
	if set {
		p.add(g, label, 1)
	} else {
		p.add(g, label, 0)
	}
}

func (p *points) addEstimate(g interval, label string, e *report.Estimate) {
	if e != nil {
		p.add(g.mean, label, e.Mean)
		p.add(g.low, label, e.Low)
		p.add(g.high, label, e.High)
	}
}

func (p *points) addWindow(w *report.Window, perInstance bool) {
	p.add(windowEnd, "", float64(w.End.UnixMilli())/1e3)
	for i := range w.Tiers {
		t := &w.Tiers[i]
		p.tier = t.Name
		p.addTier(t)
		p.addQueues(t.Queues)
		p.addBlame(w.Bottleneck)
		p.addHealth(t)
		// Where engines share the tiers, only the one that has this tier may write its series.
		if h := w.Headroom; h != nil && h.Tier == t.Name {
			p.add(headroom, "", h.Ratio)
		}
		if perInstance {
			p.addInstances(t.Instances)
		}
	}
	if w.Slow != nil {
		for _, t := range w.Slow.Tiers {
			p.tier = t.Name
			p.addKnown(slowWait, "", t.Wait)
			p.addKnown(slowService, "", t.Service)
			p.add(slowNetwork, "", t.Network)
		}
	}
}

func (p *points) addTier(t *report.Tier) {
	p.addEstimate(wait, "", t.Wait)
	p.addEstimate(service, "", t.Service)
	p.addEstimate(own, "", &t.Own)
	p.addEstimate(downstream, "", &t.Downstream)
	p.addEstimate(network, "", t.Network)
	p.add(rate, "", t.Rate)
	p.addKnown(errorRatio, "", t.ErrorRatio)
	p.addKnown(utilization, "", t.Utilization)
	p.addKnown(queueLength, "", t.QueueLength)
	p.add(instances, "", float64(t.InstanceCount()))
	if t.Workers != nil {
		p.add(workers, "", float64(*t.Workers))
	}
	if q := t.WaitPercentiles; q != nil {
		p.addKnown(waitPercentile, "50", q.P50)
		p.addKnown(waitPercentile, "90", q.P90)
		p.addKnown(waitPercentile, "99", q.P99)
	}
	if b := t.Baseline; b != nil {
		p.add(rateBaseline, "", b.Rate)
		p.addKnown(waitBaseline, "", b.Wait)
		p.addKnown(serviceBaseline, "", b.Service)
	}
	for _, op := range t.Operations {
		p.add(operationService, op.Name, op.Service.Mean)
	}
}

// addQueues takes the first of the entries with the same labels, which is the one
// that adds most wait: a series may have only one point.
func (p *points) addQueues(queues []report.Queue) {
	seen := make(map[queue]bool, len(queues))
	for i := range queues {
		q := &queues[i]
		p.queue = identify(q)
		if seen[p.queue] {
			continue
		}
		seen[p.queue] = true
		if q.Wait != nil {
			p.add(queueWait, "", q.Wait.Mean)
		}
		if q.Workers != nil {
			p.add(queueWorkers, "", float64(*q.Workers))
		}
		p.addKnown(queueUtilization, "", q.Utilization)
	}
	p.queue = queue{}
}

func (p *points) addBlame(b *report.Bottleneck) {
	blamed := b != nil && b.Tier == p.tier
	p.addFlag(bottleneck, "", blamed)
	for _, part := range parts {
		p.addFlag(mostly, string(part), blamed && b.Mostly != nil && *b.Mostly == part)
	}
	for _, change := range triggers {
		p.addFlag(trigger, string(change), blamed && b.Trigger != nil && *b.Trigger == change)
	}
	if blamed && b.Cause != nil {
		p.add(cause, string(*b.Cause), 1)
	}
	// A size that would only move the queue is not advised.
	if blamed && b.Advice != nil && b.Advice.MovesTo == "" {
		p.queue = identify(&b.Advice.Queue)
		p.add(advisedWorkers, "", float64(b.Advice.Workers))
		p.add(advisedWait, "", b.Advice.Wait.Mean)
		p.queue = queue{}
	}
}

func (p *points) addHealth(t *report.Tier) {
	p.add(samples, "", float64(t.Inference.Samples))
	p.addFlag(trusted, "", t.Inference.Trusted)
	p.addFlag(silent, "", t.Silent)
	if t.Silence != nil {
		p.add(silence, string(t.Silence.Kind), 1)
	}
	p.add(behind, "", t.Behind)
	p.addKnown(clockSkew, "", t.ClockSkew)
	// Without a split there is no model whose health these could describe.
	if t.Wait != nil {
		p.add(fit, "", t.Inference.Fit)
		p.add(rHat, "", t.Inference.RHat)
		p.add(confidence, "", t.Model.Confidence)
	}
}

func (p *points) addInstances(list []report.Instance) {
	for i := range list {
		in := &list[i]
		p.addEstimate(instanceWait, in.Name, in.Wait)
		p.addEstimate(instanceService, in.Name, in.Service)
		p.addEstimate(instanceDownstream, in.Name, &in.Downstream)
		p.addKnown(instanceUtilization, in.Name, in.Utilization)
		p.add(instanceRate, in.Name, in.Rate)
		p.addKnown(instanceQueueLength, in.Name, in.QueueLength)
	}
}
