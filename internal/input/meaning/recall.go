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

// Fingerprint is a hash of a span's scope, kind and name, and of its attributes that pass a sieve.
type Fingerprint uint64

// expectation is how the fingerprints of a scope's spans of one kind are taken.
type expectation struct {
	// sieve passes the keys that any of them has needed so far.
	sieve *Sieve
	// seed changes with the sieve, and no other expectation has had it.
	seed Fingerprint
}

// passesNone is the sieve before the first span. Nothing is remembered under it.
var passesNone Sieve

// Expect returns the seed and the sieve for the fingerprint of a span.
func (s *Scope) Expect(kind span.Kind) (Fingerprint, *Sieve) {
	e := &s.expected[kind]
	return e.seed, e.sieve
}

// Recall takes the place of [Reader.Begin], [Reader.Set] and [Reader.Finish] for a span whose
// status is not Error, if one with its fingerprint has been remembered. It reports whether one has.
func (r *Reader) Recall(f Fingerprint, raw *span.Raw) bool {
	m := r.readings[f>>(64-readingBits)]
	if m == nil || m.fingerprint != f {
		return false
	}
	r.reading, r.attrs.present = m, 0
	raw.Meaning = m.Meaning
	raw.Operation = m.operation
	raw.Peer = m.peer
	raw.Database = m.database
	raw.Envoy = false
	return true
}

// Remember keeps for [Reader.Recall] what [Reader.Finish] has just written into raw.
func (r *Reader) Remember(f Fingerprint, raw *span.Raw) {
	e := &r.shape.scope.expected[r.shape.kind]
	if wanted := e.sieve.wanted | r.shape.sieve.wanted; wanted != e.sieve.wanted {
		// The fingerprint has left out attributes that matter to this span.
		r.seeds++
		*e = expectation{remember(r.sieves, wanted, r.keys.sieve), Fingerprint(r.seeds * golden)}
		return
	}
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
