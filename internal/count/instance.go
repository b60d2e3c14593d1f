package count

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/queuescope/queuescope/internal/span"
	"github.com/queuescope/queuescope/internal/stamp"
)

// Instance is one process: its queue, and the spans that wait to be swept.
type Instance struct {
	*shared
	name    instanceName
	backlog backlog
	family  family
	queue   queue
	traces  traceRate
	lastEnd int64
	// swept is the latest start so far. A span that starts earlier is late.
	swept int64
	// visited and served say that there has been a visit, and one with a kind.
	visited, served bool

	links      slab[link]
	linkByName map[string]int32
	lastLink   int32
	// unnamed are the calls without a peer name, in start order. A nested client
	// span may yet supply one. The first has number unnamedBase+1.
	unnamed     []unnamedCall
	unnamedBase uint32
	// promise is the time before which no more calls will be handed to peers.
	promise int64

	together []*node // scratch for sweepTogether
}

func newInstance(sh *shared, name instanceName) *Instance {
	return &Instance{shared: sh, name: name, queue: newQueue(sh, stamp.Visit)}
}

func (in *Instance) add(s *span.Raw, weight float64, slot int32) {
	// Filling the record in place saves a copy that stalls on the writes before it.
	r := in.backlog.extend(s.Start, &in.pool)
	r.start, r.end, r.weight, r.slot = s.Start, s.End, float32(weight), slot
	r.kind, r.localParent, r.named = s.Kind, s.LocalParent, s.Peer != ""
	r.key, r.parent, r.link = 0, 0, noLink
	// Span ids need only be unique within their trace.
	trace := fold(&s.Trace)
	if s.ID != 0 {
		r.key = uint64(s.ID) ^ trace
	}
	if s.Parent != 0 {
		r.parent = uint64(s.Parent) ^ trace
	}
	if r.named && s.Kind == span.Client {
		r.link = in.link(s.Peer, r)
	}
	in.traces.see(s, trace, weight)
	in.lastEnd = max(in.lastEnd, s.End)
	in.buffered++
}

// fold is a cheaper [span.TraceID.Hash], for use within one counter.
func fold(t *span.TraceID) uint64 {
	high, low := bits.Mul64(binary.LittleEndian.Uint64(t[:8])*0x9e3779b97f4a7c15^binary.BigEndian.Uint64(t[8:]), 0xbf58476d1ce4e5b9)
	return high ^ low
}

// Advance declares that every span of this instance that starts before watermark
// has been added, and sweeps them.
func (in *Instance) Advance(watermark int64) {
	for due := range in.take(&in.backlog, watermark) {
		for len(due) > 0 {
			n := 1
			for n < len(due) && due[n].start == due[0].start {
				n++
			}
			in.sweepTogether(due[:n])
			due = due[n:]
		}
	}
	in.queue.drain(watermark)
	in.promise = min(watermark, in.releaseUnnamed(watermark))
	in.unlink(func(l *link) bool { return in.expired(l.calls.latest, min(in.promise, in.lastEnd)) })
}

// sweepTogether sweeps spans with the same start. On a coarse clock they may be
// each other's parents, so all are entered before any is classified.
func (in *Instance) sweepTogether(records []record) {
	start := records[0].start
	in.family.reserve(len(records), start)
	if len(records) == 1 {
		if n := in.enter(&records[0]); n != nil {
			in.classify(&records[0], n, in.family.find(records[0].parent))
		}
	} else {
		in.together = in.together[:0]
		for i := range records {
			n := in.enter(&records[i])
			if n != nil {
				n.waiting = int32(i + 1)
			}
			in.together = append(in.together, n)
		}
		for _, n := range in.together {
			in.classifyAfterParent(records, n)
		}
		clear(in.together)
	}
	in.swept = max(in.swept, start)
}

// enter makes a span known to its children. It returns nil for a repeat.
func (in *Instance) enter(r *record) *node {
	n := in.family.insert(r)
	if n == nil {
		in.stats.Repeats++
		if r.slot != notKept {
			in.repeated(r.slot)
		}
	}
	return n
}

