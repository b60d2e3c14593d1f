package batches

import (
	"iter"

	"go.opentelemetry.io/collector/pdata/ptrace"
)

// framing is the most that protobuf puts around a nested message: its tag and its length.
const framing = 6

// Split yields the spans in runs of at most maxSpans, whose batches have at most
// maxBytes as OTLP. A span that is larger than that by itself comes alone.
func Split(spans []Span, maxSpans, maxBytes int) iter.Seq[[]Span] {
	return func(yield func([]Span) bool) {
		for len(spans) > 0 {
			n := 0
			size := 0
			scopes := map[*scope]bool{}
			for ; n < min(len(spans), maxSpans); n++ {
				s := spans[n]
				size += s.size + framing
				if !scopes[s.scope] {
					size += s.scope.size()
					scopes[s.scope] = true
				}
				if size > maxBytes && n > 0 {
					break
				}
			}
			if !yield(spans[:n]) {
				return
			}
			spans = spans[n:]
		}
	}
}

// size is the bytes of a scope and its resource.
func (s *scope) size() int {
	rs := ptrace.NewResourceSpans()
	s.resource.copyTo(rs)
	s.copyTo(rs.ScopeSpans().AppendEmpty())
	return new(ptrace.ProtoMarshaler).ResourceSpansSize(rs) + 2*framing
}

func (r *resource) copyTo(rs ptrace.ResourceSpans) {
	r.CopyTo(rs.Resource())
	rs.SetSchemaUrl(r.schemaURL)
}

func (s *scope) copyTo(ss ptrace.ScopeSpans) {
	s.CopyTo(ss.Scope())
	ss.SetSchemaUrl(s.schemaURL)
}

// Build moves spans into a new batch, each under its resource and scope.
func Build(spans []Span) ptrace.Traces {
	td := ptrace.NewTraces()
	resources := map[*resource]ptrace.ResourceSpans{}
	scopes := map[*scope]ptrace.SpanSlice{}
	for _, s := range spans {
		into, ok := scopes[s.scope]
		if !ok {
			r := s.scope.resource
			rs, ok := resources[r]
			if !ok {
				rs = td.ResourceSpans().AppendEmpty()
				r.copyTo(rs)
				resources[r] = rs
			}
			ss := rs.ScopeSpans().AppendEmpty()
			s.scope.copyTo(ss)
			into = ss.Spans()
			scopes[s.scope] = into
		}
		s.holder.MoveAndAppendTo(into)
	}
	return td
}

// Remove deletes the spans at the given positions, which count through the whole
// batch and ascend, and the scopes and resources that are left empty.
func Remove(td ptrace.Traces, positions []int) {
	if len(positions) == 0 {
		return
	}
	at := -1
	td.ResourceSpans().RemoveIf(func(rs ptrace.ResourceSpans) bool {
		rs.ScopeSpans().RemoveIf(func(ss ptrace.ScopeSpans) bool {
			ss.Spans().RemoveIf(func(ptrace.Span) bool {
				at++
				if len(positions) == 0 || positions[0] != at {
					return false
				}
				positions = positions[1:]
				return true
			})
			return ss.Spans().Len() == 0
		})
		return rs.ScopeSpans().Len() == 0
	})
}
