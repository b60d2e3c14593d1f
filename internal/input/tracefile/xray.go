package tracefile

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// X-Ray calls a request to a service a segment, and the work inside it subsegments.
// Those lie inside their parent's document, or have documents of their own.

var xrayTraceID = regexp.MustCompile(`^1-[[:xdigit:]]{8}-[[:xdigit:]]{24}$`)

// maxXRayDepth bounds the recursion, and the documents that are open at once.
const maxXRayDepth = 256

var xrayResource = []source{
	from(serviceKey, "name"),
	from(versionKey, "service.version"),
	from(podKey, "aws.eks.pod"),
	from(containerKey, "aws.ecs.container_id", "aws.eks.container_id"),
	from(hostKey, "aws.ecs.container", "aws.ec2.instance_id"),
}

var xrayAttributes = []source{
	from(httpCodeKey, "http.response.status"),
	from("error.type", "cause.exceptions.type"),
	from(databaseKey, "sql.database_type"),
}

// xraySpan is a segment or a subsegment. Only a segment has a resource.
type xraySpan struct {
	record
	// inferred marks a segment that X-Ray made up from a call, which is there too.
	inferred bool
}

// xrayTrace gathers one trace, whose subsegments may come before their segments.
type xrayTrace struct {
	spans []*xraySpan
	bytes int
}

// xrayMember reads a member of the answer to batch-get-traces.
func (j *jsonReader) xrayMember(name string) {
	switch {
	case name == "Segments" && j.peek() == '[':
		j.xraySegments()
	case name == "UnprocessedTraceIds" && j.peek() == '[':
		j.recognized = true
		for range j.elements() {
			j.losses[unprocessedTraces]++
			j.skip()
		}
	case name == "LimitExceeded" && j.peek() == 't':
		j.losses[oversizeTraces]++
		j.skip()
	case name == "NextToken" && j.peek() == '"' && j.inXRay:
		j.losses[furtherPages]++
		j.skip()
	default:
		j.skip()
	}
}

func (j *jsonReader) xraySegments() {
	var trace xrayTrace
	for range j.elements() {
		if j.peek() != '{' {
			j.skip()
			continue
		}
		for name := range j.members() {
			if string(name) != "Document" {
				j.skip()
				continue
			}
			j.recognized = true
			j.inXRay = true
			j.selection.searched = true
			j.selection.xray = true
			j.xrayDocument(&trace, j.text())
		}
	}
	if j.err == nil {
		j.fail(j.addXRay(&trace))
	}
}

// xrayDocument reads the JSON that X-Ray gives as a string.
func (j *jsonReader) xrayDocument(trace *xrayTrace, text []byte) {
	first := len(trace.spans)
	j.inner.reset(text)
	top := j.xraySpan(trace, 0)
	if err := j.inner.finish(text); err != nil {
		j.fail(fmt.Errorf("in a segment's Document: %w", err))
	}
	for _, s := range trace.spans[first:] {
		s.trace = top.trace
	}
}

// xraySpan reads the inner scanner's next object, and the subsegments in it.
func (j *jsonReader) xraySpan(trace *xrayTrace, depth int) *xraySpan {
	var (
		d        document
		children []*xraySpan
	)
	if depth == maxXRayDepth {
		j.inner.fail(fmt.Errorf("subsegments are nested more than %d deep", maxXRayDepth))
	}
	for name := range j.inner.members() {
		if string(name) != "subsegments" {
			d.gather(j.inner, name)
			continue
		}
		for range j.inner.elements() {
			children = append(children, j.xraySpan(trace, depth+1))
		}
	}
	d.finishParsing()
	s := j.xrayFields(&d, depth == 0 && d.get("type") != "subsegment")
	j.inner.fail(d.err)
	for _, child := range children {
		child.parent = s.id
	}
	trace.spans = append(trace.spans, s)
	trace.bytes += s.size()
	if len(trace.spans) > maxHeldSpans || trace.bytes > maxValueBytes {
		j.inner.fail(fmt.Errorf("one trace is past the limit of %d subsegments or %d MiB", maxHeldSpans, maxValueBytes>>20))
	}
	return s
}

