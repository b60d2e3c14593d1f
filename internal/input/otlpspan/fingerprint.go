package otlpspan

import (
	"encoding/binary"
	"math/bits"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/queuescope/queuescope/internal/input/meaning"
)

// named adds a span's name to the seed of its fingerprint.
func named(seed meaning.Fingerprint, name string) meaning.Fingerprint {
	h := uint64(seed) + uint64(len(name))*mask
	for ; len(name) > 8; name = name[8:] {
		h = mix(h, first8(name), 0)
	}
	switch n := len(name); {
	case n >= 4:
		h = mix(h, first4(name), first4(name[n-4:]))
	case n > 0:
		h = mix(h, ends(name), 0)
	}
	return meaning.Fingerprint(h)
}

// fingerprint adds the attributes that pass a sieve, or reports false if one is neither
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
		n := len(name)
		if n < 8 {
			ok = false
			return true
		}
		h = mix(h+uint64(n)*mask, first8(name), last8(name))
		for ; len(name) > 24; name = name[16:] {
			h = mix(h, first8(name[8:16]), first8(name[16:24]))
		}
		if len(name) > 16 {
			h = mix(h, first8(name[8:16]), 0)
		}
		text := v.Str()
		switch n := len(text); {
		case n >= 8:
			h = mix(h+uint64(n)*mask, first8(text), last8(text))
			for ; len(text) > 24; text = text[16:] {
				h = mix(h, first8(text[8:16]), first8(text[16:24]))
			}
			if len(text) > 16 {
				h = mix(h, first8(text[8:16]), 0)
			}
		case n >= 4:
			h = mix(h+uint64(n)*mask, first4(text), first4(text[n-4:]))
		case n > 0:
			h = mix(h+uint64(n)*mask, ends(text), 0)
		case v.Int() != 0 || v.Type() == pcommon.ValueTypeInt:
			h = mix(h, 0, uint64(v.Int()))
		default:
			ok = false
		}
		return true
	})
	return meaning.Fingerprint(h), ok
}

// mask is arbitrary. A length is multiplied by it, so that no likely difference in a word cancels one in length.
const mask = 0xe7037ed1a0b428db

// mix adds two words to the hash h, by folding their wide product.
func mix(h, a, b uint64) uint64 {
	high, low := bits.Mul64(h^b, a^mask)
	return high ^ low
}

func first8(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s)) }
func last8(s string) uint64  { return first8(s[len(s)-8:]) }
func first4(s string) uint64 { return uint64(binary.LittleEndian.Uint32([]byte(s))) }

// ends returns the first, middle and last byte, which is all of a text of up to three.
func ends(s string) uint64 { return uint64(s[0])<<16 | uint64(s[len(s)/2])<<8 | uint64(s[len(s)-1]) }
