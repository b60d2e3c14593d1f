package workload

import (
	"encoding/binary"
	"iter"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/span"
)

// Traces yields the run's spans in batches of at most size spans.
func (r *Run) Traces(size int) iter.Seq[ptrace.Traces] {
	return func(yield func(ptrace.Traces) bool) {
		batch := make([]Span, 0, size)
		for s := range r.Spans() {
			batch = append(batch, s)
			if len(batch) == size {
				if !yield(ToTraces(batch)) {
					return
				}
				batch = batch[:0]
			}
		}
		if len(batch) > 0 {
			yield(ToTraces(batch))
		}
	}
}

// ToTraces groups spans under one resource for each instance, keeping their order.
func ToTraces(spans []Span) ptrace.Traces {
	traces := ptrace.NewTraces()
	byInstance := map[[2]string]ptrace.SpanSlice{}
	for i := range spans {
		s := &spans[i]
		key := [2]string{s.Tier, s.Instance}
		list, ok := byInstance[key]
		if !ok {
			resource := traces.ResourceSpans().AppendEmpty()
			resource.Resource().Attributes().PutStr("service.name", s.Tier)
			resource.Resource().Attributes().PutStr("service.instance.id", s.Instance)
			list = resource.ScopeSpans().AppendEmpty().Spans()
			byInstance[key] = list
		}
		out := list.AppendEmpty()
		out.SetTraceID(pcommon.TraceID(s.Trace))
		out.SetSpanID(spanID(s.ID))
		out.SetParentSpanID(spanID(s.Parent))
		out.SetName(s.Name)
		out.SetKind(ptrace.SpanKind(s.Kind))
		out.SetStartTimestamp(pcommon.Timestamp(s.Start))
		out.SetEndTimestamp(pcommon.Timestamp(s.End))
		if s.TimedOut || s.Outcome == span.Failed {
			out.Status().SetCode(ptrace.StatusCodeError)
		}
		if s.TimedOut {
			out.Attributes().PutStr("error.type", "timeout")
		}
		if s.Peer != "" {
			out.Attributes().PutStr("peer.service", s.Peer)
		}
	}
	return traces
}

func spanID(id span.ID) (out pcommon.SpanID) {
	binary.BigEndian.PutUint64(out[:], uint64(id))
	return out
}
