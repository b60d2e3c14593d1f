package whatif

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// restPool names the requests that pass through none of a tier's other pools.
	restPool = "(rest)"
	// rateTolerance is the share of a tier's rate by which its queues' rates may miss it.
	// Their totals end at slightly different times, which moves a rate by a percent or two.
	rateTolerance = 0.03
	// notableWait is the share of own time from which a wait that the model keeps as measured gets a note.
	notableWait = 0.05
)

// layer is a tier's queues of one kind. A request passes through at most one of them.
type layer []report.Queue

// waiting is the mean number of requests that wait in the layer.
func (l layer) waiting() (n float64) {
	for _, q := range l {
		n += q.Rate * q.Wait.Mean
	}
	return n
}

func (l layer) busiest() (utilization float64) {
	for _, q := range l {
		if sized(q) {
			utilization = max(utilization, *q.Utilization)
		}
	}
	return utilization
}

func sized(q report.Queue) bool { return q.Workers != nil && q.Utilization != nil }

// holding is the time for which a request keeps a worker of a sized queue, by Little's law.
func holding(q report.Queue) float64 {
	return *q.Utilization * float64(*q.Workers*q.Pools) / q.Rate
}

// mainLayer returns the kind of queue that the model keeps: of those with a known size, the
// one with most wait. It also returns the mean wait of a visit in all the others.
func mainLayer(seen *report.Tier) (main layer, elsewhere float64) {
	var layers []layer
	for _, q := range seen.Queues {
		if q.Wait == nil || q.Rate <= 0 || q.Pools < 1 {
			continue
		}
		if at := slices.IndexFunc(layers, func(l layer) bool { return l[0].Kind == q.Kind }); at >= 0 {
			layers[at] = append(layers[at], q)
		} else {
			layers = append(layers, layer{q})
		}
	}
	var all float64
	for _, l := range layers {
		all += l.waiting()
		if l.busiest() > 0 && cmp.Or(cmp.Compare(l.waiting(), main.waiting()), cmp.Compare(l.busiest(), main.busiest())) > 0 {
			main = l
		}
	}
	return main, min((all-main.waiting())/seen.Rate, seen.Wait.Mean)
}

// queueFit is how a tier's measured wait maps onto its model.
type queueFit struct {
	// wait is the part that the model's queues stand for.
	wait report.Estimate
	// pools has the wait in each of the tier's pools, by name.
	pools map[string]float64
}

// fitQueues gives a tier with a split its workers or its pools. Wait in any other kind of
// queue is kept as a constant.
func (t *Tier) fitQueues(seen *report.Tier, seconds float64) queueFit {
	main, elsewhere := mainLayer(seen)
	if main == nil && seen.Workers == nil {
		t.fitWithoutLimit(seen)
		return queueFit{}
	}
	if main == nil {
		// Older reports and declared workers list no queue with a size.
		elsewhere = 0
	}
	fit := queueFit{wait: report.Estimate{
		Mean: seen.Wait.Mean - elsewhere,
		Low:  max(seen.Wait.Low-elsewhere, 0),
		High: max(seen.Wait.High-elsewhere, 0),
	}}
	t.Service = seen.Service.Mean
	t.Network += elsewhere
	whole := len(main) == 1 && main[0].Rate > (1-rateTolerance)*seen.Rate
	switch {
	case main == nil || whole && seen.Workers != nil && *seen.Workers == *main[0].Workers && main[0].Pools == t.Instances:
		t.Workers = *seen.Workers
		t.Shares = unevenShares(seen, seconds)
	case whole && main[0].Kind != report.ConnectionsQueue:
		// Processes that share a socket are one queue, however many instances they report as.
		t.Instances = main[0].Pools
		t.Workers = *main[0].Workers
		t.Held = t.Held || main.held(seen)
	default:
		fit.pools = t.fitPools(seen, main)
		if fit.pools == nil {
			t.Network -= elsewhere
			t.keepAsMeasured(seen, "the requests that pass through its limit make other calls than the rest, which a model cannot hold")
			return queueFit{}
		}
	}
	if elsewhere > notableWait*seen.Own.Mean {
		t.addNote(fmt.Sprintf("%s of its wait is in a second kind of queue, and is taken not to change", render.Duration(elsewhere)))
	}
	if !seen.Inference.Trusted {
		t.addNote("the engine does not trust its own estimates for this tier")
	}
	return fit
}

