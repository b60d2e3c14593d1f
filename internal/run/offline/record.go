package offline

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/queuescope/queuescope/internal/input/span"
)

// Record is what is kept of a span in a file.
type Record struct {
	span.Raw
	span.Process

	// stamp is encoded, and empty unless a sampler had already kept the span.
	stamp string
}

// Flags that share a byte with the kind.
const (
	localParent = 0x80
	database    = 0x40
	envoy       = 0x20
)

// append writes r so that byte order is start order, and so that copies of a
// span lie side by side. The rest breaks ties, whatever the order of the input.
func (r *Record) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(r.Start))
	b = append(b, r.Trace[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(r.ID))
	b = appendText(appendText(b, r.Tier), r.Instance)
	b = binary.BigEndian.AppendUint64(b, uint64(r.Parent))
	flags := byte(r.Kind)
	if r.LocalParent {
		flags |= localParent
	}
	if r.Database {
		flags |= database
	}
	if r.Envoy {
		flags |= envoy
	}
	b = binary.AppendUvarint(append(b, flags, byte(r.Role), byte(r.Outcome)), uint64(r.End-r.Start))
	b = binary.AppendUvarint(appendText(b, r.Host), uint64(r.QueuedAt))
	b = binary.AppendUvarint(b, uint64(len(r.Links)))
	for _, link := range r.Links {
		b = binary.BigEndian.AppendUint64(append(b, link.Trace[:]...), uint64(link.ID))
	}
	b = binary.AppendUvarint(b, bits.ReverseBytes64(math.Float64bits(r.JaegerShare)))
	return appendText(appendText(appendText(appendText(b, r.Operation), r.Peer), r.TraceState), r.stamp)
}

func appendText(b []byte, text string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// sameSpan reports whether two records are copies of one span. The process
// counts, because in Zipkin's model a client and its server share an id.
func (r *Record) sameSpan(o *Record) bool {
	return r.ID == o.ID && r.Start == o.Start && r.Trace == o.Trace && r.Tier == o.Tier && r.Instance == o.Instance
}

// maxNames bounds the strings that a decoder remembers.
const maxNames = 1 << 14

// decoder reads what [Record.append] wrote.
type decoder struct {
	rest []byte
	// names saves a copy of each name for each span.
	names map[string]string
}

func (d *decoder) decode(b []byte, r *Record) {
	d.rest = b
	r.Start = int64(binary.BigEndian.Uint64(d.bytes(8)))
	r.Trace = span.TraceID(d.bytes(len(r.Trace)))
	r.ID = span.ID(binary.BigEndian.Uint64(d.bytes(8)))
	r.Tier = d.name()
	r.Instance = d.name()
	r.Parent = span.ID(binary.BigEndian.Uint64(d.bytes(8)))
	flags := d.bytes(1)[0]
	r.Kind = span.Kind(flags &^ (localParent | database | envoy))
	r.LocalParent = flags&localParent != 0
	r.Database = flags&database != 0
	r.Envoy = flags&envoy != 0
	r.Role = span.Role(d.bytes(1)[0])
	r.Outcome = span.Outcome(d.bytes(1)[0])
	r.End = r.Start + int64(d.uint())
	r.Host = d.name()
	r.QueuedAt = int64(d.uint())
	r.Links = r.Links[:0]
	for range d.uint() {
		trace := span.TraceID(d.bytes(len(r.Trace)))
		r.Links = append(r.Links, span.Link{Trace: trace, ID: span.ID(binary.BigEndian.Uint64(d.bytes(8)))})
	}
	r.JaegerShare = math.Float64frombits(bits.ReverseBytes64(d.uint()))
	r.Operation = d.name()
	r.Peer = d.name()
	r.TraceState = d.name()
	r.stamp = string(d.bytes(int(d.uint())))
}

func (d *decoder) bytes(n int) (b []byte) {
	b = d.rest[:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) uint() uint64 {
	v, n := binary.Uvarint(d.rest)
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) name() string {
	b := d.bytes(int(d.uint()))
	name, ok := d.names[string(b)]
	if !ok {
		if d.names == nil || len(d.names) == maxNames {
			d.names = map[string]string{}
		}
		name = string(b)
		d.names[name] = name
	}
	return name
}
