package tracefile

import (
	"encoding/base64"
	"strconv"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// pdata's own JSON reader wants a whole document in memory and refuses the
// base64 ids and older member names of Tempo's exports, so OTLP is walked here.

func (j *jsonReader) resourceSpans() {
	resource := j.otlp.ResourceSpans().AppendEmpty()
	named := false
	held := 0
	readScope := func() {
		scope := resource.ScopeSpans().AppendEmpty()
		for name := range j.members() {
			switch string(name) {
			case "scope", "instrumentationLibrary", "instrumentation_library":
				j.scopeName(scope.Scope())
			case "spans":
				for range j.elements() {
					j.otlpSpan(scope.Spans().AppendEmpty())
					j.otlpSpans++
					held++
					j.checkHeld(held)
					// A scope's name may follow its spans, but a whole batch of them does not wait for it.
					if named && scope.Spans().Len() >= batchSpans {
						resource, scope = j.split(resource, scope)
						held = 0
					}
				}
			default:
				j.skip()
			}
		}
		if named && j.otlpSpans >= batchSpans {
			resource, _ = j.split(resource, scope)
			held = 0
		}
	}
	for name := range j.members() {
		switch string(name) {
		case "resource":
			named = true
			for name := range j.members() {
				if string(name) == "attributes" {
					j.attributes(resource.Resource().Attributes(), j.ResourceKeys)
				} else {
					j.skip()
				}
			}
		case "scopeSpans", "scope_spans", "instrumentationLibrarySpans", "instrumentation_library_spans":
			for range j.elements() {
				readScope()
			}
		default:
			j.skip()
		}
	}
	if j.otlpSpans+j.otlp.ResourceSpans().Len() >= batchSpans {
		j.flushOTLP()
	}
}

func (j *jsonReader) scopeName(scope pcommon.InstrumentationScope) {
	for name := range j.members() {
		if string(name) == "name" {
			scope.SetName(string(j.text()))
		} else {
			j.skip()
		}
	}
}

// split hands on the spans so far, and returns an empty copy of their resource and scope.
func (j *jsonReader) split(resource ptrace.ResourceSpans, scope ptrace.ScopeSpans) (ptrace.ResourceSpans, ptrace.ScopeSpans) {
	next := ptrace.NewTraces()
	nextResource := next.ResourceSpans().AppendEmpty()
	nextScope := nextResource.ScopeSpans().AppendEmpty()
	resource.Resource().CopyTo(nextResource.Resource())
	scope.Scope().CopyTo(nextScope.Scope())
	j.flushOTLP()
	j.otlp = next
	return nextResource, nextScope
}

func (j *jsonReader) flushOTLP() {
	if j.otlp.ResourceSpans().Len() > 0 {
		j.send(j.otlp, nil)
		j.otlp = ptrace.NewTraces()
		j.otlpSpans = 0
	}
}

func (j *jsonReader) otlpSpan(span ptrace.Span) {
	var (
		trace      pcommon.TraceID
		id, parent pcommon.SpanID
	)
	for name := range j.members() {
		switch string(name) {
		case "traceId", "trace_id":
			j.id(trace[:])
		case "spanId", "span_id":
			j.id(id[:])
		case "parentSpanId", "parent_span_id":
			j.id(parent[:])
		case "traceState", "trace_state":
			span.TraceState().FromRaw(string(j.text()))
		case "flags":
			span.SetFlags(uint32(j.integer()))
		case "name":
			span.SetName(string(j.text()))
		case "kind":
			text := j.text()
			kind, ok := parseKind(string(text))
			if !ok {
				j.reject(text, "a span kind")
			}
			span.SetKind(kind)
		case "startTimeUnixNano", "start_time_unix_nano":
			span.SetStartTimestamp(timestamp(j.integer()))
		case "endTimeUnixNano", "end_time_unix_nano":
			span.SetEndTimestamp(timestamp(j.integer()))
		case "attributes":
			j.attributes(span.Attributes(), j.SpanKeys)
		case "status":
			j.status(span.Status())
		case "links":
			for range j.elements() {
				j.link(span.Links().AppendEmpty())
			}
		default:
			j.skip()
		}
	}
	span.SetTraceID(trace)
	span.SetSpanID(id)
	span.SetParentSpanID(parent)
}

func (j *jsonReader) status(status ptrace.Status) {
	for name := range j.members() {
		switch string(name) {
		case "code":
			if isErrorCode(string(j.text())) {
				status.SetCode(ptrace.StatusCodeError)
			}
		case "message":
			status.SetMessage(string(j.text()))
		default:
			j.skip()
		}
	}
}

// isErrorCode reads a status code by OTLP's number or by its name, in any spelling.
func isErrorCode(code string) bool {
	return code == "2" || strings.EqualFold(code[max(0, len(code)-len("error")):], "error")
}

func (j *jsonReader) link(link ptrace.SpanLink) {
	var (
		trace pcommon.TraceID
		id    pcommon.SpanID
	)
	for name := range j.members() {
		switch string(name) {
		case "traceId", "trace_id":
			j.id(trace[:])
		case "spanId", "span_id":
			j.id(id[:])
		default:
			j.skip()
		}
	}
	link.SetTraceID(trace)
	link.SetSpanID(id)
}

// timestamp takes a time before 1970 for an absent one.
func timestamp(unixNano int64) pcommon.Timestamp { return pcommon.Timestamp(max(0, unixNano)) }

// parseKind reads a span kind by OTLP's number or by its name, in any spelling.
func parseKind(text string) (ptrace.SpanKind, bool) {
	if len(text) > 1 {
		text = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), ".0")
		text = strings.TrimPrefix(strings.TrimPrefix(text, "span_kind_"), "spankind.")
	}
	switch text {
	case "", "0", "unspecified":
		return ptrace.SpanKindUnspecified, true
	case "1", "internal", "local":
		return ptrace.SpanKindInternal, true
	case "2", "server":
		return ptrace.SpanKindServer, true
	case "3", "client":
		return ptrace.SpanKindClient, true
	case "4", "producer":
		return ptrace.SpanKindProducer, true
	case "5", "consumer":
		return ptrace.SpanKindConsumer, true
	}
	return ptrace.SpanKindUnspecified, false
}

