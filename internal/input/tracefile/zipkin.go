package tracefile

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/translator/zipkin/zipkinv2"
	zipkinmodel "github.com/openzipkin/zipkin-go/model"
)

// zipkinJoinDistance is how far apart in a file the spans of one trace may lie and
// still be told which half of a shared span is their parent.
const zipkinJoinDistance = 20_000

// translatedKeys are the tags from which both translators take a tracestate, a status or a scope.
var translatedKeys = []string{"w3c.tracestate", "error", "otel.status_code", "otel.status_description", "otel.scope.name", "otel.library.name"}

// zipkinSpan is Zipkin's v2 JSON. The library's own type refuses what real
// captures hold, such as an address with a leading zero or a tag that is a number.
type zipkinSpan struct {
	TraceID, ID, ParentID string
	Name, Kind            string
	// Timestamp and Duration are in microseconds.
	Timestamp, Duration           number
	Shared                        bool
	LocalEndpoint, RemoteEndpoint struct{ ServiceName, IPv4, IPv6 string }
	Tags                          map[string]any
}

func (j *jsonReader) zipkinSpan(value []byte) {
	var in zipkinSpan
	j.decode(value, &in)
	if j.err != nil {
		return
	}
	j.recognized = true
	trace := j.parseID("traceId", in.TraceID, 16)
	span := &zipkinmodel.SpanModel{
		SpanContext: zipkinmodel.SpanContext{
			TraceID:  zipkinmodel.TraceID{High: trace.High, Low: trace.Low},
			ID:       zipkinmodel.ID(j.parseID("id", in.ID, 8).Low),
			ParentID: new(zipkinmodel.ID(j.parseID("parentId", in.ParentID, 8).Low)),
		},
		Name: in.Name, Kind: zipkinmodel.Kind(strings.ToUpper(strings.TrimSpace(in.Kind))), Shared: in.Shared,
		Duration:       time.Duration(j.microseconds("duration", in.Duration)),
		LocalEndpoint:  &zipkinmodel.Endpoint{ServiceName: in.LocalEndpoint.ServiceName},
		RemoteEndpoint: &zipkinmodel.Endpoint{ServiceName: in.RemoteEndpoint.ServiceName, IPv4: net.ParseIP(in.RemoteEndpoint.IPv4)},
		Tags:           map[string]string{},
	}
	// Zipkin rounds durations up to 1 µs, so a request without one never finished.
	unfinished := in.Duration == "" && (span.Kind == zipkinmodel.Client || span.Kind == zipkinmodel.Server)
	if start := j.microseconds("timestamp", in.Timestamp); start > 0 && !unfinished {
		span.Timestamp = time.Unix(0, start)
	}
	if address := cmp.Or(in.LocalEndpoint.IPv4, in.LocalEndpoint.IPv6); address != "" {
		span.Tags[hostKey] = address
	}
	for key, value := range in.Tags {
		if value != nil && (slices.Contains(translatedKeys, key) || slices.Contains(j.SpanKeys, key) || slices.Contains(j.ResourceKeys, key)) {
			span.Tags[key] = fmt.Sprint(value)
		}
	}
	if n := len(j.zipkin); n >= 2*zipkinJoinDistance || n >= zipkinJoinDistance && j.zipkin[n-1].TraceID != span.TraceID {
		j.flushZipkin()
	}
	j.zipkin = append(j.zipkin, span)
}

// flushZipkin translates each process's spans apart, because the translator
// makes one resource of all of a service's instances.
func (j *jsonReader) flushZipkin() {
	unshare(j.zipkin)
	byProcess := map[string][]*zipkinmodel.SpanModel{}
	for _, span := range j.zipkin {
		process := zipkinService(span)
		for _, key := range j.ResourceKeys {
			process += "\x00" + span.Tags[key]
		}
		byProcess[process] = append(byProcess[process], span)
	}
	j.zipkin = nil
	for _, spans := range byProcess {
		first := spans[0]
		traces, err := zipkinv2.ToTranslator{}.ToTraces(spans)
		for _, resource := range traces.ResourceSpans().All() {
			attributes := resource.Resource().Attributes()
			for _, key := range j.ResourceKeys {
				if value, ok := first.Tags[key]; ok {
					attributes.PutStr(key, value)
				}
			}
		}
		j.send(traces, err)
	}
}

func zipkinService(span *zipkinmodel.SpanModel) string { return span.LocalEndpoint.ServiceName }

// unshare gives a server span that shares its client's id an id of its own, makes
// it the client's child, and moves its own children with it.
func unshare(spans []*zipkinmodel.SpanModel) {
	type half struct {
		trace zipkinmodel.TraceID
		id    zipkinmodel.ID
		// service is empty for a client.
		service string
	}
	clients := map[half]bool{}
	for _, span := range spans {
		if span.Kind == zipkinmodel.Client {
			clients[half{trace: span.TraceID, id: span.ID}] = true
		}
	}
	shares := func(span *zipkinmodel.SpanModel) bool {
		return span.Kind == zipkinmodel.Server && (span.Shared || clients[half{trace: span.TraceID, id: span.ID}])
	}
	servers := map[half]bool{}
	for _, span := range spans {
		if shares(span) {
			servers[half{span.TraceID, span.ID, zipkinService(span)}] = true
		}
	}
	for _, span := range spans {
		switch {
		case shares(span):
			span.ParentID = new(span.ID)
			span.ID = serverID(span.ID, zipkinService(span))
		case servers[half{span.TraceID, *span.ParentID, zipkinService(span)}]:
			span.ParentID = new(serverID(*span.ParentID, zipkinService(span)))
		}
	}
}

// serverID depends on nothing but the span, so that a repeat is still a repeat.
func serverID(shared zipkinmodel.ID, service string) zipkinmodel.ID {
	sum := sha256.Sum256([]byte(service))
	return shared ^ zipkinmodel.ID(binary.BigEndian.Uint64(sum[:]))
}
