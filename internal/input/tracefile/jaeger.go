package tracefile

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jaegertracing/jaeger-idl/model/v1"
	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/translator/jaeger"
)

// These types are the JSON of Jaeger's query API, of its UI's downloads and of its
// Elasticsearch indices, which no module exports. They are turned into the model
// that contrib translates.

type jaegerTrace struct {
	spans []*model.Span
	// processIDs runs beside spans.
	processIDs []string
	processes  map[string]jaegerProcess
}

type jaegerProcess struct {
	ServiceName string
	jaegerTagged
}

type jaegerTagged struct {
	Tags []jaegerTag
	// Tag holds the tags that Elasticsearch stores as fields, with @ for each dot.
	Tag map[string]any
}

type jaegerTag struct {
	Key, Type string
	Value     any
}

type jaegerSpan struct {
	TraceID, SpanID, ParentSpanID string
	OperationName                 string
	References                    []struct{ RefType, TraceID, SpanID string }
	// StartTime and Duration are in microseconds.
	StartTime, Duration number
	ProcessID           string
	Process             *jaegerProcess
	jaegerTagged
}

// jaegerKeys are the tags that the translator gives a meaning to.
var jaegerKeys = append([]string{"span.kind", "hostname"}, translatedKeys...)

func (j *jsonReader) jaegerSpans(trace *jaegerTrace) {
	if j.peek() != '[' {
		j.skip()
		return
	}
	for range j.elements() {
		if j.peek() == '{' {
			j.jaegerSpan(trace, j.raw())
		} else {
			j.skip()
		}
	}
}

func (j *jsonReader) jaegerSpan(trace *jaegerTrace, value []byte) {
	var in jaegerSpan
	j.decode(value, &in)
	if j.err != nil {
		return
	}
	span := &model.Span{
		TraceID:       j.parseID("traceID", in.TraceID, 16),
		SpanID:        model.SpanID(j.parseID("spanID", in.SpanID, 8).Low),
		OperationName: in.OperationName,
		StartTime:     time.Unix(0, max(0, j.microseconds("startTime", in.StartTime))),
		Duration:      time.Duration(j.microseconds("duration", in.Duration)),
		Tags:          in.keyValues(j.SpanKeys),
	}
	for _, to := range in.References {
		reference := model.NewChildOfRef(span.TraceID, model.SpanID(j.parseID("spanID", to.SpanID, 8).Low))
		if to.TraceID != "" {
			reference.TraceID = j.parseID("traceID", to.TraceID, 16)
		}
		if to.RefType == "FOLLOWS_FROM" {
			reference.RefType = model.FollowsFrom
		}
		span.References = append(span.References, reference)
	}
	span.References = model.MaybeAddParentSpanID(span.TraceID, model.SpanID(j.parseID("parentSpanID", in.ParentSpanID, 8).Low), span.References)
	if in.Process != nil {
		span.Process = j.jaegerProcess(*in.Process)
	}
	j.selection.order.see(span.TraceID.Low, int64(span.Duration))
	trace.spans = append(trace.spans, span)
	trace.processIDs = append(trace.processIDs, in.ProcessID)
	j.checkHeld(len(trace.spans))
}

// parseID reads an id of size bytes.
func (j *jsonReader) parseID(member, text string, size int) model.TraceID {
	var id [16]byte
	if !parseID(id[len(id)-size:], []byte(text)) {
		j.fail(fmt.Errorf("%s is %.60q, which is not an id of %d bytes in hexadecimal or base64", member, text, size))
	}
	return model.NewTraceID(binary.BigEndian.Uint64(id[:8]), binary.BigEndian.Uint64(id[8:]))
}

// number is a JSON value as written, without quotes. It is empty for null.
type number string

func (n *number) UnmarshalJSON(value []byte) error {
	if string(value) != "null" {
		*n = number(strings.Trim(string(value), `"`))
	}
	return nil
}

// microseconds returns a number of them in nanoseconds.
func (j *jsonReader) microseconds(member string, text number) int64 {
	n, ok := scaled(string(text), time.Microsecond)
	if !ok && text != "" {
		j.fail(fmt.Errorf("%s is %.60q, which is not a time in microseconds", member, text))
	}
	return n
}

func (j *jsonReader) jaegerProcess(p jaegerProcess) *model.Process {
	return model.NewProcess(p.ServiceName, p.keyValues(j.ResourceKeys))
}

func (t jaegerTagged) keyValues(wanted []string) []model.KeyValue {
	tags := t.Tags
	for key, value := range t.Tag {
		tags = append(tags, jaegerTag{Key: strings.ReplaceAll(key, "@", "."), Value: value})
	}
	var out []model.KeyValue
	for _, tag := range tags {
		if !slices.Contains(wanted, tag.Key) && !slices.Contains(jaegerKeys, tag.Key) {
			continue
		}
		switch value := tag.Value.(type) {
		case string:
			// Jaeger v1 stores every value in Elasticsearch as text.
			if tag.Type == "bool" {
				out = append(out, model.Bool(tag.Key, value == "true"))
			} else {
				out = append(out, model.String(tag.Key, value))
			}
		case float64:
			out = append(out, model.Float64(tag.Key, value))
		case bool:
			out = append(out, model.Bool(tag.Key, value))
		}
	}
	return out
}

func (j *jsonReader) flushJaeger(trace *jaegerTrace) {
	// Other tools also call a list "spans", but only Jaeger's has processes and operations.
	if len(trace.processes) == 0 && !slices.ContainsFunc(trace.spans, func(s *model.Span) bool { return s.Process != nil || s.OperationName != "" }) {
		return
	}
	j.recognized = true
	if len(trace.processes) > 0 {
		j.jaegerTraces++
	}
	batches := map[string]*model.Batch{}
	for id, process := range trace.processes {
		batches[id] = &model.Batch{Process: j.jaegerProcess(process)}
	}
	var whole model.Batch
	for i, span := range trace.spans {
		switch batch := batches[trace.processIDs[i]]; {
		case span.Process != nil:
			whole.Spans = append(whole.Spans, span)
		case batch != nil:
			batch.Spans = append(batch.Spans, span)
		default:
			j.fail(fmt.Errorf("span %s names the process %.60q, which its trace does not list", span.SpanID, trace.processIDs[i]))
		}
	}
	j.send(jaeger.ProtoToTraces(slices.AppendSeq([]*model.Batch{&whole}, maps.Values(batches))))
}
