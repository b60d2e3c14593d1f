package stamp

import (
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"time"
)

// Bounds on an excerpt, and on the lists in a stamp.
const (
	// MaxClasses is the most classes in a stamp's totals.
	MaxClasses = 24
	// MaxExcerpts is the most excerpts in a stamp.
	MaxExcerpts = 4
	maxEntries  = 2048
)

// Excerpt is every visit to one queue from From to To, in Unix nanoseconds. It
// shows what the levels cannot: who overtook whom, and how soon after one visit
// ended the next began.
type Excerpt struct {
	From, To int64
	// Host is set where the queue is that of all the tier's processes on a host.
	Host    string
	Classes []Class
	// Visits are in order of arrival. The first Residents were there at From
	// already, and start then. A visit may end after To.
	Visits    []Entry
	Residents int
	// Calls are the times that visits spent in calls, clipped to the excerpt.
	Calls []Absence
}

// Class is an operation at an instance, or a calling tier and its instance at a peer.
type Class struct{ Name, Instance string }

// Entry is one visit. Its times are since the excerpt's From.
type Entry struct {
	Start, End time.Duration
	// Class is a place in [Excerpt.Classes].
	Class int
}

// Absence is a time in which a visit had at least one call out.
type Absence struct {
	Start, End time.Duration
	// Visit is a place in [Excerpt.Visits].
	Visit int
}

// Packed is an encoded [Excerpt]. Most are stored or passed on, and never read.
type Packed []byte

// unit is the resolution of the stored times: the largest power of ten that is at most
// a five-hundredth of the mean visit, and at most 10 µs, which a handover is well above.
func (e *Excerpt) unit() time.Duration {
	var total time.Duration
	for _, v := range e.Visits {
		total += v.End - v.Start
	}
	unit := 10 * time.Microsecond
	for unit > 1 && unit*time.Duration(500*len(e.Visits)) > total {
		unit /= 10
	}
	return unit
}

// Pack appends the excerpt to b, with its times rounded down.
func (e *Excerpt) Pack(b Packed) Packed {
	unit := e.unit()
	b = appendInt(appendInt(appendInt(b, e.From), e.To-e.From), unit)
	b = appendInt(appendText(b, e.Host), len(e.Classes))
	for _, c := range e.Classes {
		b = appendText(appendText(b, c.Name), c.Instance)
	}
	b = appendInt(appendInt(b, len(e.Visits)), e.Residents)
	var previous time.Duration
	for _, v := range e.Visits {
		start := v.Start / unit
		b = appendInt(appendInt(b, start-previous), v.End/unit-start)
		previous = start
		if len(e.Classes) > 1 {
			b = appendInt(b, v.Class)
		}
	}
	b = appendInt(b, len(e.Calls))
	visit := 0
	for _, c := range e.Calls {
		start := c.Start / unit
		b = binary.AppendVarint(b, int64(c.Visit-visit))
		b = appendInt(appendInt(b, start-e.Visits[c.Visit].Start/unit), c.End/unit-start)
		visit = c.Visit
	}
	return b
}

// Unpack decodes the excerpt. Its visits start in order and within it, and its calls
// lie within their visits.
func (p Packed) Unpack() (e Excerpt, err error) {
	err = p.unpackInto(&e)
	return e, err
}

// scratchExcerpts spare the memory of excerpts that are decoded only to be looked at.
var scratchExcerpts = sync.Pool{New: func() any { return new(Excerpt) }}

func (p Packed) check() error {
	e := scratchExcerpts.Get().(*Excerpt)
	defer scratchExcerpts.Put(e)
	return p.unpackInto(e)
}

// header decodes the excerpt as far as its classes, reusing e's memory, and returns the unit of its times.
func (d *decoder) header(e *Excerpt) (unit uint64) {
	*e = Excerpt{Classes: e.Classes[:0], Visits: e.Visits[:0], Calls: e.Calls[:0]}
	e.From, e.To = d.period("the excerpt")
	d.require(e.To-e.From <= maxDuration, "has an excerpt that is too long")
	unit = d.unit()
	e.Host = d.text("a host")
	for range d.uint("the number of classes", maxEntries) {
		e.Classes = append(e.Classes, Class{d.text("a class"), d.text("a class")})
	}
	return unit
}

func (p Packed) unpackInto(e *Excerpt) error {
	d := decoder{rest: p}
	unit := d.header(e)
	most := uint64(maxDuration) / unit
	span := func(field string, limit time.Duration) time.Duration {
		length := time.Duration(unit * d.uint(field, most))
		if length > limit {
			d.require(false, "has "+field+" out of range")
			return 0
		}
		return length
	}
	visits := int(d.uint("the number of visits", maxEntries))
	e.Visits = slices.Grow(e.Visits, visits)[:visits]
	e.Residents = int(d.uint("the number of residents", uint64(len(e.Visits))))
	d.require(len(e.Classes) > 0 || len(e.Visits) == 0, "has visits without a class")
	var start time.Duration
	for i := range e.Visits {
		start += span("the start of a visit", time.Duration(e.To-e.From)-start)
		d.require(i >= e.Residents || start == 0, "has a resident that came later")
		e.Visits[i] = Entry{Start: start, End: start + span("the length of a visit", maxDuration)}
		if len(e.Classes) > 1 {
			e.Visits[i].Class = int(d.uint("the class of a visit", uint64(len(e.Classes)-1)))
		}
	}
	visit := 0
	calls := int(d.uint("the number of calls", maxEntries))
	e.Calls = slices.Grow(e.Calls, calls)
	for range calls {
		visit += int(d.signed("the visit of a call", maxEntries))
		d.require(visit >= 0 && visit < len(e.Visits), "has a call without a visit")
		if d.err != nil {
			break
		}
		v := e.Visits[visit]
		from := v.Start + span("the start of a call", v.End-v.Start)
		e.Calls = append(e.Calls, Absence{from, from + span("the length of a call", v.End-from), visit})
	}
	d.require(len(d.rest) == 0, "has bytes after an excerpt's end")
	return d.err
}

func (d *decoder) period(of string) (from, to int64) {
	from = int64(d.uint("the start of "+of, math.MaxInt64))
	return from, from + int64(d.uint("the length of "+of, uint64(math.MaxInt64-from)))
}
