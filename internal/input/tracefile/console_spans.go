package tracefile

import (
	"regexp"
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"
)

// consoleSpan hands on a span that Python's or Node's SDK printed, and reports whether the document is one.
func (r *reader) consoleSpan(d *document) (known bool, err error) {
	var s record
	switch {
	case d.get("context.trace_id") != "" && d.get("kind") != "":
		s = pythonSpan(d)
	case d.get("traceId") != "" && d.get("id") != "":
		s = nodeSpan(d)
	default:
		return false, nil
	}
	// Early releases of Python's SDK put the attributes straight into the resource.
	s.resource.putAll(d, "resource.", r.resourceKeys.exact)
	return true, r.addWithAttributes(&s, d)
}

// addWithAttributes completes a span whose name and attributes lie where OpenTelemetry's own model has them.
func (r *reader) addWithAttributes(s *record, d *document) error {
	if d.err != nil {
		return d.err
	}
	s.name = d.get("name")
	s.resource.putAll(d, "resource.attributes.", r.resourceKeys.exact)
	s.attributes.putAll(d, "attributes.", r.spanKeys.exact)
	return r.add(s)
}

// pythonEntry matches one entry of a tracestate, which Python prints as ['{key=ot, value=th:8}'].
var pythonEntry = regexp.MustCompile(`\{key=([^,]+), value=([^,=]*)\}['"]`)

func pythonSpan(d *document) record {
	s := record{
		kind: d.kind("kind"), start: d.date("start_time"), end: d.date("end_time"),
		failed: isErrorCode(d.get("status.status_code")), message: d.get("status.description"),
		links: d.links("links.context.trace_id", "links.context.span_id"),
	}
	d.id(s.trace[:], "context.trace_id")
	d.id(s.id[:], "context.span_id")
	d.id(s.parent[:], "parent_id")
	var entries []string
	for _, entry := range pythonEntry.FindAllStringSubmatch(d.get("context.trace_state"), -1) {
		entries = append(entries, entry[1]+"="+entry[2])
	}
	s.traceState = strings.Join(entries, ",")
	return s
}

// nodeKinds are numbered from zero, where OTLP's are from one.
var nodeKinds = map[string]ptrace.SpanKind{
	"": ptrace.SpanKindUnspecified, "0": ptrace.SpanKindInternal, "1": ptrace.SpanKindServer, "2": ptrace.SpanKindClient,
	"3": ptrace.SpanKindProducer, "4": ptrace.SpanKindConsumer,
}

// OTLP's span flags: whether it is known if the parent is remote, and whether it is.
const (
	hasIsRemote = 0x100
	isRemote    = 0x200
)

func nodeSpan(d *document) record {
	s := record{
		start: d.nanoseconds("timestamp", time.Microsecond), traceState: d.get("traceState"), scope: d.get("instrumentationScope.name"),
		failed: isErrorCode(d.get("status.code")), message: d.get("status.message"),
		links: d.links("links.context.traceId", "links.context.spanId"),
	}
	s.end = d.end(s.start, "duration", time.Microsecond)
	var ok bool
	s.kind, ok = nodeKinds[d.get("kind")]
	if !ok {
		d.reject("kind", d.get("kind"), "a span kind")
	}
	d.id(s.trace[:], "traceId")
	d.id(s.id[:], "id")
	// Releases before 2.0 give only the parent's id.
	d.parseID(s.parent[:], "the parent's id", d.get("parentSpanContext.spanId", "parentId"))
	switch {
	case d.get("parentSpanContext.isRemote") == "true":
		s.flags = hasIsRemote | isRemote
	case d.get("parentSpanContext.spanId") != "":
		s.flags = hasIsRemote
	}
	return s
}
