package sdk

import (
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/embedded"

	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/span"
)

// noopSpan is the part of an unsampled span that holds nothing of its own.
type noopSpan struct {
	embedded.Span

	provider *TracerProvider
}

func (d *noopSpan) TracerProvider() trace.TracerProvider  { return d.provider }
func (*noopSpan) AddEvent(string, ...trace.EventOption)   {}
func (*noopSpan) AddLink(trace.Link)                      {}
func (*noopSpan) RecordError(error, ...trace.EventOption) {}

// unsampled is a span that is only counted. There is one for every request, so
// its size matters.
type unsampled struct {
	*noopSpan
	context trace.SpanContext
	// parent is the nearest ancestor that is not an inner span.
	parent trace.SpanID
	// start is in Unix nanoseconds, and zero is the clock's zero at that time.
	start, zero int64
	// data is guarded by the span's shard. It is nil for an inner span, and after the end.
	data *spanData

	ended              atomic.Bool
	kind               span.Kind
	localParent, inner bool
}

func (s *unsampled) begin(scope *meaning.Scope, name string, config *trace.SpanConfig) {
	p := s.provider
	s.kind = span.Kind(trace.ValidateSpanKind(config.SpanKind()))
	s.data = spanDataPool.Get().(*spanData)
	s.data.scope = scope
	s.data.name = name
	s.data.note(p.table, config.Attributes())
	s.zero = p.inbox.clock.zero.Load()
	if config.Timestamp().IsZero() {
		s.start = s.shard().beginNow(&p.inbox.clock, s.zero)
	} else {
		s.start = config.Timestamp().UnixNano()
		s.shard().beginAt(s.start)
	}
}

func (s *unsampled) shard() *shard { return s.provider.inbox.shard(s.context.SpanID()) }

func (s *unsampled) SpanContext() trace.SpanContext { return s.context }

// IsRecording is true until the end. The package's documentation says why.
func (s *unsampled) IsRecording() bool { return !s.ended.Load() }

// update changes the data, unless the span has none.
func (s *unsampled) update(change func(*spanData)) {
	if s.inner {
		return
	}
	sh := s.shard()
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if s.data != nil {
		change(s.data)
	}
}

func (s *unsampled) SetAttributes(attributes ...attribute.KeyValue) {
	s.update(func(f *spanData) { f.note(s.provider.table, attributes) })
}

func (s *unsampled) SetName(name string) {
	s.update(func(f *spanData) { f.name = name })
}

// SetStatus lets Ok override Error, and neither be unset, as the specification says.
func (s *unsampled) SetStatus(code codes.Code, message string) {
	if code != codes.Unset {
		s.update(func(f *spanData) {
			if code >= f.status {
				f.status = code
				f.message = message
			}
		})
	}
}

func (s *unsampled) End(options ...trace.SpanEndOption) {
	if s.ended.Swap(true) || s.inner {
		return
	}
	end := s.zero + s.provider.inbox.clock.elapsed()
	if len(options) > 0 {
		if config := trace.NewSpanEndConfig(options...); !config.Timestamp().IsZero() {
			end = config.Timestamp().UnixNano()
		}
	}
	s.provider.sweeper.applyBackpressure(s.shard().endUnsampled(s, end))
}
