package simulate

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/model"
)

// record is a span, with times in simulated seconds.
type record struct {
	trace      pcommon.TraceID
	id, parent pcommon.SpanID
	kind       ptrace.SpanKind
	// instance emits it, and peer is the state that it calls, or model.None.
	instance, peer int
	start, end     float64
}

type instance struct{ tier, id string }

// tracer turns tasks into spans. A visit's span opens on arrival, so it includes
// the wait. A span cannot hand its request on, so a move to the next tier is
// recorded as another call by the same caller.
type tracer struct {
	states []model.State
	// instances is the queues, and then the client.
	instances []instance
	// client is the instance that makes the calls of requests which move on from
	// their first tier, or model.None if none do.
	client int
	start  time.Time
	ids    *rand.Rand
}

func newTracer(n model.Network, o Options) *tracer {
	// Runs with one seed at different times must not share trace ids.
	ids := rand.New(rand.NewPCG(o.Seed, uint64(o.Start.UnixNano())|1))
	t := &tracer{states: n.States, instances: make([]instance, len(n.Queues)), client: model.None, start: o.Start, ids: ids}
	for _, s := range n.States {
		for _, q := range s.Queues {
			t.instances[q.Index] = instance{s.Name, n.Queues[q.Index].Name}
		}
	}
	if slices.ContainsFunc(n.Start, func(c model.Choice) bool { return len(n.States[c.Index].Next) > 0 }) {
		name := "client"
		for slices.ContainsFunc(n.States, func(s model.State) bool { return s.Name == name }) {
			name += "_"
		}
		t.client = len(t.instances)
		t.instances = append(t.instances, instance{name, name + "-1"})
	}
	return t
}

func (t *tracer) sent(v model.Visit) float64 { return v.Arrival - t.states[v.State].Delay/2 }

func (t *tracer) answered(v model.Visit) float64 { return v.Departure + t.states[v.State].Delay/2 }

// trace appends a task's spans.
func (t *tracer) trace(spans []record, task model.Task) []record {
	var traceID pcommon.TraceID
	binary.BigEndian.PutUint64(traceID[:8], t.ids.Uint64())
	binary.BigEndian.PutUint64(traceID[8:], t.ids.Uint64())
	add := func(parent int, r record) int {
		r.trace = traceID
		binary.BigEndian.PutUint64(r.id[:], max(t.ids.Uint64(), 1))
		if parent != model.None {
			r.parent = spans[parent].id
		}
		spans = append(spans, r)
		return len(spans) - 1
	}
	root := model.None
	if t.client != model.None {
		root = add(model.None, record{kind: ptrace.SpanKindServer, instance: t.client, peer: model.None, start: t.sent(task[0])})
	}
	// For each visit, its own span and that of the visit that called or sent it.
	own := make([]int, len(task))
	callers := make([]int, len(task))
	for i, v := range task {
		caller := root
		message := v.Via == model.ViaMessage
		switch {
		case v.Via == model.ViaStart:
		case v.Via != model.ViaNext:
			caller = own[v.From]
		case spans[own[v.From]].kind == ptrace.SpanKindConsumer:
			caller = own[v.From]
			message = true
		default:
			caller = callers[v.From]
		}
		call := record{kind: ptrace.SpanKindClient, peer: v.State, start: t.sent(v), end: t.answered(v)}
		visit := record{kind: ptrace.SpanKindServer, instance: v.Queue, peer: model.None, start: v.Arrival, end: v.Departure}
		parent := model.None
		if caller != model.None {
			if caller == root {
				spans[root].end = call.end
			}
			// Rounding must not put a call outside its caller.
			within := spans[caller]
			call.instance = within.instance
			call.start = min(max(call.start, within.start), within.end)
			call.end = min(call.end, within.end)
			if message {
				call.kind = ptrace.SpanKindProducer
				call.end = call.start
				visit.kind = ptrace.SpanKindConsumer
			}
			parent = add(caller, call)
		}
		own[i] = add(parent, visit)
		callers[i] = caller
	}
	return spans
}

func (t *tracer) time(seconds float64) time.Time {
	return t.start.Add(time.Duration(seconds*float64(time.Second) + 0.5))
}

var spanNames = map[ptrace.SpanKind]string{
	ptrace.SpanKindServer: "handle", ptrace.SpanKindClient: "call",
	ptrace.SpanKindProducer: "send", ptrace.SpanKindConsumer: "process",
}

func (t *tracer) batch(records []record) ptrace.Traces {
	batch := ptrace.NewTraces()
	byInstance := map[int]ptrace.SpanSlice{}
	for _, r := range records {
		spans, ok := byInstance[r.instance]
		if !ok {
			resource := batch.ResourceSpans().AppendEmpty()
			resource.Resource().Attributes().PutStr("service.name", t.instances[r.instance].tier)
			resource.Resource().Attributes().PutStr("service.instance.id", t.instances[r.instance].id)
			scope := resource.ScopeSpans().AppendEmpty()
			scope.Scope().SetName("queuescope simulate")
			spans = scope.Spans()
			byInstance[r.instance] = spans
		}
		s := spans.AppendEmpty()
		s.SetTraceID(r.trace)
		s.SetSpanID(r.id)
		s.SetParentSpanID(r.parent)
		s.SetKind(r.kind)
		s.SetName(spanNames[r.kind])
		s.SetStartTimestamp(pcommon.NewTimestampFromTime(t.time(r.start)))
		s.SetEndTimestamp(pcommon.NewTimestampFromTime(t.time(r.end)))
		if r.peer != model.None {
			s.Attributes().PutStr("service.peer.name", t.states[r.peer].Name)
		}
	}
	return batch
}