// fitWithoutLimit handles a tier none of whose queues has a known size.
func (t *Tier) fitWithoutLimit(seen *report.Tier) {
	switch {
	case seen.Model.Declared:
	case seen.Wait.Low > notableWait*seen.Own.Mean:
		t.keepAsMeasured(seen, fmt.Sprintf("its requests waited %s in a queue whose size did not show", render.Duration(seen.Wait.Mean)))
	default:
		t.Limit = Unseen
	}
}

// keepAsMeasured makes wait and work one time, which no change of capacity can alter.
func (t *Tier) keepAsMeasured(seen *report.Tier, why string) {
	t.Service = seen.Own.Mean
	t.Limit = Unsplit
	t.addNote(why)
}

func (t *Tier) addNote(note string) {
	if t.Note != "" {
		t.Note += "; "
	}
	t.Note += note
}

// held reports whether a layer's workers are busy for longer than their requests' own work explains.
func (l layer) held(seen *report.Tier) bool {
	var rate, busy, working float64
	for _, q := range l {
		if !sized(q) {
			continue
		}
		service := seen.Service.Mean
		if at := slices.IndexFunc(seen.Operations, func(o report.Operation) bool { return q.Operation != nil && o.Name == *q.Operation }); at >= 0 {
			service = seen.Operations[at].Service.Mean
		}
		rate += q.Rate
		busy += q.Rate * holding(q)
		working += q.Rate * service
	}
	return seen.Downstream.Mean > 0 && busy > working+rate*seen.Downstream.Mean/2
}

// fitPools gives the tier a pool for each queue of a layer, with the work that makes it as
// busy as it was. It returns their waits, or nil where no such work adds up to the tier's.
func (t *Tier) fitPools(seen *report.Tier, l layer) map[string]float64 {
	service := t.Service
	network := t.Network
	held := l.held(seen)
	if l[0].Kind == report.ConnectionsQueue {
		// A connection is busy for the whole call.
		service += network
		network = 0
		held = true
	}
	var calls float64
	if held {
		calls = seen.Downstream.Mean
	}
	var pools []Pool
	waits := map[string]float64{}
	// share and work are what the sized pools leave of the tier's requests and of its work.
	share := 1.0
	work := 1.0
	var listed float64
	for _, q := range l {
		p := Pool{Name: poolName(q, len(pools)), Share: q.Rate / seen.Rate, Count: q.Pools}
		if q.Kind == report.ConnectionsQueue && q.Caller != nil {
			p.Caller = *q.Caller
		}
		if _, taken := waits[p.Name]; taken || p.Name == restPool {
			p.Name += " " + strconv.Itoa(len(pools)+1)
		}
		if sized(q) {
			p.Workers = *q.Workers
			p.Scale = (holding(q) - calls) / service
			share -= p.Share
			work -= p.Share * p.Scale
		}
		listed += p.Share
		waits[p.Name] = q.Wait.Mean
		pools = append(pools, p)
	}
	if listed < 1-rateTolerance {
		pools = append(pools, Pool{Name: restPool, Share: 1 - listed, Count: 1})
	}
	const (
		// slack is how far the sized pools' work may exceed the tier's. It comes from
		// excerpts, which are good to about a tenth.
		slack = 0.1
		// leastScale keeps the work of the other pools positive.
		leastScale = 0.01
	)
	if !(work > -slack) || slices.ContainsFunc(pools, func(p Pool) bool { return p.Workers > 0 && !(p.Scale > 0) }) {
		return nil
	}
	if slices.ContainsFunc(pools, func(p Pool) bool { return p.Workers == 0 }) {
		t.Limit = Unseen
	}
	for k := range pools {
		if pools[k].Workers == 0 {
			pools[k].Scale = max(work/max(share, rateTolerance), leastScale)
		}
	}
	NormalizePools(pools)
	t.Pools = pools
	t.Service = service
	t.Network = network
	t.Held = held
	return waits
}

// poolName is what --workers TIER/POOL calls a queue.
func poolName(q report.Queue, position int) string {
	if name := cmp.Or(q.Caller, q.Operation, q.Instance); name != nil && *name != "" {
		return *name
	}
	return strconv.Itoa(position + 1)
}
