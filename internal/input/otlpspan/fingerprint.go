package otlpspan

import (
	"encoding/binary"
	"math/bits"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/queuescope/queuescope/internal/input/meaning"
)

// fingerprint hashes the attributes that pass a sieve, or reports false if one is neither
// text nor an integer, or has a name of under eight bytes.
//
// This is the sampler's hottest loop. It makes no call, because even one that is
// seldom made takes its state out of the registers. So it cannot use package maphash.
func fingerprint(seed meaning.Fingerprint, attrs pcommon.Map, sieve *meaning.Sieve) (f meaning.Fingerprint, ok bool) {
	h, lengths := uint64(seed), sieve.Lengths
	ok = true
	attrs.Range(func(name string, v pcommon.Value) bool {
		if lengths&(1<<(uint(len(name))%64)) == 0 || !sieve.Passes(name) {
			return true
		}
		if len(name) < 8 {
			ok = false
			return true
		}
		h = mix(h+uint64(len(name)), last8(name))
		for ; len(name) > 8; name = name[8:] {
			h = mix(h, first8(name))
		}
		text := v.Str()
		for ; len(text) > 8; text = text[8:] {
			h = mix(h, first8(text))
		}
		switch n := len(text); {
		case n >= 4:
			h = mix(h+uint64(n), first4(text)<<32|first4(text[n-4:]))
		case n > 0:
			h = mix(h+uint64(n), uint64(text[0])<<16|uint64(text[n/2])<<8|uint64(text[n-1]))
		case v.Int() != 0 || v.Type() == pcommon.ValueTypeInt:
			h = mix(h, uint64(v.Int()))
		default:
			ok = false
		}
		return true
	})
	return meaning.Fingerprint(h), ok
}

// mix folds a wide multiplication by an arbitrary mask of b. Adding a keeps a product of zero from erasing it.
func mix(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b^0xe7037ed1a0b428db)
	return high ^ low ^ a
}

func first8(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s)) }
func last8(s string) uint64  { return first8(s[len(s)-8:]) }
func first4(s string) uint64 { return uint64(binary.LittleEndian.Uint32([]byte(s))) }
