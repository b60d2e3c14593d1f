package stamp

import (
	"encoding/base64"
	"encoding/binary"
	"slices"
)

// letterPairs has the two letters of base64 for each 12 bits, the first in the low byte.
var letterPairs = func() (pairs [1 << 12]uint16) {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	for bits := range pairs {
		pairs[bits] = uint16(letters[bits>>6]) | uint16(letters[bits&63])<<8
	}
	return pairs
}()

// appendBase64 is AppendEncode of [base64.RawURLEncoding], which took half of the
// instructions that encode a stamp. This takes six bytes at a time.
func appendBase64(text, b []byte) []byte {
	text = slices.Grow(text, base64.RawURLEncoding.EncodedLen(len(b)))
	for ; len(b) > 8; b = b[6:] {
		x := binary.BigEndian.Uint64(b)
		text = binary.LittleEndian.AppendUint64(text, uint64(letterPairs[x>>52])|uint64(letterPairs[x>>40&0xfff])<<16|
			uint64(letterPairs[x>>28&0xfff])<<32|uint64(letterPairs[x>>16&0xfff])<<48)
	}
	return base64.RawURLEncoding.AppendEncode(text, b)
}
