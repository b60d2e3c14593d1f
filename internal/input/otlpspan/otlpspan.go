// Package otlpspan turns the Collector's spans into queuescope's plain ones.
package otlpspan

import (
	"encoding/binary"
	"errors"
	"strconv"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/config"
	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// OTLP's span flags: whether it is known if the parent is remote, and whether it is.
const (
	hasIsRemote = 0x100
	isRemote    = 0x200
)

const jaegerType = "sampler.type"

// Reader reads what a sampler needs of spans. It is not safe for concurrent use.
type Reader struct {
	*meaning.Reader
	scope *meaning.Scope
	links []span.Link
}

// NewReader returns a reader for a naming that has been validated.
func NewReader(naming *config.Naming) *Reader {
	r := &Reader{Reader: meaning.NewTable(naming).NewReader()}
	r.Enter(new(meaning.Process), "")
	return r
}

// Process identifies the resource of some spans.
func (r *Reader) Process(rs ptrace.ResourceSpans) meaning.Process {
	attrs := rs.Resource().Attributes()
	p := r.Reader.Process(func(key string) meaning.Value {
		switch v, ok := attrs.Get(key); {
		case !ok:
			return meaning.Value{}
		case v.Type() == pcommon.ValueTypeInt && v.Int() != 0:
			return meaning.Value{Number: v.Int()}
		default:
			return meaning.Value{Text: v.AsString()}
		}
	})
	if p.Anonymous && rs.ScopeSpans().Len() > 0 {
		p.Node = firstNode(rs.ScopeSpans().At(0).Spans())
	}
	return p
}

// firstNode finds the node of an Envoy, which leaves it off the spans of its router.
// Those end just before their parents, so a few spans are enough to look at.
func firstNode(spans ptrace.SpanSlice) string {
	const most = 8
	for i := range min(spans.Len(), most) {
		if node, ok := spans.At(i).Attributes().Get(meaning.NodeAttribute); ok {
			return node.Str()
		}
	}
	return ""
}

// Enter says that the next spans belong to the named instrumentation scope of a process.
func (r *Reader) Enter(p *meaning.Process, scope string) { r.scope = r.Scope(p, scope) }

// Read fills raw from s, and reports whether s is already stamped. The links are
// valid until the next call.
func (r *Reader) Read(s ptrace.Span, raw *span.Raw) (stamped bool) {
	raw.Trace = span.TraceID(s.TraceID())
	raw.ID, raw.Parent = id(s.SpanID()), id(s.ParentSpanID())
	raw.Start, raw.End = int64(s.StartTimestamp()), int64(s.EndTimestamp())
	raw.Kind = kind(s)
	raw.LocalParent = s.Flags()&(hasIsRemote|isRemote) == hasIsRemote
	raw.TraceState = s.TraceState().AsRaw()
	raw.JaegerShare, raw.Links = 0, nil

	seed, sieve := r.scope.Expect(raw.Kind)
	if s.Status().Code() == ptrace.StatusCodeError {
		stamped = r.interpret(s, raw)
	} else if f, ok := fingerprint(named(seed, s.Name()), s.Attributes(), sieve); !ok {
		stamped = r.interpret(s, raw)
	} else if !r.Recall(f, raw) {
		stamped = r.interpret(s, raw)
		r.Remember(f, raw)
	}
	if meaning.FollowsLinks(raw) {
		r.readLinks(s.Links(), raw)
	}
	return stamped
}

func (r *Reader) readLinks(links ptrace.SpanLinkSlice, raw *span.Raw) {
	r.links = meaning.AppendLinks(r.links[:0], raw.Trace, links.Len(), func(i int) span.Link {
		return span.Link{Trace: span.TraceID(links.At(i).TraceID()), ID: id(links.At(i).SpanID())}
	})
	raw.Links = r.links
}

// interpret reads a span's attributes, fills in what they mean, and reports whether one is a stamp.
func (r *Reader) interpret(s ptrace.Span, raw *span.Raw) (stamped bool) {
	status := meaning.Status{Error: s.Status().Code() == ptrace.StatusCodeError, Message: s.Status().Message()}
	sieve := r.Begin(r.scope, s.Name(), raw.Kind, status.Error)
	for name, v := range s.Attributes().All() {
		switch key := sieve.Candidate(name); {
		case key == meaning.Several:
			r.set(r.Key(name), v)
		case key != 0 && sieve.Is(name, key):
			r.set(key, v)
		}
	}
	if r.Has(meaning.JaegerKey) && raw.Parent == 0 {
		raw.JaegerShare = jaegerShare(s.Attributes())
	}
	r.Finish(status, raw)
	return r.Has(meaning.StampKey)
}

func (r *Reader) set(key meaning.Key, v pcommon.Value) {
	switch v.Type() {
	case pcommon.ValueTypeStr:
		if text := v.Str(); text != "" {
			r.Set(key, meaning.Value{Text: text})
		}
	case pcommon.ValueTypeInt:
		r.Set(key, meaning.Value{Number: v.Int()})
	case pcommon.ValueTypeDouble:
		r.Set(key, meaning.Float(v.Double()))
	case pcommon.ValueTypeSlice:
		if v.Slice().Len() > 0 {
			r.set(key, v.Slice().At(0))
		}
	case pcommon.ValueTypeBool, pcommon.ValueTypeBytes:
		if text := v.AsString(); text != "" {
			r.Set(key, meaning.Value{Text: text})
		}
	case pcommon.ValueTypeEmpty, pcommon.ValueTypeMap:
	}
}

func id(s pcommon.SpanID) span.ID { return span.ID(binary.BigEndian.Uint64(s[:])) }

func kind(s ptrace.Span) span.Kind {
	if k := s.Kind(); k >= 0 && k <= ptrace.SpanKindConsumer {
		return span.Kind(k)
	}
	return span.Unspecified
}

// jaegerShare returns the probability on a root span, or zero. The parameter of
// Jaeger's other samplers is not a probability.
func jaegerShare(attrs pcommon.Map) float64 {
	if sampler, ok := attrs.Get(jaegerType); !ok || sampler.Str() != "probabilistic" {
		return 0
	}
	param, ok := attrs.Get("sampler.param")
	if !ok {
		return 0
	}
	share := param.Double()
	if param.Type() != pcommon.ValueTypeDouble {
		share, _ = strconv.ParseFloat(param.AsString(), 64) // zero if it is no number
	}
	if share > 0 && share <= 1 {
		return share
	}
	return 0
}

// Skipped counts the spans that [Stamped] could not use.
type Skipped struct {
	// Unstamped spans were not kept by a sampler, or never passed one.
	Unstamped int
	// Undecodable spans have a damaged stamp or impossible times. Err says what
	// was wrong with the first.
	Undecodable int
	Err         error
}

// Stamped calls yield with every span of td that has a sound stamp.
func Stamped(td ptrace.Traces, naming *config.Naming, yield func(span.Span)) Skipped {
	return NewReader(naming).Stamped(td, yield)
}

// Stamped is the function of that name, for a caller that has a reader.
func (r *Reader) Stamped(td ptrace.Traces, yield func(span.Span)) Skipped {
	var skipped Skipped
	for _, rs := range td.ResourceSpans().All() {
		process := r.Process(rs)
		for _, ss := range rs.ScopeSpans().All() {
			r.Enter(&process, ss.Scope().Name())
			for _, s := range ss.Spans().All() {
				if _, ok := s.Attributes().Get(stamp.Attribute); !ok {
					skipped.Unstamped++
					continue
				}
				sp, err := r.decode(s, stamp.Join(func(key string) string {
					if part, ok := s.Attributes().Get(key); ok {
						return part.Str()
					}
					return ""
				}))
				if err != nil {
					skipped.Undecodable++
					if skipped.Err == nil {
						skipped.Err = err
					}
					continue
				}
				sp.Tier, sp.Instance = process.Tier, r.Origin(&process).Instance
				sp.Stamp.NameCaller(sp.Tier, sp.Instance)
				yield(sp)
			}
		}
	}
	return skipped
}

func (r *Reader) decode(s ptrace.Span, value string) (span.Span, error) {
	var raw span.Raw
	r.Read(s, &raw)
	sp := raw.Kept()
	if sp.Start <= 0 || sp.End < sp.Start {
		return sp, errors.New("stamped span has no start, or ends before it")
	}
	var err error
	if sp.Stamp, err = stamp.Decode(value); err != nil {
		return sp, err
	}
	// Trace backends round times, which can leave a span shorter than its stamp says.
	st, length := &sp.Stamp, sp.Duration()
	st.Downstream = min(st.Downstream, length)
	st.Lead = min(st.Lead, length-st.Downstream)
	clip(st.InFlight, length)
	clip(st.Active, st.Lead)
	return sp, nil
}

func clip(p *stamp.Path, length time.Duration) {
	if p != nil {
		for i := range p.Points {
			p.Points[i].At = min(p.Points[i].At, length)
		}
	}
}
