package stamp

import (
	"encoding/binary"
	"math"
	"time"
)

// A prefix opens every stamp, and gives its version. docs/stamps.md gives the formats.
const prefix, prefixV1 = "2:", "1:"

// The header holds the role in its bits 0 and 1, the counters in 2 and 3, and these.
const (
	isLate = 1 << (4 + iota)
	hasReading
	hasInFlight
	hasActive
	// Version 2 adds the rest.
	highRole
	isRefused
	isPooled
	hasTotals
	hasExcerpts
	headerEnd
)

// The low two bits of a point say how it differs from the one before.
const (
	arrived = iota
	aheadLeft
	behindLeft
	jumped
)

// changes is indexed by the change in others plus one, and the number gone from ahead.
// Looking it up is faster than branches that no processor can predict.
var changes = [3][2]uint64{{behindLeft, aheadLeft}, {jumped, jumped}, {arrived, jumped}}

// Encode returns the value of [Attribute] for s.
func Encode(s *Stamp) string {
	// Most stamps fit these buffers, which stay on the stack.
	body := appendStamp(make([]byte, 0, 1536), s)
	return string(appendBase64(append(make([]byte, 0, 2064), prefix...), body))
}

func appendStamp(b []byte, s *Stamp) []byte {
	header := uint64(s.Role&3) | uint64(s.Counters)<<2 | flag(s.Role > 3, highRole) |
		flag(s.Late, isLate) | flag(s.Refused, isRefused) | flag(s.Pooled, isPooled) |
		flag(s.Reading != nil, hasReading) | flag(s.InFlight != nil, hasInFlight) | flag(s.Active != nil, hasActive) |
		flag(s.Totals != nil, hasTotals) | flag(len(s.Excerpts) > 0, hasExcerpts)
	b = binary.AppendUvarint(b, header)
	b = binary.LittleEndian.AppendUint64(b, s.Source)
	b = binary.LittleEndian.AppendUint64(b, math.Float64bits(s.Probability))
	b = appendText(b, s.Peer)
	b = appendInt(appendInt(b, s.Downstream), s.Lead)
	if s.Reading != nil {
		b = appendReading(b, s.Reading)
	}
	if s.InFlight != nil {
		b = appendPath(b, s.InFlight)
	}
	if s.Active != nil {
		b = appendPath(b, s.Active)
	}
	if s.Totals != nil {
		b = appendTotals(b, s.Totals)
	}
	if len(s.Excerpts) > 0 {
		b = appendInt(b, len(s.Excerpts))
		for _, e := range s.Excerpts {
			b = appendText(b, e)
		}
	}
	return b
}

func flag(set bool, bit uint64) uint64 {
	if set {
		return bit
	}
	return 0
}

func appendText[T ~string | ~[]byte](b []byte, text T) []byte {
	return append(appendInt(b, len(text)), text...)
}

// appendAdjusted takes one byte without upstream sampling, where the two are equal.
func appendAdjusted(b []byte, adjusted float64, count uint64) []byte {
	return binary.AppendUvarint(b, math.Float64bits(adjusted)^math.Float64bits(float64(count)))
}

func appendTotals(b []byte, t *Totals) []byte {
	b = appendInt(appendInt(appendInt(b, t.From), t.To-t.From), len(t.Classes))
	for i := range t.Classes {
		c := &t.Classes[i]
		b = appendAdjusted(binary.AppendUvarint(appendText(b, c.Name), c.Count), c.Adjusted, c.Count)
		b = binary.AppendUvarint(binary.AppendUvarint(b, c.Failed), c.Refused)
		b = binary.AppendVarint(binary.AppendUvarint(appendInt(b, c.Time), c.Waits), int64(c.Waited))
	}
	return b
}

func appendReading(b []byte, r *Reading) []byte {
	b = appendInt(appendInt(b, r.From), r.To-r.From)
	b = binary.AppendUvarint(binary.AppendUvarint(b, r.Arrivals), r.Departures)
	b = appendAdjusted(b, r.Adjusted, r.Arrivals)
	b = appendInt(b, r.Missed)
	return appendLevels(appendLevels(b, r.InFlight), r.Active)
}

func appendLevels(b []byte, l Levels) []byte {
	b = appendInt(b, len(l.Time))
	if len(l.Time) == 0 {
		return b
	}
	unit := time.Second
	for _, t := range l.Time {
		unit = refine(unit, t)
	}
	b = appendInt(appendInt(b, l.First), unit)
	for i := 0; i < len(l.Time); {
		b = binary.AppendUvarint(appendInt(b, inUnits(l.Time[i], unit)), l.Exits[i])
		from := i
		for i < len(l.Time) && l.Time[i] == 0 && l.Exits[i] == 0 {
			i++
		}
		if i == from {
			i++
		} else {
			b = appendInt(b, i-from-1)
		}
	}
	return b
}

func appendPath(b []byte, p *Path) []byte {
	unit := time.Second
	for _, pt := range p.Points {
		unit = refine(unit, pt.At)
	}
	b = binary.AppendVarint(appendInt(b, p.Found), int64(p.Idle))
	b = appendInt(appendInt(b, len(p.Points)), unit)
	prev := Point{Others: int32(p.Found), Ahead: int32(p.Found)}
	for _, pt := range p.Points {
		gap := uint64(inUnits(pt.At-prev.At, unit)) << 2
		others, gone := pt.Others-prev.Others, prev.Ahead-pt.Ahead
		change := uint64(jumped)
		if uint32(others+1) <= 2 && uint32(gone) <= 1 {
			change = changes[others+1][gone]
		}
		b = binary.AppendUvarint(b, gap+change)
		if change == jumped {
			b = appendInt(binary.AppendVarint(b, int64(others)), gone)
		}
		prev = pt
	}
	return b
}

// refine lowers unit, a power of ten, until it divides t. Coarse clocks then
// cost fewer bytes.
func refine(unit, t time.Duration) time.Duration {
	for unit > 1 && t%unit != 0 {
		unit /= 10
	}
	return unit
}

// inUnits spares a fine clock's times the division.
func inUnits(t, unit time.Duration) time.Duration {
	if unit == 1 {
		return t
	}
	return t / unit
}

func appendInt[T ~int | ~int32 | ~int64](b []byte, v T) []byte {
	return binary.AppendUvarint(b, uint64(v))
}
