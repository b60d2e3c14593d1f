package meaning

import (
	"maps"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
)

const (
	// longSpan is the length from which a span may be a stream. Long polls time out
	// after 20 seconds or more by default in SQS, Socket.IO and Consul.
	longSpan = int64(10 * time.Second)
	// enough short spans show what is ordinary for an operation, or for a service.
	enough = 20
	// few long spans show that the first was no cold start, and that a length recurs.
	few = 3
	// memory is the number of spans at which an operation's counts are halved.
	memory = 1024
)

// probes are quick whatever the service does, and so say nothing about it.
var probes = newPattern("*health*|*ready*|*readiness*|*livez*|*liveness*|*/ping|*/metrics|*/status")

type operationName struct{ name, peer string }

// operations are one service's requests, or its calls.
type operations struct {
	byName    map[operationName]*operation
	sweptAt   int64
	anyStream bool
}

// operation tells a stream from a request by the lengths of its spans.
//
// An operation is a stream if most of its spans are long while the service's other
// requests, or its other calls to that peer, are short and more numerous. It is one
// too if its long spans keep ending at one timeout. It never becomes one after it has
// been ordinarily short, since its long spans are then a fault to be shown.
//
// Lengths cannot tell a rare slow report from a stream, nor a service that has only
// streams from a slow one. Users' rules settle those.
type operation struct {
	operationName
	// service is nil once the operation has been forgotten.
	service *Service
	among   *operations
	probe   bool

	short, long int
	// repeats counts the long spans that lasted as long as the long one before, from lastStart to lastEnd.
	repeats            int
	lastStart, lastEnd int64
	seen               int64
	ordinary, stream   bool
}

func (o *operations) add(name operationName, now int64) *operation {
	if len(o.byName) >= maxOperations && abs(now-o.sweptAt) > int64(time.Minute) {
		o.sweptAt = now
		maps.DeleteFunc(o.byName, func(_ operationName, op *operation) bool {
			// Names that hold an id come once, and must not crowd out the rest.
			gone := now-op.seen > forgetAfter || op.short == 1 && op.long == 0
			if gone {
				op.service = nil
			}
			return gone
		})
	}
	if len(o.byName) >= maxOperations {
		return nil
	}
	if o.byName == nil {
		o.byName = map[operationName]*operation{}
	}
	op := &operation{operationName: name, among: o, probe: probes.matches(name.name)}
	o.byName[name] = op
	return op
}

// observeOrdinary is observe for a short span of an ordinary operation, and reports whether it was that.
func (op *operation) observeOrdinary(raw *span.Raw) bool {
	if !op.ordinary || raw.End-raw.Start >= longSpan || op.short+op.long >= memory {
		return false
	}
	op.seen = raw.End
	op.short++
	return true
}

// observe learns from a span, and reports whether it is a stream.
func (op *operation) observe(raw *span.Raw) bool {
	op.seen = raw.End
	if op.short+op.long >= memory {
		op.short, op.long, op.repeats = op.short/2, op.long/2, op.repeats/2
	}
	if raw.End-raw.Start < longSpan {
		op.short++
		// One in ten may be long in a heavy tail.
		op.ordinary = op.ordinary || op.short >= enough+10*op.long
		op.stream = op.stream && !op.ordinary && (op.long >= op.short || op.timesOut())
		return op.stream && op.long >= few
	}
	others, stuck := op.neighbours(raw.Start)
	// A long span that fails, or that comes while ordinary ones are stuck, may be a fault's doing.
	if raw.Outcome == span.Served && !stuck {
		op.long++
		// Stuck requests end together. Polls that time out start and end apart, and last alike.
		differs := abs(raw.End - raw.Start - (op.lastEnd - op.lastStart))
		if 200*differs < raw.End-raw.Start && 10*differs < abs(raw.Start-op.lastStart) {
			op.repeats++
		}
		outnumbered := op.long > op.short && others >= max(enough, op.long)
		op.stream = !op.ordinary && (outnumbered || op.timesOut() || op.stream && op.long >= op.short)
		op.among.anyStream = op.among.anyStream || op.stream
	}
	op.lastStart, op.lastEnd = raw.Start, raw.End
	return op.stream
}

// timesOut reports whether a good part of the long spans have one length, to half a percent.
func (op *operation) timesOut() bool { return op.repeats >= few && 3*op.repeats >= op.long }

// neighbours counts the short spans of the other operations with the same peer, and
// reports whether an ordinary one has had a long span since a time.
func (op *operation) neighbours(since int64) (short int, stuck bool) {
	if op.ordinary {
		return 0, false
	}
	for _, other := range op.among.byName {
		if other != op && other.peer == op.peer && !other.probe && !other.stream {
			short += other.short
			stuck = stuck || other.ordinary && other.lastEnd > since
		}
	}
	return short, stuck
}

func abs(n int64) int64 { return max(n, -n) }
