package assemble

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// interval is a call's time in Unix nanoseconds.
type interval struct {
	start, end int64
	// hidden is true for a call that the counters did not take for one.
	hidden bool
}

// visitsDue is at least the number of visits that a release of the linked trace would give.
func (t *trace) visitsDue(watermark int64) (visits int) {
	for i := range t.nodes {
		if n := &t.nodes[i]; !n.released && n.End < watermark && (n.Stamp.Role == stamp.Visit || n.namesPeer() && !n.answered) {
			visits++
		}
	}
	return visits
}

// release appends the linked trace's new records to the batch.
func (t *trace) release(watermark int64, callees *callees, producers *producers, batch *Batch) {
	calls := t.callsByVisit()
	root := t.longestRoot()
	for i := range t.nodes {
		n := &t.nodes[i]
		if n.End >= watermark {
			continue
		}
		visit, isVisit := t.visit(i, calls, callees)
		if isVisit && !n.callReleased {
			// The caller's span ends later, and may come in a later release.
			before := len(batch.Calls)
			if call, ok := t.callTo(i, &visit); ok {
				batch.Calls = append(batch.Calls, call)
			} else if visit.Consumer {
				batch.Calls = producers.appendMessages(batch.Calls, &visit, t.linksOf(n))
			}
			n.callReleased = len(batch.Calls) > before
		}
		if n.released {
			continue
		}
		if n.namesPeer() && n.Stamp.Totals != nil {
			if tier, sole := callees.tierBehind(n.Stamp.Peer); sole {
				batch.Calls = append(batch.Calls, Call{
					Trace: t.id, ID: ^n.ID, Tier: tier, End: n.End, Probability: n.Stamp.Probability, Found: none,
					Totals: n.Stamp.Totals, Source: n.Stamp.Source,
				})
			}
		}
		// The counters have gone with the visit, and the span is kept only for the rest of its trace.
		n.released = true
		n.Stamp.Reading = nil
		n.Stamp.Totals = nil
		n.Stamp.Excerpts = nil
		t.pending--
		if isVisit {
			batch.Visits = append(batch.Visits, visit)
		}
		// A consumer that was kept for a link comes without its calls.
		if i == root && isVisit && !visit.Stamp.Refused && (len(t.nodes) > 1 || len(n.Links) == 0 || n.Stamp.Downstream == 0) {
			batch.Requests = append(batch.Requests, t.request(i, calls, callees))
		}
	}
	// Paths are most of a span's size, and a trace with its true root needs them no more.
	if t.pending == 0 && root != none && t.nodes[root].Parent == 0 {
		for i := range t.nodes {
			t.nodes[i].Stamp.InFlight = nil
			t.nodes[i].Stamp.Active = nil
		}
	}
}

// linksOf returns a consumer's links, which some libraries put on the receive span above it.
func (t *trace) linksOf(n *node) []span.Link {
	if len(n.Links) == 0 && n.parent != none && t.nodes[n.parent].visitsBelow == 1 {
		return t.nodes[n.parent].Links
	}
	return n.Links
}

// longestRoot returns the visit that stands for the whole request. A trace that
// has lost spans, or that starts in a load generator, may have several entries.
func (t *trace) longestRoot() int {
	root := none
	for i := range t.nodes {
		n := &t.nodes[i]
		if n.entry == i && (root == none || n.Duration() > t.nodes[root].Duration()) {
			root = i
		}
	}
	return root
}

// callsByVisit returns the calls of the visits that have a hidden one.
func (t *trace) callsByVisit() map[int][]interval {
	var calls map[int][]interval
	for i := range t.nodes {
		if owner, call, ok := t.hiddenCall(i); ok {
			if calls == nil {
				calls = map[int][]interval{}
			}
			calls[owner] = append(calls[owner], call)
		}
	}
	for i := range t.nodes {
		if n := &t.nodes[i]; (n.Stamp.Role == stamp.Call || n.Stamp.Role == stamp.Acquire) && calls[n.owner] != nil {
			calls[n.owner] = append(calls[n.owner], interval{start: n.Start, end: n.End})
		}
	}
	return calls
}