func (in *Instance) classifyAfterParent(records []record, n *node) {
	if n == nil || n.waiting == 0 {
		return
	}
	r := &records[n.waiting-1]
	n.waiting = 0
	parent := in.family.find(r.parent)
	in.classifyAfterParent(records, parent)
	in.classify(r, n, parent)
}

// classify gives a span its role and counts it. Parent is nil if not in this instance.
func (in *Instance) classify(r *record, n, parent *node) {
	if parent == n {
		parent = nil
	}
	if parent != nil {
		n.scope = parent.scope
	}
	inCall := r.within(n.callEnd)
	switch r.kind {
	case span.Server, span.Consumer:
		in.served = true
		if n.callEnd != 0 || !r.within(n.visitEnd) {
			in.openVisit(r, n)
			return
		}
	case span.Client, span.Producer:
		if !inCall {
			in.openCall(r, n, parent == nil)
			return
		}
		if r.named && n.unnamed != 0 {
			in.nameCall(n.unnamed, r)
		}
	default:
		// A server's span whose local parent has not come yet is no request of its own.
		if orphan := r.parent != 0 && r.localParent && in.served; parent == nil && !orphan {
			in.openVisit(r, n)
			return
		}
	}
	if r.slot != notKept {
		in.give(r.slot, stamp.Stamp{Role: stamp.Inner, Counters: in.cfg.Counters})
	}
}

// within reports whether r began inside an ancestor that ends at end.
func (r *record) within(end int64) bool { return r.start < end || r.end <= end }

func (in *Instance) openVisit(r *record, n *node) {
	in.visited = true
	n.scope = scope{visit: in.queue.arrive(r, r.start < in.swept), visitEnd: r.end}
}

func (in *Instance) openCall(r *record, n *node, parentless bool) {
	in.queue.call(n.visit, r)
	n.callEnd, n.unnamed = r.end, 0
	if r.named {
		in.handOver(r)
		return
	}
	// Some libraries record a store's client spans under the store's own name.
	standIn := r.kind == span.Client && parentless && r.parent != 0 && !in.visited
	in.unnamed = append(in.unnamed, unnamedCall{record: *r, standIn: standIn})
	in.buffered++
	n.unnamed = in.unnamedBase + uint32(len(in.unnamed))
}

// unnamedCall is a call that waits for a nested span to name its peer.
type unnamedCall struct {
	record
	// standIn makes the instance's own tier the peer, if nothing else names one.
	standIn bool
}

// nameCall gives the waiting call with that number the peer of a span inside it.
func (in *Instance) nameCall(number uint32, inner *record) {
	i := number - in.unnamedBase - 1
	if i >= uint32(len(in.unnamed)) || in.unnamed[i].named {
		return
	}
	call := &in.unnamed[i].record
	call.named = true
	if call.kind == span.Client {
		call.link = inner.link
	}
	if call.slot != notKept {
		switch k := in.kept.at(call.slot); {
		case inner.slot != notKept:
			k.peer = in.kept.at(inner.slot).peer
		case inner.link > noLink:
			k.peer = in.links.at(inner.link).peer.name
		}
	}
	in.handOver(call)
}

// releaseUnnamed lets go of the calls that no span can name any more, and
// returns the start of the first that still waits.
func (in *Instance) releaseUnnamed(watermark int64) int64 {
	waits, done := int64(math.MaxInt64), 0
	for ; done < len(in.unnamed); done++ {
		call := &in.unnamed[done]
		if call.named {
			continue
		}
		if call.end >= watermark {
			waits = call.start
			break
		}
		if call.standIn {
			call.link = in.link(in.name.tier, &call.record)
			if call.slot != notKept {
				in.kept.at(call.slot).peer = in.name.tier
			}
		}
		in.handOver(&call.record)
	}
	in.unnamed = in.unnamed[:copy(in.unnamed, in.unnamed[done:])]
	in.unnamedBase += uint32(done)
	in.buffered -= done
	return waits
}
