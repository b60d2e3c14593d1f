package count

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// shared is what all of a counter's queues have in common.
type shared struct {
	cfg      Config
	stats    Stats
	buffered int

	kept     slab[keptSpan]
	stamped  func(slot int32, st stamp.Stamp)
	repeated func(slot int32)

	peers      []*peer
	peerByName map[string]*peer
	tiers      map[tierKey]*tier
	hosts      []*host
	// bySerial finds an instance by the number that its calls carry.
	bySerial  map[int32]*Instance
	admission admission

	pool        blockPool
	sparePaths  []*pathRecorder
	spareDrafts []*draft
	sparePacked []stamp.Packed
	spareSums   [][]sum
	visits      slab[visit]

	// Scratch for take, for the instance and queue that are being swept, and for a stamp.
	dueBlocks  []block
	rest       []record
	taken      run
	served     []record
	sweepTable nodeTable
	run        runState
	parts      stampParts
	// searches numbers the calls of findResidents.
	searches int32
}

// keptSpan is what only a kept span needs, apart so that records stay small.
type keptSpan struct {
	probability float64
	peer        string
	// randomness is uniform in [0, 1) and the same for a whole trace, so that queues that
	// are short of paths give them to the same traces.
	randomness float64
	// link is that of a call, in Instance.links.
	link int32

	// The rest is about its visit to a queue.

	// firstCall and callsEnd bound the calls so far, clipped to the visit.
	firstCall, callsEnd int64
	downstream          int64
	late                bool
	// past marks a visit that was over before it came. It is in no level.
	past bool
	// inFlightPath and activePath are nil unless it has paths.
	inFlightPath, activePath *pathRecorder
}

// notKept is the slot of a span that is only counted.
const notKept = 0

// Valid reports whether a span's times are possible, and counts it if they are not.
func (sh *shared) Valid(s *span.Raw) bool {
	switch {
	case s.Start <= 0 || s.End <= 0 || s.End == 1<<63-1:
		sh.stats.NoTime++
	case s.End < s.Start:
		sh.stats.Backwards++
	default:
		return true
	}
	return false
}

// Add counts a span that is not kept. Weight is the inverse of its upstream
// sampling probability, so 1 as a rule. Add returns false for an invalid span.
func (sh *shared) Add(in *Instance, s *span.Raw, weight float64) bool {
	if !sh.Valid(s) {
		return false
	}
	sh.route(in, s, weight, notKept)
	return true
}

func (sh *shared) route(in *Instance, s *span.Raw, weight float64, slot int32) {
	switch {
	case s.End-s.Start > int64(sh.cfg.MaxRequest):
		sh.stats.Streams++
		sh.emitStamp(slot, stamp.Stamp{Role: stamp.Stream, Counters: sh.cfg.Counters})
	case in == nil || slot > maxReference:
		sh.stats.Overflow++
		sh.emitStamp(slot, uncounted(s))
	default:
		in.add(s, weight, slot)
	}
}

// uncounted returns the stamp, less Source and Probability, of a span that no
// queue has seen. Its role is judged from the span alone, and it is marked late
// because its calls are unknown.
func uncounted(s *span.Raw) stamp.Stamp {
	st := stamp.Stamp{Counters: stamp.None, Late: true, Refused: s.Outcome == span.Refused}
	switch {
	case s.Role == span.Proxy:
		st.Role = stamp.Hop
	case s.Role == span.Acquire || s.Role == span.Ignore:
	case isNoRequest(s.Role):
		st.Role = stamp.Stream
	case s.Kind == span.Client || s.Kind == span.Producer:
		st.Role = stamp.Call
		st.Peer = s.Peer
	case s.Kind == span.Server || s.Kind == span.Consumer || s.Parent == 0:
		st.Role = stamp.Visit
		st.Lead = time.Duration(s.End - s.Start)
	}
	return st
}

func isNoRequest(role span.Role) bool {
	return role == span.Idle || role == span.Stream || role == span.Background
}

// expired reports whether something last busy at lastEnd is to be forgotten at now.
func (sh *shared) expired(lastEnd, now int64) bool {
	return now > lastEnd && now-lastEnd > int64(sh.cfg.Expiry)
}