// hiddenCall recognizes a call that has no client span in its caller's process.
func (t *trace) hiddenCall(i int) (owner int, call interval, ok bool) {
	n := &t.nodes[i]
	if n.parent == none {
		return none, interval{}, false
	}
	p := &t.nodes[n.parent]
	remote := n.Tier != p.Tier || n.Instance != p.Instance
	switch {
	case p.owner == none || p.call != none:
	case n.Stamp.Role == stamp.Visit && !isMessage(p, n) && standsForCall(p):
		return p.owner, interval{p.Start, p.End, true}, true
	case n.Stamp.Role == stamp.Visit && !isMessage(p, n), n.Stamp.Role == stamp.Call && remote:
		return p.owner, interval{n.Start, n.End, true}, true
	}
	return none, interval{}, false
}

// standsForCall reports whether a span covers exactly one call, from the caller's side.
func standsForCall(n *node) bool {
	kindless := n.Kind == span.Unspecified && n.Stamp.Role == stamp.Inner
	return n.visitsBelow == 1 && (n.call != none || kindless)
}

// visit returns the visit that a span stands for, if any.
func (t *trace) visit(i int, calls map[int][]interval, callees *callees) (Visit, bool) {
	n := &t.nodes[i]
	v := Visit{Trace: t.id, ID: n.ID, Operation: n.Name, Start: n.Start, End: n.End, Stamp: n.Stamp}
	switch {
	case n.Stamp.Role == stamp.Visit && n.Instance == "" && callees.isProxy(n.Tier):
		// The proxy answered by itself, or the application's span was lost.
		return v.asLost(n.Tier), n.Outcome != span.Served
	case n.Stamp.Role == stamp.Visit:
		v.Tier = n.Tier
		v.Instance = n.Instance
		if n.Stamp.Pooled {
			v.Instance = stamp.Other
		}
		v.Consumer = n.Kind == span.Consumer
		v.Unlinked = v.Consumer && len(t.linksOf(n)) == 0 && (n.Parent == 0 || n.parent != none && t.nodes[n.parent].Stamp.Role == stamp.Stream)
		v.setDownstream(calls[i])
		return v, true
	case !n.namesPeer() || n.answered:
		return Visit{}, false
	}
	if tier, _ := callees.tierBehind(n.Stamp.Peer); tier != "" {
		return v.asLost(tier), n.Outcome != span.Served
	}
	v.Tier = n.Stamp.Peer
	v.Acquired = n.acquired
	v.Stamp.Downstream = 0
	v.Stamp.Lead = n.Duration()
	return v, true
}

// asLost makes a failed call into a request to a tier that never saw it.
func (v *Visit) asLost(tier string) Visit {
	st := stamp.Stamp{Role: stamp.Call, Counters: stamp.None, Source: v.Stamp.Source, Probability: v.Stamp.Probability, Refused: true}
	return Visit{Trace: v.Trace, ID: v.ID, Tier: tier, Operation: v.Operation, Start: v.Start, End: v.End, Stamp: st, Lost: true}
}

// setDownstream takes the union of the calls as the downstream time.
func (v *Visit) setDownstream(calls []interval) {
	slices.SortFunc(calls, func(a, b interval) int { return cmp.Compare(a.start, b.start) })
	var union time.Duration
	covered := v.Start
	for _, c := range calls {
		start := max(c.start, covered)
		end := min(c.end, v.End)
		if start >= end {
			continue
		}
		union += time.Duration(end - start)
		covered = end
		v.Stamp.Lead = min(v.Stamp.Lead, time.Duration(start-v.Start))
		v.HiddenCalls = v.HiddenCalls || c.hidden
	}
	v.Stamp.Downstream = max(v.Stamp.Downstream, union)
}

// request gathers what a root waited for.
func (t *trace) request(root int, calls map[int][]interval, callees *callees) Request {
	r := &t.nodes[root]
	request := Request{Trace: t.id, Entry: r.Tier, End: r.End, Latency: r.Duration(), Probability: r.Stamp.Probability}
	for i := range t.nodes {
		if t.nodes[i].entry != root || t.nodes[i].async {
			continue
		}
		visit, ok := t.visit(i, calls, callees)
		if !ok || visit.Stamp.Refused {
			continue
		}
		visit.Stamp.Reading = nil
		visit.Stamp.Totals = nil
		visit.Stamp.Excerpts = nil
		request.Visits = append(request.Visits, visit)
		if call, ok := t.callTo(i, &visit); ok && call.Timed {
			request.Calls = append(request.Calls, call)
		}
	}
	return request
}
