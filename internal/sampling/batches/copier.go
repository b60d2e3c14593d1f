package batches

import (
	"hash/maphash"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Span is a copy of a span that does not keep its batch alive.
type Span struct {
	ptrace.Span
	// holder has only this span. A slice can hand a span on without copying it.
	holder ptrace.SpanSlice
	scope  *scope
	stamp  pcommon.Value
	// size is at least its bytes as OTLP. It is taken while the span is in the CPU's cache.
	size int
}

// ExpectStamp gives the span an empty stamp. Doing so while it is in the CPU's cache spares
// [Span.SetStamp] the search among its attributes. Change a span only by these methods, which keep its size.
func (s *Span) ExpectStamp() { s.stamp = s.Attributes().PutEmpty(stamp.Attribute) }

// SetStamp writes an encoded stamp. It follows [Span.ExpectStamp].
func (s *Span) SetStamp(encoded string) {
	stamp.Split(encoded, func(key, part string) {
		if key == stamp.Attribute {
			s.stamp.SetStr(part)
		} else {
			s.Attributes().PutStr(key, part)
		}
		// The pair, its key, its value and that value's text each have a frame.
		s.size += len(key) + len(part) + 4*framing
	})
}

// SetTraceState replaces the span's tracestate.
func (s *Span) SetTraceState(state string) {
	s.TraceState().FromRaw(state)
	s.size += len(state) + framing
}

type resource struct {
	pcommon.Resource
	schemaURL string
	scopes    []*scope
}

type scope struct {
	pcommon.InstrumentationScope
	schemaURL string
	resource  *resource
}

// These bound the cache of copies. Past them, copies are made afresh.
const (
	maxResources = 4096
	maxScopes    = 32
)

// Copier copies spans out of batches. Spans of equal resources and scopes share one copy
// of them, even across batches, so that the few spans that are kept do not each hold a
// copy of a resource. The zero value is ready for use.
type Copier struct {
	resources map[uint64]*resource
	// scope is the copy of ss, the scope of the last span.
	ss    ptrace.ScopeSpans
	scope *scope
}

// Copy copies s, which lies in ss, which lies in rs. The copy has room for one
// more attribute.
func (c *Copier) Copy(rs ptrace.ResourceSpans, ss ptrace.ScopeSpans, s ptrace.Span) Span {
	if ss != c.ss {
		c.ss = ss
		c.scope = c.resource(rs).scope(ss)
	}
	holder := ptrace.NewSpanSlice()
	out := Span{Span: holder.AppendEmpty(), holder: holder, scope: c.scope, size: new(ptrace.ProtoMarshaler).SpanSize(s)}
	out.Attributes().EnsureCapacity(s.Attributes().Len() + 1)
	s.CopyTo(out.Span)
	return out
}

// EndBatch drops the reference to the batch that was copied from. It must precede the next.
func (c *Copier) EndBatch() { c.ss = ptrace.ScopeSpans{} }

func (c *Copier) resource(rs ptrace.ResourceSpans) *resource {
	from := rs.Resource()
	var key uint64
	for _, v := range from.Attributes().All() {
		key += maphash.String(seed, v.Str())
	}
	r := c.resources[key]
	if r != nil && r.schemaURL == rs.SchemaUrl() && sameAttributes(r.Resource, from) {
		return r
	}
	if c.resources == nil || len(c.resources) >= maxResources {
		c.resources = map[uint64]*resource{}
	}
	r = &resource{Resource: pcommon.NewResource(), schemaURL: rs.SchemaUrl()}
	from.CopyTo(r.Resource)
	c.resources[key] = r
	return r
}

func (r *resource) scope(ss ptrace.ScopeSpans) *scope {
	from := ss.Scope()
	for _, s := range r.scopes {
		if s.Name() == from.Name() && s.Version() == from.Version() && s.schemaURL == ss.SchemaUrl() && sameAttributes(s.InstrumentationScope, from) {
			return s
		}
	}
	s := &scope{pcommon.NewInstrumentationScope(), ss.SchemaUrl(), r}
	from.CopyTo(s.InstrumentationScope)
	if len(r.scopes) < maxScopes {
		r.scopes = append(r.scopes, s)
	}
	return s
}

func sameAttributes[T interface {
	Attributes() pcommon.Map
	DroppedAttributesCount() uint32
}](a, b T) bool {
	return a.DroppedAttributesCount() == b.DroppedAttributesCount() && a.Attributes().Equal(b.Attributes())
}
