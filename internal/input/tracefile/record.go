package tracefile

import (
	"encoding/binary"
	"slices"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// record is a span of a format that repeats the resource with each span. Its
// strings may be parts of a larger one.
type record struct {
	trace      pcommon.TraceID
	id, parent pcommon.SpanID
	name       string
	kind       ptrace.SpanKind
	// start and end are Unix nanoseconds, or zero where they are missing.
	start, end        int64
	traceState, scope string
	flags             uint32
	failed            bool
	message           string

	resource, attributes attributes
	links                []link
}

type link struct {
	trace pcommon.TraceID
	id    pcommon.SpanID
}

// attributes are all text, as Zipkin's are.
type attributes []attribute

type attribute struct{ key, value string }

func (a attributes) get(key string) string {
	if i := slices.IndexFunc(a, func(a attribute) bool { return a.key == key }); i >= 0 {
		return a[i].value
	}
	return ""
}

// put keeps a key's first value that is not empty. So a list stands for its first element.
func (a *attributes) put(key, value string) {
	if value != "" && a.get(key) == "" {
		*a = append(*a, attribute{key, strings.Clone(value)})
	}
}

// putAll takes the values whose paths are prefix and then one of the names.
func (a *attributes) putAll(from *document, prefix string, names map[string]string) {
	for name, value := range from.under(prefix) {
		if key, ok := names[name]; ok {
			a.put(key, value)
		}
	}
}

// source lists the paths at which a format keeps an attribute, best first.
type source struct {
	key   string
	paths []string
}

func from(key string, paths ...string) source { return source{key, paths} }

func (a *attributes) putFrom(d *document, prefix string, sources []source) {
	for _, s := range sources {
		a.put(s.key, d.getUnder(prefix, s.paths...))
	}
}

func (a attributes) copyTo(dest pcommon.Map) {
	dest.EnsureCapacity(len(a))
	for _, a := range a {
		dest.PutStr(a.key, a.value)
	}
}

func (a attributes) size() (bytes int) {
	for _, a := range a {
		bytes += len(a.value)
	}
	return bytes
}

// keySet maps the spellings of the wanted attributes to their keys.
type keySet struct {
	exact map[string]string
	// underscored also has the spellings of Elastic's labels and X-Ray's annotations, which allow no dots.
	underscored map[string]string
}

func newKeySet(keys []string) keySet {
	set := keySet{exact: map[string]string{}, underscored: map[string]string{}}
	for _, key := range keys {
		label := strings.ReplaceAll(key, ".", "_")
		set.exact[key] = key
		for _, spelling := range []string{key, label, strings.ReplaceAll(label, "-", "_")} {
			set.underscored[spelling] = key
		}
	}
	return set
}

// batchBytes ends a batch of long spans early. A full batch of stamped spans takes about half of it.
const batchBytes = 16 << 20

// batch gathers records by their resource and scope.
type batch struct {
	traces       ptrace.Traces
	byOrigin     map[string]ptrace.SpanSlice
	origin       []byte
	spans, bytes int
}

func newBatch() batch {
	return batch{traces: ptrace.NewTraces(), byOrigin: map[string]ptrace.SpanSlice{}}
}

// spansOf returns the batch's spans that have the record's resource and scope.
func (b *batch) spansOf(s *record) ptrace.SpanSlice {
	const separator = 0xff // UTF-8 has no such byte.
	b.origin = append(b.origin[:0], s.scope...)
	for _, a := range s.resource {
		b.origin = append(append(b.origin, separator), a.key...)
		b.origin = append(append(b.origin, separator), a.value...)
	}
	spans, ok := b.byOrigin[string(b.origin)]
	if !ok {
		resource := b.traces.ResourceSpans().AppendEmpty()
		s.resource.copyTo(resource.Resource().Attributes())
		scope := resource.ScopeSpans().AppendEmpty()
		scope.Scope().SetName(strings.Clone(s.scope))
		spans = scope.Spans()
		b.byOrigin[string(b.origin)] = spans
	}
	return spans
}

func (b *batch) add(s *record) {
	span := b.spansOf(s).AppendEmpty()
	span.SetTraceID(s.trace)
	span.SetSpanID(s.id)
	span.SetParentSpanID(s.parent)
	span.SetName(strings.Clone(s.name))
	span.SetKind(s.kind)
	span.SetStartTimestamp(timestamp(s.start))
	span.SetEndTimestamp(timestamp(s.end))
	span.SetFlags(s.flags)
	span.TraceState().FromRaw(strings.Clone(s.traceState))
	if s.failed {
		span.Status().SetCode(ptrace.StatusCodeError)
		span.Status().SetMessage(strings.Clone(s.message))
	}
	for _, to := range s.links {
		l := span.Links().AppendEmpty()
		l.SetTraceID(to.trace)
		l.SetSpanID(to.id)
	}
	s.attributes.copyTo(span.Attributes())
	b.spans++
	b.bytes += s.size()
}

// size is roughly the memory that a record's parts take.
func (s *record) size() int {
	const linkBytes = 100
	return len(s.name) + len(s.traceState) + len(s.scope) + len(s.message) + s.resource.size() + s.attributes.size() + linkBytes*len(s.links)
}

// add adds a span to the batch, which is handed on when it is full. The record may be reused.
func (r *reader) add(s *record) error {
	r.selection.order.see(binary.BigEndian.Uint64(s.trace[8:]), s.end-s.start)
	r.batch.add(s)
	if r.batch.spans < batchSpans && r.batch.bytes < batchBytes {
		return nil
	}
	return r.flush()
}

func (r *reader) flush() error {
	traces := r.batch.traces
	r.batch = newBatch()
	return r.emit(traces)
}
