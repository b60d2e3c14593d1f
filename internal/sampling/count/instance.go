package count

import (
	"math"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Instance is one process: its queue, and the spans that wait to be swept.
type Instance struct {
	*shared
	name      instanceName
	serial    int32
	nameState nameState
	tier      *tier
	// host is nil where the spans name none.
	host    *host
	buffer  spanBuffer
	spans   spanIndex
	queue   queue
	traces  traceRate
	lastEnd int64
	// swept is the latest start in the runs so far. A span that starts earlier is late.
	swept int64
	// firstVisit and firstServer are the starts of the first visit, and of the first
	// span whose kind says that it serves a request.
	firstVisit, firstServer int64

	links      slab[link]
	linkByName map[string]int32
	// lastLink is that of the last call, to lastPeer, or noLink.
	lastLink int32
	lastPeer string
	unnamed  unnamedCalls
	// database is the peer that an Acquire span without one waits for. databases is
	// 0, 1, or 2 for several, among which it cannot choose.
	database  string
	databases int
	// outputWatermark is the time before which no more calls will be sent to peers.
	outputWatermark int64
}

const never = math.MaxInt64

func newInstance(sh *shared, name instanceName, serial int32) *Instance {
	in := &Instance{
		shared:      sh,
		name:        name,
		serial:      serial,
		spans:       newSpanIndex(),
		queue:       newQueue(sh, stamp.Visit),
		firstVisit:  never,
		firstServer: never,
	}
	in.queue.instance = in
	return in
}

// Add is a shortcut for [Counter.Add], where the span is known to be valid and no stream.
func (in *Instance) Add(s *span.Raw, weight float64) { in.add(s, weight, notKept) }

func (in *Instance) add(s *span.Raw, weight float64, slot int32) {
	kind := s.Kind
	peer := s.Peer
	if s.Role != span.ByKind || s.Database {
		kind, peer = in.interpret(s)
	}
	t := tag(kind)
	if s.LocalParent {
		t |= hasLocalParent
	}
	if slot != notKept {
		t = t.referringTo(slot) | isKept
	}
	if peer != "" {
		t |= isNamed
	}
	// Span ids need only be unique within their trace.
	trace := fastTraceHash(&s.Trace)
	in.nameState.observe(&in.tier.unconfirmedInstances, trace)
	if in.name.instance == stamp.Other {
		in.stats.Pooled++
	}
	in.traces.observe(s, trace, weight)
	in.lastEnd = max(in.lastEnd, s.End)
	in.buffered++

	// Filling the record in place saves a copy that stalls on the writes before it.
	in.buffer.reserve(&in.pool)
	r := in.buffer.extend(s.Start)
	r.start, r.end = s.Start, s.End
	r.weight, r.tag = float32(weight), t
	r.key = keyOf(s.ID, trace)
	r.parent = keyOf(s.Parent, trace)
	r.timed = false
	r.class = 0
	r.role = s.Role
	r.outcome = s.Outcome
	switch {
	case kind == span.Client && peer != "":
		in.linkCall(r, peer, trace)
	case kind == span.Client || kind == span.Producer:
	case kind != span.Internal || !s.LocalParent && in.firstServer == never:
		if s.QueuedAt != 0 {
			queued := (s.Start - s.QueuedAt) / int64(time.Microsecond)
			r.extra = int32(queued)
			r.timed = queued == int64(r.extra)
		}
		r.class = in.tier.totals.classOf(s.Operation, s.Start)
	}
}

// interpret returns the kind and the peer by which a span with a role is counted.
func (in *Instance) interpret(s *span.Raw) (span.Kind, string) {
	if s.Database && s.Peer != in.database && s.Peer != "" && in.databases < 2 {
		in.database = strings.Clone(s.Peer)
		in.databases++
	}
	switch s.Role {
	case span.ByKind:
		return s.Kind, s.Peer
	case span.Request:
		return span.Server, ""
	case span.Call:
		return span.Client, s.Peer
	case span.Acquire:
		if s.Peer == "" && in.databases == 1 {
			return span.Client, in.database
		}
		return span.Client, s.Peer
	default:
		return span.Client, ""
	}
}

// Advance declares that every span of this instance that starts before watermark
// has been added, and sweeps them.
func (in *Instance) Advance(watermark int64) {
	in.queue.othersWatermark = 0
	for r := range in.take(&in.buffer, watermark) {
		in.sweep(r)
	}
	in.spans.endSweep(&in.sweepTable, in.swept)
	in.queue.drain(watermark)
	in.outputWatermark = min(watermark, in.releaseUnnamed(watermark))
	in.unlink(func(l *link) bool { return in.expired(l.calls.latest, min(in.outputWatermark, in.lastEnd)) })
}

// sweep counts one run of spans.
func (in *Instance) sweep(r *run) {
	if in.swept == 0 {
		in.spans.compactedAt = r.first
	}
	in.spans.beginSweep(&in.sweepTable)
	nodes := in.spans.insert(r, in.swept, in.dropRepeat)
	if in.firstServer == never {
		for i := range nodes {
			if kind := nodes[i].tag.kind(); kind == span.Server || kind == span.Consumer {
				in.firstServer = min(in.firstServer, nodes[i].start)
			}
		}
	}
	in.queue.begin(r.first)
	in.queue.reserve(r.first, r.last, len(nodes))
	// Spans come as they end, so going backwards meets most parents before their children.
	for i := len(nodes) - 1; i >= 0; i-- {
		if n := &nodes[i]; !n.classified {
			in.classify(n)
		}
	}
	in.queue.applyRun()
	in.swept = max(in.swept, r.last)
	if in.unnamed.dueForScan() {
		in.releaseUnnamed(r.last)
	}
}

func (in *Instance) dropRepeat(r *record) {
	in.stats.Repeats++
	if r.tag.has(isKept) {
		in.repeated(r.tag.slot())
	}
}
