package meaning

import (
	"github.com/queuescope/queuescope/internal/input/span"
)

// readingBits sets the number of readings that are remembered. A service has a few for each shape.
const readingBits = 11

// reading is what the spans with one fingerprint mean. Most spans repeat the wanted
// attributes of a recent one, and recalling its reading spares them the rules and the lookups.
type reading struct {
	fingerprint Fingerprint
	span.Meaning
	operation, peer string
	database        bool
	applied         *rule
	// judged is the judge's entry for its operation and peer, or nil.
	judged *operation
}

// Fingerprint is a hash of a span's shape and of the attributes that pass its sieve.
type Fingerprint uint64

// Seed returns the fingerprint of the current span before its attributes.
func (r *Reader) Seed() Fingerprint { return r.shape.seed }

// Recall takes the place of [Reader.Set] and [Reader.Finish] for a span whose status is
// not Error, if one with its fingerprint has been remembered. It reports whether one has.
func (r *Reader) Recall(f Fingerprint, raw *span.Raw) bool {
	m := r.readings[f>>(64-readingBits)]
	if m == nil || m.fingerprint != f {
		return false
	}
	r.applied, r.reading = m.applied, m
	raw.Meaning = m.Meaning
	raw.Operation = m.operation
	raw.Peer = m.peer
	raw.Database = m.database
	raw.Envoy = false
	return true
}

// Remember keeps for [Reader.Recall] what [Reader.Finish] has just written into raw.
func (r *Reader) Remember(f Fingerprint, raw *span.Raw) {
	// These attributes are read again later, or mean something else at another time.
	const unique = queuedKeys | envoyKeys | localKeys | 1<<StampKey | 1<<JaegerKey
	if r.attrs.present&unique != 0 {
		return
	}
	at := &r.readings[f>>(64-readingBits)]
	if *at == nil {
		*at = new(reading)
	}
	r.reading = *at
	*r.reading = reading{fingerprint: f, Meaning: raw.Meaning, operation: raw.Operation, peer: raw.Peer, database: raw.Database, applied: r.applied}
}
