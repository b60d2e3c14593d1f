package tracefile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	zipkinmodel "github.com/openzipkin/zipkin-go/model"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// jsonReader reads any run of JSON values. It knows each format by its member
// names, wherever they stand, so a document and a file of lines are the same to it.
type jsonReader struct {
	*reader
	*scanner

	// recognized is true once the current value has shown a known format.
	recognized bool
	// other says what the input is, where it is a known thing other than spans.
	other string

	otlp      ptrace.Traces
	otlpSpans int
	zipkin    []*zipkinmodel.SpanModel

	jaegerTraces int
	// fields holds the members of the current span, in the formats that are read by path.
	fields     document
	clickHouse *rowReader
	elastic    elasticState
	// inXRay is true once X-Ray's segments have been read.
	inXRay bool
}

func (r *reader) readJSON(in io.Reader) error {
	j := &jsonReader{reader: r, scanner: newScanner(in), otlp: ptrace.NewTraces()}
	var known, unknown int
	for j.peek() != 0 {
		j.recognized = false
		j.value()
		j.flushOTLP()
		switch {
		case j.err != nil:
		case j.recognized:
			known++
		default:
			unknown++
		}
	}
	if !errors.Is(j.err, io.EOF) {
		switch line, cut := j.failure(); {
		case cut && known > 0:
			r.warnf("line %d is cut off, and spans in it are lost", line)
		case cut:
			return fmt.Errorf("line %d: the JSON is cut off before its end", line)
		default:
			return fmt.Errorf("line %d: %w", line, j.cause())
		}
	}
	if j.other == "" {
		j.other = "JSON of an unknown kind"
	}
	if unknown > 0 && known == 0 {
		return notTracesError{j.other}
	}
	if unknown > 0 {
		r.warnf("passed over %d of its %d JSON values: %s", unknown, known+unknown, j.other)
	}
	r.warnIfInvalidUTF8(j.invalidUTF8 || r.inner.invalidUTF8)
	j.err = nil
	j.flushZipkin()
	j.fail(j.releaseElastic())
	return j.err
}

func (r *reader) warnIfInvalidUTF8(invalidUTF8 bool) {
	if invalidUTF8 {
		r.warnf("some names are not UTF-8, and names that differ only in such bytes are merged; save the file as UTF-8")
	}
}

// value reads any value. It returns what may be a part of its parent: see [jsonReader.object].
func (j *jsonReader) value() (unused []byte) {
	switch j.peek() {
	case '[':
		j.list()
	case '{':
		return j.object()
	default:
		j.skip()
	}
	return nil
}

func (j *jsonReader) list() {
	items := 0
	lists := 0
	for range j.elements() {
		items++
		if j.peek() == '[' {
			lists++
			j.selection.searched = true
		}
		j.value()
	}
	// A query that matched nothing gives an empty list.
	j.recognized = j.recognized || items == 0 && j.decoder.StackDepth() <= 1
	// Zipkin answers a search with a list of lists.
	if lists > 0 && len(j.zipkin) > 0 {
		j.searchedTraces(lists)
	}
}

// object returns the members that it gathered, as an object, if they are no span.
func (j *jsonReader) object() (unused []byte) {
	var (
		trace jaegerTrace
		own   spanCandidate
		rows  answer
	)
	for name := range j.members() {
		switch string(name) {
		case "resourceSpans", "resource_spans", "batches":
			j.recognized = true
			for range j.elements() {
				j.resourceSpans()
			}
		case "data":
			j.data()
		case "traces", "result", "Traces":
			j.value()
		case "trace":
			// Tempo wraps a trace in it, and Elastic keeps the trace's id in it.
			if inner := j.value(); inner != nil {
				own.begin([]byte("trace"))
				j.fail(own.end(inner))
			}
		case "spans":
			j.jaegerSpans(&trace)
		case "processes":
			j.decode(j.raw(), &trace.processes)
		case "hits", "_source", "_shards", "timed_out", "terminated_early":
			j.searchMember(string(name))
		case "Segments", "LimitExceeded", "UnprocessedTraceIds", "NextToken":
			j.xrayMember(string(name))
		case "rows":
			rows.returned = j.count()
		case "rows_before_limit_at_least":
			rows.matched = j.count()
		case "binaryAnnotations":
			j.fail(notTracesError{"Zipkin v1 JSON, which Zipkin's /api/v2 gives as v2"})
		default:
			j.other = cmp.Or(otherContent[string(name)], j.other)
			if isSpanMember(name) {
				own.begin(name)
				j.fail(own.end(j.raw()))
			} else {
				j.skip()
			}
		}
	}
	if rows.returned < rows.matched {
		j.selection.seeAnswer(rows)
	}
	if !j.readCandidate(&own, &trace) {
		unused = own.text
	}
	j.flushJaeger(&trace)
	return unused
}

const (
	tempoSearch  = "a Tempo search result, which lists traces without their spans (fetch each from /api/traces/ID)"
	otherSignals = "OTLP metrics, logs or profiles"
)

// otherContent names known things other than spans, by a member that they have.
var otherContent = map[string]string{
	"rootServiceName": tempoSearch, "rootTraceName": tempoSearch, "spanSet": tempoSearch, "spanSets": tempoSearch,
	"resourceMetrics": otherSignals, "resourceLogs": otherSignals, "resourceProfiles": otherSignals,
	"TraceSummaries": "X-Ray's trace summaries, which have no segments (fetch those with aws xray batch-get-traces)",
}

// data reads the wrapper in which Jaeger's API, among others, lists its results.
func (j *jsonReader) data() {
	before := j.jaegerTraces
	j.selection.searched = j.selection.searched || j.peek() == '['
	j.value()
	j.searchedTraces(j.jaegerTraces - before)
}

// count reads a whole number. Files of other kinds use the same names, so anything else is zero.
func (j *jsonReader) count() int64 {
	if j.peek() != '0' {
		j.skip()
		return 0
	}
	n, _ := scaled(string(j.text()), 1)
	return n
}

// decode unmarshals a value that has been read whole.
func (j *jsonReader) decode(value []byte, into any) {
	if j.err != nil {
		return
	}
	j.invalidUTF8 = j.invalidUTF8 || !utf8.Valid(value)
	err := json.Unmarshal(value, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%s cannot be the %.60s that it is here", wrong.Field, wrong.Value)
	}
	j.fail(err)
}

// send hands on the result of a translator.
func (j *jsonReader) send(traces ptrace.Traces, err error) {
	j.fail(err)
	if j.err == nil {
		j.err = j.emit(traces)
	}
}

// checkHeld fails if too many spans wait for the name of their process.
func (j *jsonReader) checkHeld(spans int) {
	if spans > maxHeldSpans {
		j.fail(fmt.Errorf("more than the limit of %d spans come before the name of their process", maxHeldSpans))
	}
}
