package sdk

import (
	"slices"
	"sync"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/span"
)

// spanData is what an open, unsampled span keeps in order to be interpreted when it ends.
type spanData struct {
	scope      *meaning.Scope
	name       string
	status     codes.Code
	message    string
	attributes []knownAttribute
}

type knownAttribute struct {
	key   meaning.Key
	value meaning.Value
}

// spanDataPool saves each span an allocation.
var spanDataPool = sync.Pool{New: func() any { return new(spanData) }}

// note keeps the attributes that the table knows. A later value replaces an earlier one.
func (f *spanData) note(table *meaning.Table, attributes []attribute.KeyValue) {
	for i := range attributes {
		key := table.Key(string(attributes[i].Key))
		if key == 0 {
			continue
		}
		f.attributes = slices.DeleteFunc(f.attributes, func(old knownAttribute) bool { return old.key == key })
		if value, ok := valueOf(attributes[i].Value); ok {
			f.attributes = append(f.attributes, knownAttribute{key, value})
		}
	}
}

// read fills in raw's meaning, and returns f to the pool.
func (f *spanData) read(r *meaning.Reader, raw *span.Raw) {
	r.Begin(f.scope, f.name, raw.Kind, f.status == codes.Error)
	for _, a := range f.attributes {
		r.Set(a.key, a.value)
	}
	r.Finish(meaning.Status{Error: f.status == codes.Error, Message: f.message}, raw)
	*f = spanData{attributes: f.attributes[:0]}
	spanDataPool.Put(f)
}

func valueOf(v attribute.Value) (value meaning.Value, ok bool) {
	switch v.Type() {
	case attribute.INT64:
		return meaning.Value{Number: v.AsInt64()}, true
	case attribute.FLOAT64:
		return meaning.Float(v.AsFloat64()), true
	case attribute.STRINGSLICE:
		if list := v.AsStringSlice(); len(list) > 0 {
			value.Text = list[0]
		}
	case attribute.STRING:
		value.Text = v.AsString()
	case attribute.BOOL:
		value.Text = v.String()
	default:
	}
	return value, value.Text != ""
}

// readRecorded reads a span that the OpenTelemetry provider has recorded.
func readRecorded(r *meaning.Reader, s sdktrace.ReadOnlySpan) span.Raw {
	own := s.SpanContext()
	parent := s.Parent()
	raw := span.Raw{
		Trace: span.TraceID(own.TraceID()), ID: spanID(own.SpanID()), Parent: spanID(parent.SpanID()),
		Start: s.StartTime().UnixNano(), End: s.EndTime().UnixNano(),
		Kind: span.Kind(s.SpanKind()), LocalParent: parent.IsValid() && !parent.IsRemote(),
	}
	f := spanDataPool.Get().(*spanData)
	f.scope = r.Scope(new(meaning.Process), s.InstrumentationScope().Name)
	f.name = s.Name()
	f.status = s.Status().Code
	f.message = s.Status().Description
	f.note(r.Table, s.Attributes())
	f.read(r, &raw)
	if meaning.FollowsLinks(&raw) {
		links := s.Links()
		raw.Links = meaning.AppendLinks(nil, raw.Trace, len(links), func(i int) span.Link {
			return span.Link{Trace: span.TraceID(links[i].SpanContext.TraceID()), ID: spanID(links[i].SpanContext.SpanID())}
		})
	}
	return raw
}

// mayLink reports whether a span may be a consumer of messages from other traces.
// Links can be added until it ends, so it is recorded in case one leads to a sampled trace.
func mayLink(config *trace.SpanConfig, hasParent bool) bool {
	return config.SpanKind() == trace.SpanKindConsumer && (!hasParent || len(config.Links()) > 0)
}