// attributes reads a list of keys and values, and keeps those that are wanted.
func (j *jsonReader) attributes(dest pcommon.Map, wanted []string) {
	for range j.elements() {
		var (
			key, text string
			keyed     bool
			kind      pcommon.ValueType
		)
		for name := range j.members() {
			switch {
			case string(name) == "key":
				key = find(wanted, j.text())
				keyed = true
			case string(name) == "value" && (key != "" || !keyed):
				kind, text = j.anyValue()
			default:
				j.skip()
			}
		}
		if key != "" {
			put(dest, key, kind, text)
		}
	}
}

// find returns key as it stands in keys, which saves a copy, or "" if it is absent.
func find(keys []string, key []byte) string {
	for _, k := range keys {
		if k == string(key) {
			return k
		}
	}
	return ""
}

// anyValue returns a scalar's type and text. A list, such as a captured header, stands for its first element.
func (j *jsonReader) anyValue() (kind pcommon.ValueType, text string) {
	for name := range j.members() {
		switch string(name) {
		case "stringValue", "string_value":
			kind = pcommon.ValueTypeStr
		case "intValue", "int_value":
			kind = pcommon.ValueTypeInt
		case "doubleValue", "double_value":
			kind = pcommon.ValueTypeDouble
		case "boolValue", "bool_value":
			kind = pcommon.ValueTypeBool
		case "bytesValue", "bytes_value":
			kind = pcommon.ValueTypeBytes
		case "arrayValue", "array_value":
			kind, text = j.firstValue()
			continue
		default:
			j.skip()
			continue
		}
		text = string(j.text())
	}
	return kind, text
}

func (j *jsonReader) firstValue() (kind pcommon.ValueType, text string) {
	for name := range j.members() {
		if string(name) != "values" {
			j.skip()
			continue
		}
		for range j.elements() {
			if kind == pcommon.ValueTypeEmpty {
				kind, text = j.anyValue()
			} else {
				j.skip()
			}
		}
	}
	return kind, text
}

// put stores a value as its type, or as a string where it does not parse as that.
func put(dest pcommon.Map, key string, kind pcommon.ValueType, text string) {
	switch kind {
	case pcommon.ValueTypeEmpty:
		return
	case pcommon.ValueTypeInt:
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			dest.PutInt(key, n)
			return
		}
	case pcommon.ValueTypeDouble:
		if x, err := strconv.ParseFloat(text, 64); err == nil {
			dest.PutDouble(key, x)
			return
		}
	case pcommon.ValueTypeBool:
		dest.PutBool(key, text == "true")
		return
	case pcommon.ValueTypeBytes:
		if b, err := base64.StdEncoding.DecodeString(text); err == nil {
			dest.PutEmptyBytes(key).FromRaw(b)
			return
		}
	default:
	}
	dest.PutStr(key, text)
}