func (j *jsonReader) xrayFields(d *document, isSegment bool) *xraySpan {
	s := &xraySpan{inferred: d.get("inferred") == "true", record: record{
		start: xrayTime(d, "start_time"), end: xrayTime(d, "end_time"), links: d.links("links.trace_id", "links.id"),
		failed: d.get("fault") == "true" || d.get("error") == "true" || d.get("throttle") == "true",
		// X-Ray keeps no operation for a request.
		name: cmp.Or(d.get("http.request.method"), d.get("name")), message: d.get("cause.exceptions.message"),
	}}
	d.id(s.trace[:], "trace_id")
	d.id(s.id[:], "id")
	d.id(s.parent[:], "parent_id")
	// The Collector's exporter puts the attributes that have no field in one of these two.
	s.attributes.putAll(d, "metadata.default.", j.spanKeys.exact)
	s.attributes.putAll(d, "annotations.", j.spanKeys.underscored)
	s.attributes.putFrom(d, "", xrayAttributes)
	if d.get("throttle") == "true" {
		s.attributes.put(httpCodeKey, "429")
	}
	isMessaging := s.attributes.get(messagingKey) != ""
	switch namespace := d.get("namespace"); {
	case isSegment:
		s.kind = ptrace.SpanKindServer
		if isMessaging {
			s.kind = ptrace.SpanKindConsumer
		}
		s.resource.putAll(d, "metadata.default.otel.resource.", j.resourceKeys.exact)
		s.resource.putAll(d, "annotations.otel.resource.", j.resourceKeys.exact)
		s.resource.putAll(d, "annotations.otel_resource_", j.resourceKeys.underscored)
		s.resource.putFrom(d, "", xrayResource)
	case namespace == "remote" || namespace == "aws":
		s.kind = ptrace.SpanKindClient
		nameCallee(&s.record, d)
	case isMessaging:
		s.kind = ptrace.SpanKindProducer
	default:
		s.kind = ptrace.SpanKindInternal
	}
	// The trace must not keep all of its documents.
	s.name = strings.Clone(s.name)
	s.message = strings.Clone(s.message)
	return s
}

// nameCallee reads a call's subsegment, whose name is that of the callee.
func nameCallee(s *record, d *document) {
	name := d.get("name")
	if operation := d.get("aws.operation"); operation != "" {
		s.name = name + "." + operation
	}
	host, port := hostOf(d.get("http.request.url"))
	switch {
	case s.attributes.get(addressKey) != "" || d.get("metadata.default.db.system.name", "metadata.default.db.system") != "":
		// For want of a callee, the Collector's exporter names a subsegment after its span.
	case host != "" && (name == host || name == host+":"+port):
		s.attributes.put(addressKey, host)
		s.attributes.put(portKey, port)
	default:
		s.attributes.put(peerKey, name)
	}
}

// xrayTime rounds to microseconds, because a float holds today's seconds only to 238 ns.
func xrayTime(d *document, path string) int64 {
	return int64(time.Duration(d.nanoseconds(path, time.Second)).Round(time.Microsecond))
}

// addXRay gives each subsegment the resource of the segment above it.
func (j *jsonReader) addXRay(trace *xrayTrace) error {
	byID := make(map[pcommon.SpanID]*xraySpan, len(trace.spans))
	for _, s := range trace.spans {
		byID[s.id] = s
	}
	for _, s := range trace.spans {
		if s.inferred {
			continue
		}
		if parent := byID[s.parent]; parent != nil && parent.inferred {
			s.parent = parent.parent
		}
		// The count of steps ends a cycle of parents.
		above := s
		for steps := 0; above != nil && above.resource == nil && steps < maxXRayDepth; steps++ {
			above = byID[above.parent]
		}
		if above == nil || above.resource == nil {
			j.losses[straySubsegments]++
			continue
		}
		s.resource = above.resource
		if err := j.add(&s.record); err != nil {
			return err
		}
	}
	return nil
}
