package count

import (
	"encoding/binary"
	"math/bits"

	"github.com/queuescope/queuescope/internal/input/span"
)

// record is a span that waits to be swept. Writing these to memory and reading them
// back is much of the cost of counting, so they are small and hold no pointers.
type record struct {
	start, end  int64
	key, parent key
	weight      float32
	tag         tag
	// extra is, for a visit that is timed, the microseconds since a proxy took it in.
	// For a call that is at its peer, it is the serial of the calling instance.
	extra int32
	timed bool
	// class is a place in the classes of its queue's totals.
	class   uint8
	role    span.Role
	outcome span.Outcome
}

// key is a hash of a span id and its trace id. Zero means none. Among a thousand recent
// spans, one lookup in four million finds an unrelated span. One span in four billion hashes to none.
type key uint32

func keyOf(id span.ID, trace uint64) key {
	if id == 0 {
		return 0
	}
	return key((uint64(id) ^ trace) * 0x9e3779b97f4a7c15 >> 32)
}

// fastTraceHash is a cheaper [span.TraceID.Hash], for use within one counter.
func fastTraceHash(t *span.TraceID) uint64 {
	high, low := bits.Mul64(binary.LittleEndian.Uint64(t[:8])*0x9e3779b97f4a7c15^binary.BigEndian.Uint64(t[8:]), 0xbf58476d1ce4e5b9)
	return high ^ low
}

// tag holds a span's kind, three flags, and above those a reference: a kept span's
// slot in shared.kept, or another's link in Instance.links.
type tag int32

const (
	kindMask tag = 7

	hasLocalParent tag = 1 << 3
	// isNamed marks a span with a peer name, whether or not that has a queue.
	isNamed tag = 1 << 4
	isKept  tag = 1 << 5

	referenceShift = 6
	maxReference   = 1<<(31-referenceShift) - 1
)

func (t tag) kind() span.Kind   { return span.Kind(t & kindMask) }
func (t tag) has(flag tag) bool { return t&flag != 0 }
func (t tag) reference() int32  { return int32(t >> referenceShift) }

func (t tag) referringTo(reference int32) tag {
	return t&(1<<referenceShift-1) | tag(reference)<<referenceShift
}

// slot returns the span's place in shared.kept, or notKept.
func (t tag) slot() int32 {
	if t.has(isKept) {
		return t.reference()
	}
	return notKept
}

// linkOf returns the link of a call, or noLink or overflowLink.
func (sh *shared) linkOf(r *record) int32 {
	if r.tag.has(isKept) {
		return sh.kept.at(r.tag.reference()).link
	}
	return r.tag.reference()
}

func (sh *shared) setLink(r *record, link int32) {
	if r.tag.has(isKept) {
		sh.kept.at(r.tag.reference()).link = link
	} else {
		r.tag = r.tag.referringTo(link)
	}
}

// within reports whether r began inside an ancestor that ends at end.
func (r *record) within(end int64) bool { return r.start < end || r.end <= end }
