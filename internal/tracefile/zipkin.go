package tracefile

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/translator/zipkin/zipkinv2"
	zipkinmodel "github.com/openzipkin/zipkin-go/model"
)

// zipkinReach is how far apart in a file the spans of one trace may lie and
// still be told which half of a shared span is their parent.
const zipkinReach = 20_000

func (j *jsonReader) zipkinSpan(value []byte) {
	span := new(zipkinmodel.SpanModel)
	if j.decode(value, span); j.err != nil {
		return
	}
	j.recognized = true
	if n := len(j.zipkin); n >= 2*zipkinReach || n >= zipkinReach && j.zipkin[n-1].TraceID != span.TraceID {
		j.flushZipkin()
	}
	span.Kind = zipkinmodel.Kind(strings.ToUpper(string(span.Kind)))
	if span.Duration == 0 && (span.Kind == zipkinmodel.Client || span.Kind == zipkinmodel.Server) {
		// Zipkin rounds durations up to 1 µs, so this request never finished.
		span.Timestamp = time.Time{}
	}
	maps.DeleteFunc(span.Tags, func(key, _ string) bool {
		return key != "w3c.tracestate" && !slices.Contains(j.SpanKeys, key) && !slices.Contains(j.ResourceKeys, key)
	})
	j.zipkin = append(j.zipkin, span)
}

// flushZipkin translates each process's spans apart, because the translator
// makes one resource of all of a service's instances.
func (j *jsonReader) flushZipkin() {
	unshare(j.zipkin)
	byProcess := map[string][]*zipkinmodel.SpanModel{}
	for _, span := range j.zipkin {
		process := zipkinProcess(span)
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
			if address := zipkinAddress(first); address != "" {
				attributes.PutStr(hostKey, address)
			}
			for _, key := range j.ResourceKeys {
				if value, ok := first.Tags[key]; ok {
					attributes.PutStr(key, value)
				}
			}
		}
		j.send(traces, err)
	}
}

func zipkinAddress(span *zipkinmodel.SpanModel) string {
	switch local := span.LocalEndpoint; {
	case local == nil:
	case local.IPv4 != nil:
		return local.IPv4.String()
	case local.IPv6 != nil:
		return local.IPv6.String()
	}
	return ""
}

func zipkinService(span *zipkinmodel.SpanModel) string {
	if span.LocalEndpoint == nil {
		return ""
	}
	return span.LocalEndpoint.ServiceName
}

func zipkinProcess(span *zipkinmodel.SpanModel) string {
	return zipkinService(span) + "\x00" + zipkinAddress(span)
}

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
			span.ParentID, span.ID = new(span.ID), serverID(span.ID, zipkinService(span))
		case span.ParentID != nil && servers[half{span.TraceID, *span.ParentID, zipkinService(span)}]:
			span.ParentID = new(serverID(*span.ParentID, zipkinService(span)))
		}
	}
}

// serverID depends on nothing but the span, so that a repeat is still a repeat.
func serverID(shared zipkinmodel.ID, service string) zipkinmodel.ID {
	sum := sha256.Sum256([]byte(service))
	return shared ^ zipkinmodel.ID(binary.BigEndian.Uint64(sum[:]))
}
