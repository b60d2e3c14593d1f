package tracefile

import (
	"cmp"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// Elastic APM calls a request to a service a transaction, and the work inside it
// spans. Agents send them as intake lines, and the server stores them as documents.

// elasticLayout says where one of those two forms keeps an event's fields.
// Paths that are the same in both, such as span.name, are not listed.
type elasticLayout struct {
	trace, parent, start, duration, outcome string
	durationUnit                            time.Duration
	// links is the path of the list, and linkTrace and linkSpan those within it.
	links, linkTrace, linkSpan string
	// kind is set by agents that bridge OpenTelemetry's API.
	kind string
	// target is the callee's name, or its address and port, or its type.
	target, address, port, url string
	headers                    string
	httpCode, labels           []string
}

func intakeLayout(event string) *elasticLayout {
	context := event + ".context."
	return &elasticLayout{
		trace: event + ".trace_id", parent: event + ".parent_id", start: event + ".timestamp", outcome: event + ".outcome",
		duration: event + ".duration", durationUnit: time.Millisecond,
		links: event + ".links.", linkTrace: "trace_id", linkSpan: "span_id", kind: event + ".otel.span_kind",
		target: context + "destination.service.resource", address: context + "destination.address", port: context + "destination.port",
		url:      context + "http.url",
		httpCode: []string{context + "response.status_code", context + "http.response.status_code", context + "http.status_code"},
		labels:   []string{event + ".otel.attributes.", context + "tags."}, headers: context + "request.headers.",
	}
}

func documentLayout(event string) *elasticLayout {
	return &elasticLayout{
		trace: "trace.id", parent: "parent.id", start: "timestamp.us", outcome: "event.outcome",
		duration: event + ".duration.us", durationUnit: time.Microsecond,
		links: "span.links.", linkTrace: "trace.id", linkSpan: "span.id", kind: "span.kind",
		target: "span.destination.service.resource", address: "destination.address", port: "destination.port", url: "url.original",
		httpCode: []string{"http.response.status_code", "span.http.response.status_code"},
		labels:   []string{"labels.", "numeric_labels."}, headers: "http.request.headers.",
	}
}

var (
	intakeTransaction   = intakeLayout("transaction")
	intakeSpan          = intakeLayout("span")
	documentTransaction = documentLayout("transaction")
	documentSpan        = documentLayout("span")
)

// elasticResource has the paths in a document, and then those in the intake's metadata.
var elasticResource = []source{
	from(serviceKey, "service.name"),
	from(instanceKey, "service.node.name", "service.node.configured_name"),
	from(versionKey, "service.version"),
	from("deployment.environment.name", "service.environment"),
	from(podKey, "kubernetes.pod.name", "system.kubernetes.pod.name"),
	from("k8s.namespace.name", "kubernetes.namespace", "system.kubernetes.namespace"),
	from(containerKey, "container.id", "system.container.id"),
	from(hostKey, "host.name", "host.hostname", "system.configured_hostname", "system.detected_hostname", "system.hostname"),
	from("process.pid", "process.pid"),
}

// elasticState is what the events of one file need of each other.
type elasticState struct {
	// metadata is the resource of the intake lines that follow it.
	metadata attributes
	inIntake bool
	elasticJoin
}

// elasticEvent reads an intake line or a document, and reports whether d is one.
func (j *jsonReader) elasticEvent(d *document) (known bool, err error) {
	switch {
	case d.get("metadata.service.name") != "" && d.get("metadata.service.agent.name") != "":
		j.elastic.metadata = j.elasticProcess(d, "metadata.")
		j.elastic.inIntake = true
		return true, nil
	case d.get(intakeTransaction.trace) != "":
		return true, j.intakeEvent(d, "transaction.context.", j.elasticTransaction(d, intakeTransaction))
	case d.get(intakeSpan.trace) != "":
		return true, j.intakeEvent(d, "span.context.", j.elasticSpan(d, intakeSpan))
	case d.get(documentTransaction.duration) != "":
		return true, j.storedEvent(d, j.elasticTransaction(d, documentTransaction), true)
	case d.get(documentSpan.duration) != "":
		return true, j.storedEvent(d, j.elasticSpan(d, documentSpan), false)
	case d.get("span_id") != "" && d.get("@timestamp") != "" && d.get("duration") != "":
		s := elasticOTelSpan(d)
		return true, j.addWithAttributes(&s, d)
	}
	// Agents send errors, metrics and logs in the same stream.
	for _, event := range []string{"error.", "metricset.", "log."} {
		for range d.under(event) {
			return j.elastic.inIntake, nil
		}
	}
	return false, nil
}

func (j *jsonReader) elasticProcess(d *document, prefix string) (resource attributes) {
	resource.putFrom(d, prefix, elasticResource)
	resource.putAll(d, prefix+"labels.", j.resourceKeys.underscored)
	return resource
}

// intakeEvent hands on an event, which is nil if it is left out. Its context overrides the metadata.
func (j *jsonReader) intakeEvent(d *document, context string, s *record) error {
	if s == nil || d.err != nil {
		return d.err
	}
	s.resource = j.elasticProcess(d, context)
	for _, a := range j.elastic.metadata {
		s.resource.put(a.key, a.value)
	}
	s.scope = d.getUnder(context, "service.framework.name")
	return j.add(s)
}

func (j *jsonReader) storedEvent(d *document, s *record, isTransaction bool) error {
	if s == nil || d.err != nil {
		return d.err
	}
	s.resource = j.elasticProcess(d, "")
	// The server puts an OpenTelemetry scope there.
	s.scope = d.get("service.framework.name")
	var transaction pcommon.SpanID
	d.id(transaction[:], "transaction.id")
	if d.err != nil {
		return d.err
	}
	return j.joinElastic(s, transaction, isTransaction)
}

// elasticCommon reads what transactions and spans share.
func (j *jsonReader) elasticCommon(d *document, at *elasticLayout, event string) *record {
	s := &record{
		name: d.getUnder(event, ".name"), kind: d.kind(at.kind), start: d.nanoseconds(at.start, time.Microsecond),
		failed: d.get(at.outcome) == "failure", links: d.links(at.links+at.linkTrace, at.links+at.linkSpan),
	}
	if s.start == 0 {
		s.start = d.date("@timestamp")
	}
	s.end = d.end(s.start, at.duration, at.durationUnit)
	d.id(s.trace[:], at.trace)
	d.id(s.id[:], event+".id")
	d.id(s.parent[:], at.parent)
	for _, prefix := range at.labels {
		s.attributes.putAll(d, prefix, j.spanKeys.underscored)
	}
	s.attributes.put(httpCodeKey, d.get(at.httpCode...))
	return s
}

// elasticTransaction returns nil for one that was not sampled, whose calls would pass for its own work.
func (j *jsonReader) elasticTransaction(d *document, at *elasticLayout) *record {
	if d.get("transaction.sampled") == "false" {
		j.losses[unsampledTransactions]++
		return nil
	}
	s := j.elasticCommon(d, at, "transaction")
	if d.get("transaction.type") == "messaging" {
		s.kind = cmp.Or(s.kind, ptrace.SpanKindConsumer)
	}
	s.kind = cmp.Or(s.kind, ptrace.SpanKindServer)
	for name, value := range d.under(at.headers) {
		if key, ok := j.spanKeys.exact["http.request.header."+strings.ToLower(name)]; ok {
			s.attributes.put(key, value)
		}
	}
	if dropped := d.number("transaction.span_count.dropped"); dropped > 0 {
		j.losses[droppedSpans] += int64(dropped)
	}
	share := d.number("transaction.sample_rate")
	if count := d.number("transaction.representative_count"); count > 0 {
		share = 1 / count
	}
	if share > 0 && share < 1 {
		// Elastic samples at the root as Jaeger does, so Jaeger's attributes say it.
		s.attributes.put("sampler.type", "probabilistic")
		s.attributes.put("sampler.param", strconv.FormatFloat(share, 'g', -1, 64))
		j.selection.seeShare(share, s.parent.IsEmpty())
	}
	return s
}

func (j *jsonReader) elasticSpan(d *document, at *elasticLayout) *record {
	s := j.elasticCommon(d, at, "span")
	if d.number("span.composite.count") > 1 {
		j.losses[compressedSpans]++
	}
	// Older agents write all three in the type, as in db.postgresql.query.
	class, rest, _ := strings.Cut(d.get("span.type"), ".")
	system, action, _ := strings.Cut(rest, ".")
	system = cmp.Or(d.get("span.subtype"), system)
	action = cmp.Or(d.get("span.action"), action)
	address := d.get(at.address)
	port := d.get(at.port)
	target := d.get(at.target)
	kind := ptrace.SpanKindClient
	switch {
	case class == "db" || class == "cache":
		s.attributes.put(databaseKey, system)
	case class == "messaging":
		s.attributes.put(messagingKey, system)
		if action == "receive" || action == "poll" {
			s.attributes.put("messaging.operation", "receive")
		} else {
			kind = ptrace.SpanKindProducer
		}
	case class != "external" && class != "ext" && class != "storage" && address == "" && target == "":
		kind = ptrace.SpanKindInternal
	case address == "":
		address, port = hostOf(d.get(at.url))
	}
	s.kind = cmp.Or(s.kind, kind)
	// The target is a logical name unless it only repeats the address or the system.
	first, _, _ := strings.Cut(target, "/")
	if host, suffix, err := net.SplitHostPort(target); err == nil {
		address = cmp.Or(address, host)
		port = cmp.Or(port, suffix)
	} else if first != system && target != address {
		s.attributes.put(peerKey, target)
	}
	s.attributes.put(addressKey, address)
	s.attributes.put(portKey, port)
	return s
}

// hostOf returns the host and port of a URL, or nothing if it is none.
func hostOf(address string) (host, port string) {
	u, err := url.Parse(address)
	if err != nil {
		return "", ""
	}
	return u.Hostname(), u.Port()
}

// elasticOTelSpan reads a document of the mapping that keeps OpenTelemetry's own model.
func elasticOTelSpan(d *document) record {
	s := record{
		kind: d.kind("kind"), traceState: d.get("trace_state"), scope: d.get("scope.name"),
		failed: isErrorCode(d.get("status.code")), message: d.get("status.message"), links: d.links("links.trace_id", "links.span_id"),
	}
	// The exporter writes milliseconds, a point, and then nanoseconds without leading zeros.
	whole, part, _ := strings.Cut(d.get("@timestamp"), ".")
	milliseconds, isNumber := scaled(whole, time.Millisecond)
	if nanoseconds, _ := scaled(part, time.Nanosecond); isNumber {
		s.start = milliseconds + nanoseconds
	} else {
		s.start = d.date("@timestamp")
	}
	s.end = d.end(s.start, "duration", time.Nanosecond)
	d.id(s.trace[:], "trace_id")
	d.id(s.id[:], "span_id")
	d.id(s.parent[:], "parent_span_id")
	return s
}
