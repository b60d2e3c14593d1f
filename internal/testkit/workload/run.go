package workload

import (
	"container/heap"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"time"
)

// Run is one simulation. It advances as its spans are read.
type Run struct {
	system   System
	length   time.Duration
	random   *rand.Rand
	tiers    map[string]*tier
	now      time.Duration
	agenda   agenda
	sequence uint64
	ended    []Span
}

type tier struct {
	Tier
	replicas []*replica
	seconds  []totals
	// started counts replicas, so that each has a new name.
	started int
	// offered is the work that has come since the tier was last scaled.
	offered time.Duration
	// stalledUntil is when its last stall ends.
	stalledUntil time.Duration
}

func (r *Run) newReplica(t *tier) *replica {
	q := &replica{run: r, tier: t, name: fmt.Sprintf("%s-%d", t.Name, t.started), cold: r.now > 0}
	t.started++
	return q
}

// resize adds replicas, or sends no more requests to the newest.
func (r *Run) resize(t *tier, replicas int) {
	for len(t.replicas) < replicas {
		t.replicas = append(t.replicas, r.newReplica(t))
	}
	t.replicas = t.replicas[:replicas]
}

// New prepares a run in which requests arrive for the given length of time, and
// all of them finish. The same arguments give the same spans. It panics if the
// system names a tier that it lacks.
func New(system System, seed uint64, length time.Duration) *Run {
	if system.Start.IsZero() {
		system.Start = Epoch
	}
	r := &Run{system: system, length: length, random: rand.New(rand.NewPCG(seed, 0)), tiers: map[string]*tier{}}
	for _, declared := range system.Tiers {
		t := &tier{Tier: declared}
		r.resize(t, max(1, t.Replicas))
		r.autoscale(t)
		r.tiers[t.Name] = t
	}
	for _, change := range system.Changes {
		r.after(change.At, func() { r.apply(change) })
	}
	r.scheduleArrival()
	return r
}

// Spans yields the spans in the order in which they really end. After a break,
// another call goes on from the next span.
func (r *Run) Spans() iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for len(r.ended) > 0 || len(r.agenda) > 0 {
			if len(r.ended) == 0 {
				next := heap.Pop(&r.agenda).(event)
				r.now = next.at
				next.do()
				continue
			}
			s := r.ended[0]
			r.ended = r.ended[:copy(r.ended, r.ended[1:])]
			if !yield(s) {
				return
			}
		}
	}
}

// Elapsed is how far the run has come.
func (r *Run) Elapsed() time.Duration { return r.now }

func (r *Run) tier(name string) *tier {
	t, ok := r.tiers[name]
	if !ok {
		panic("workload: no tier named " + name)
	}
	return t
}

// scheduleArrival draws the next gap. Bursts have geometric sizes, and inside
// one the requests come ten times as fast as on average.
func (r *Run) scheduleArrival() {
	const inside = 0.1
	gap := r.random.ExpFloat64() / r.system.Rate
	if burst := r.system.Burst; burst > 1 {
		if r.random.Float64() < 1/burst {
			gap *= burst - (burst-1)*inside
		} else {
			gap *= inside
		}
	}
	if gap >= (r.length - r.now).Seconds() {
		return
	}
	r.after(time.Duration(gap*float64(time.Second)), func() {
		r.visit(r.tier(r.system.Tiers[0].Name), r.newTraceID(), 0, func() {})
		r.scheduleArrival()
	})
}

// drawOperation returns the last one where the shares add up to less than 1.
func (r *Run) drawOperation(t *tier) Operation {
	if len(t.Operations) == 0 {
		return Operation{Name: "handle", Share: 1, Cost: 1}
	}
	left := r.random.Float64()
	for _, op := range t.Operations {
		left -= op.Share
		if left < 0 {
			return op
		}
	}
	return t.Operations[len(t.Operations)-1]
}

// drawCallees returns the tiers that one visit calls.
func (r *Run) drawCallees(t *tier) (callees []*tier) {
	for _, name := range t.Calls {
		if callee := r.tier(name); callee.Share == 0 || r.random.Float64() < callee.Share {
			callees = append(callees, callee)
		}
	}
	return callees
}

func (r *Run) drawWork(t *tier, cost float64) time.Duration {
	factor := 1.0
	if t.CV == 1 {
		factor = r.random.ExpFloat64()
	} else if t.CV > 0 {
		variance := math.Log1p(t.CV * t.CV)
		factor = math.Exp(r.random.NormFloat64()*math.Sqrt(variance) - variance/2)
	}
	return time.Duration(factor * cost * float64(t.Work))
}

func (r *Run) after(delay time.Duration, do func()) {
	r.sequence++
	heap.Push(&r.agenda, event{r.now + delay, r.sequence, do})
}

type event struct {
	at       time.Duration
	sequence uint64
	do       func()
}

type agenda []event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(e any)   { *a = append(*a, e.(event)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].sequence < a[j].sequence
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
