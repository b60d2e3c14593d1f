package meaning

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
)

const (
	// maxServices and maxOperations, for each service's requests and again for its
	// calls, bound a judge. What is past them keeps the role that it has.
	maxServices   = 4096
	maxOperations = 128
	// forgetAfter is the span time without a span after which an entry may make room.
	forgetAfter = int64(time.Hour)
	// exportDelay is how long after its sidecar's an application's first spans may
	// come. SDKs export every 5 seconds, and Beyla every 15.
	exportDelay = int64(20 * time.Second)
	// maxVerdicts bounds the streams that are reported.
	maxVerdicts = 10
)

// Judge gives the roles that no single span shows: Stream to operations that
// behave like streams or long polls, and Proxy to the sidecars of services that
// have spans of their own. It is deterministic, and not safe for concurrent use.
type Judge struct {
	services map[string]*Service
	// applications says when each plain name last served a request, other than in a sidecar.
	applications map[string]*int64
	// refused counts the services that found no room.
	refused int
	settled bool
}

// Service is what a judge knows of one tier.
type Service struct {
	key             string
	requests, calls operations
	// application is shared by the tiers of one plain name.
	application *int64
	// sidecarSince is the end of the first sidecar span, and last that of the latest span.
	sidecarSince, last int64
}

// NewJudge returns a judge that has seen nothing.
func NewJudge() *Judge {
	return &Judge{services: map[string]*Service{}, applications: map[string]*int64{}}
}

// Service returns the tier with that key, or nil if there are too many. It is valid until the next call.
func (j *Judge) Service(tier string) *Service {
	s := j.services[tier]
	if s != nil || j.settled || len(j.services) >= maxServices && !j.makeRoom() {
		return s
	}
	name := span.PlainName(tier)
	if j.applications[name] == nil {
		j.applications[name] = new(int64)
	}
	s = &Service{key: tier, application: j.applications[name]}
	j.services[tier] = s
	return s
}

func (j *Judge) makeRoom() bool {
	// A search visits every service, so few of the calls that find no room make one.
	const searchEvery = 1024
	j.refused++
	if j.refused%searchEvery != 1 {
		return false
	}
	var now int64
	for _, s := range j.services {
		now = max(now, s.last)
	}
	maps.DeleteFunc(j.services, func(_ string, s *Service) bool { return now-s.last > forgetAfter })
	clear(j.applications)
	for key, s := range j.services {
		j.applications[span.PlainName(key)] = s.application
	}
	return len(j.services) < maxServices
}

// NeedsJudge is true for some span of any input in which a judge would change a role.
func NeedsJudge(raw *span.Raw) bool { return raw.Envoy || raw.End-raw.Start >= longSpan }

// Settle ends the learning. A file's spans can then be judged again, each by what all of them showed.
func (j *Judge) Settle() { j.settled = true }

// ReviewLast is a quicker [Judge.Review] for the span that r has just read.
func (j *Judge) ReviewLast(s *Service, raw *span.Raw, r *Reader) {
	// Nearly all spans are steps inside a request, or short ones of an ordinary operation.
	if m := r.reading; m != nil && s != nil && !j.settled {
		switch op := m.judged; {
		case raw.Kind == span.Internal:
			s.last = raw.End
			return
		case op != nil && op.service == s && op.observeOrdinary(raw):
			s.last = raw.End
			if raw.Kind == span.Server {
				*s.application = raw.End
			}
			return
		}
		m.judged = j.review(s, raw)
		return
	}
	j.review(s, raw)
}

// Review learns from a span of the service, and may change its role from ByKind.
func (j *Judge) Review(s *Service, raw *span.Raw) { j.review(s, raw) }

// review returns its entry for the span's operation, if it has one.
func (j *Judge) review(s *Service, raw *span.Raw) (op *operation) {
	if s == nil {
		return nil
	}
	s.last = raw.End
	if !j.settled && !raw.Envoy && (raw.Kind == span.Server || raw.Kind == span.Consumer) {
		*s.application = raw.End
	}
	switch {
	case raw.Role != span.ByKind:
	case raw.Envoy && j.isHop(s, raw.End):
		raw.Role = span.Proxy
	case raw.Kind == span.Server || raw.Kind == span.Client:
		among := &s.requests
		if raw.Kind == span.Client {
			among = &s.calls
		}
		op = j.operation(s, among, raw)
		if op != nil && j.isStream(op, raw) {
			raw.Role = span.Stream
		}
	}
	return op
}

// isHop reports whether a sidecar's application has spans, or may yet turn out to.
// Otherwise, as at a gateway, Envoy's spans are all there is of the service, and stand for it.
func (j *Judge) isHop(s *Service, now int64) bool {
	if s.sidecarSince == 0 {
		s.sidecarSince = now
	}
	traced := func(last *int64) bool { return last != nil && *last != 0 && (j.settled || now-*last < forgetAfter) }
	// Istio names a sidecar after its application and its namespace.
	name := span.PlainName(s.key)
	return traced(s.application) || traced(j.applications[name[:max(0, strings.LastIndexByte(name, '.'))]]) ||
		!j.settled && now-s.sidecarSince < exportDelay && now-s.sidecarSince > -exportDelay
}

func (j *Judge) operation(s *Service, among *operations, raw *span.Raw) *operation {
	name := operationName{raw.Operation, raw.Peer}
	op := among.byName[name]
	if op == nil && !j.settled {
		op = among.add(name, raw.End)
	}
	if op != nil {
		op.service = s
	}
	return op
}

func (j *Judge) isStream(op *operation, raw *span.Raw) bool {
	if j.settled {
		return op.stream
	}
	return op.observe(raw)
}

// Warnings names the operations that are now taken for streams. Each always has the same text.
func (j *Judge) Warnings() (warnings []string) {
	for _, s := range j.services {
		for _, among := range []*operations{&s.requests, &s.calls} {
			if among.anyStream {
				warnings = append(warnings, among.warnings()...)
			}
		}
	}
	slices.Sort(warnings)
	return warnings[:min(len(warnings), maxVerdicts)]
}

func (o *operations) warnings() (warnings []string) {
	for _, op := range o.byName {
		if !op.stream {
			continue
		}
		what := fmt.Sprintf("%q of %q", op.name, span.ParseKey(op.service.key).Qualified())
		if op.peer != "" {
			what += fmt.Sprintf(" to %q", span.ParseKey(op.peer).Qualified())
		}
		warnings = append(warnings, what+" behaves like a stream or a long poll, and is left out: if it is work, give it the role request or call in a rule")
	}
	return warnings
}
