package tracefile

import (
	"bytes"
	"fmt"
	"strings"
)

// formatHints are the members that tell which format's span an object is.
type formatHints uint8

const (
	hasID formatHints = 1 << iota
	hasTraceID
	hasAttributes
	hasOperationName
	hasSpanID
	hasProcess
	hasTraceColumn
	hasSpanColumn
)

// spanMembers are the members that a span has in some format, with the hint that each gives.
var spanMembers = func() map[string]formatHints {
	all := map[string]formatHints{
		"id": hasID, "traceId": hasTraceID, "attributes": hasAttributes, "operationName": hasOperationName,
		"spanID": hasSpanID, "process": hasProcess, "TraceId": hasTraceColumn, "SpanId": hasSpanColumn,
	}
	for _, names := range []string{
		/* Zipkin */ "parentId name kind timestamp duration shared localEndpoint remoteEndpoint tags",
		/* Jaeger */ "traceID parentSpanID references startTime tag",
		/* Node */ "resource instrumentationScope parentSpanContext traceState status links",
		/* Python */ "context parent_id start_time end_time",
		/* Elastic APM */ "@timestamp metadata metricset error log transaction span trace parent service host container kubernetes",
		/* Elastic APM */ "event http url destination labels numeric_labels",
		/* Elastic's OpenTelemetry mapping */ "trace_id span_id parent_span_id trace_state scope",
		/* ClickHouse */ "Timestamp ParentSpanId TraceState SpanName SpanKind ServiceName ResourceAttributes ScopeName",
		/* ClickHouse */ "SpanAttributes Duration StatusCode StatusMessage Links",
	} {
		for name := range strings.FieldsSeq(names) {
			all[name] = 0
		}
	}
	return all
}()

// isSpanMember also accepts a path, such as span.id, that begins with such a member.
func isSpanMember(name []byte) bool {
	first, _, _ := bytes.Cut(name, []byte("."))
	_, ok := spanMembers[string(first)]
	return ok
}

// spanCandidate gathers the members that would make an object a span itself.
type spanCandidate struct {
	// text is an object in JSON, or empty.
	text        []byte
	formatHints formatHints
}

// begin adds a member's name, which reading its value would overwrite.
func (o *spanCandidate) begin(name []byte) {
	o.formatHints |= spanMembers[string(name)]
	if len(o.text) == 0 {
		o.text = append(o.text, '{')
	} else {
		o.text[len(o.text)-1] = ','
	}
	o.text = append(append(append(o.text, '"'), name...), `":`...)
}

// end adds the member's value.
func (o *spanCandidate) end(value []byte) error {
	o.text = append(append(o.text, value...), '}')
	if len(o.text) > maxValueBytes {
		return fmt.Errorf("one span is longer than the limit of %d MiB", maxValueBytes>>20)
	}
	return nil
}

func (o *spanCandidate) has(all formatHints) bool { return o.formatHints&all == all }

// readCandidate reads the members as a span, and reports whether they belong to a known format.
func (j *jsonReader) readCandidate(own *spanCandidate, trace *jaegerTrace) bool {
	switch {
	case len(own.text) == 0 || j.err != nil:
		return false
	case own.has(hasID|hasTraceID) && !own.has(hasAttributes):
		j.zipkinSpan(own.text)
	case own.has(hasOperationName) || own.has(hasSpanID|hasProcess):
		j.jaegerSpan(trace, own.text)
	case own.has(hasTraceColumn | hasSpanColumn):
		j.recognized = true
		j.fail(j.clickHouseSpan(own.text))
	default:
		// The text is sound, so it fails only by being too long, as JSON of another kind may be.
		if err := j.fields.parse(j.inner, own.text); err != nil {
			j.other = "JSON in which " + err.Error()
			return false
		}
		known, err := j.consoleSpan(&j.fields)
		if !known {
			known, err = j.elasticEvent(&j.fields)
		}
		j.fail(err)
		j.recognized = j.recognized || known
		return known
	}
	return true
}
