package meaning

import (
	"math"
	"math/bits"
	"strconv"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Key stands for the name of a span attribute that a [Reader] wants. Zero is none.
type Key uint16

// The attributes that the reader itself interprets. Where several say the same,
// they stand in order of preference, the current semantic conventions first.
const (
	_ Key = iota
	dbSystemName
	dbSystem
	messagingSystem

	serverAddress
	netPeerName
	peerHostname
	httpHost
	netPeerIP
	peerIPv4

	serverPort
	netPeerPort
	peerPort

	httpResponseStatus
	httpStatus
	grpcStatus
	rpcResponseStatus
	errorType

	requestStart
	requestStartOld
	queueStart
	queueStartOld

	httpRoute
	component
	nodeID
	localAddress
	localAddressOld

	// StampKey and JaegerKey are of the attributes that a sampler leaves. They pass every sieve.
	StampKey
	JaegerKey
	fixedKeys
)

var keyNames = [fixedKeys]string{
	dbSystemName: "db.system.name", dbSystem: "db.system", messagingSystem: "messaging.system",

	serverAddress: "server.address", netPeerName: "net.peer.name", peerHostname: "peer.hostname",
	httpHost: "http.host", netPeerIP: "net.peer.ip", peerIPv4: "peer.ipv4",
	serverPort: "server.port", netPeerPort: "net.peer.port", peerPort: "peer.port",

	httpResponseStatus: "http.response.status_code", httpStatus: "http.status_code",
	grpcStatus: "rpc.grpc.status_code", rpcResponseStatus: "rpc.response.status_code", errorType: "error.type",

	// Older instrumentation writes a header's dashes as underscores.
	requestStart: "http.request.header.x-request-start", requestStartOld: "http.request.header.x_request_start",
	queueStart: "http.request.header.x-queue-start", queueStartOld: "http.request.header.x_queue_start",

	httpRoute: "http.route", StampKey: stamp.Attribute, JaegerKey: "sampler.type",
	// Envoy puts the first two on its spans, and the Zipkin receiver one of the others.
	component: "component", nodeID: NodeAttribute, localAddress: "network.local.address", localAddressOld: "net.host.ip",
}

// keySet holds keys below 64 exactly. The rest share its last bit.
type keySet uint64

func (k Key) bit() keySet { return 1 << min(k, 63) }

const (
	databaseKeys = keySet(1<<dbSystemName | 1<<dbSystem)
	systemKeys   = databaseKeys | 1<<messagingSystem
	addressKeys  = keySet(1<<serverPort - 1<<serverAddress)
	portKeys     = keySet(1<<httpResponseStatus - 1<<serverPort)
	httpKeys     = keySet(1<<httpResponseStatus | 1<<httpStatus)
	grpcKeys     = keySet(1<<grpcStatus | 1<<rpcResponseStatus)
	outcomeKeys  = httpKeys | grpcKeys
	localKeys    = keySet(1<<localAddress | 1<<localAddressOld)
	envoyKeys    = keySet(1<<component | 1<<nodeID)
	queuedKeys   = keySet(1<<httpRoute - 1<<requestStart)
)

// Value is an attribute's value: Text, or Number where that is empty.
type Value struct {
	Text   string
	Number int64
}

// Float returns a number as a value. Jaeger's JSON has no other kind of number.
func Float(x float64) Value {
	if n := int64(x); float64(n) == x {
		return Value{Number: n}
	}
	return Value{Text: strconv.FormatFloat(x, 'f', -1, 64)}
}

func (v Value) String() string {
	if v.Text != "" {
		return v.Text
	}
	return strconv.FormatInt(v.Number, 10)
}

// integer also reads a number that is written as text, as all of Zipkin's are.
func (v Value) integer() (n int64, ok bool) {
	const mostDigits = 18
	if v.Text == "" {
		return v.Number, true
	}
	for _, digit := range []byte(v.Text) {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = 10*n + int64(digit-'0')
	}
	return n, len(v.Text) <= mostDigits
}

// attributes are the wanted ones of the span that is being read.
type attributes struct {
	present keySet
	// slots is indexed by key. Only those of the current span are valid, so none is ever cleared.
	slots []slot
	span  uint64
}

type slot struct {
	Value
	span uint64
}

func (a *attributes) get(k Key) (Value, bool) { return a.slots[k].Value, a.slots[k].span == a.span }

// first returns the most preferred of some fixed keys that is present.
func (a *attributes) first(of keySet) (Value, bool) {
	of &= a.present
	if of != 0 {
		return a.slots[bits.TrailingZeros64(uint64(of))].Value, true
	}
	return Value{}, false
}

// keyIndex finds keys by name. The SDK asks it about every attribute of every
// span, and a map would take longer to hash a name than this takes in all.
type keyIndex struct {
	names []string
	// few repeats the first names, in an array that needs no check of bounds.
	few [Several + 1]string
	// heads has the first key with each hash, and next the one after each key.
	heads [1024]Key
	next  []Key
}

func hashKey(name string) int {
	n := len(name)
	return (n*97 + int(name[n-1])*31 + int(name[n/2])) % len(keyIndex{}.heads)
}

func (x *keyIndex) find(name string) Key {
	if name == "" {
		return 0
	}
	k := x.heads[hashKey(name)]
	for k != 0 && x.names[k] != name {
		k = x.next[k]
	}
	return k
}

func (x *keyIndex) add(name string) Key {
	if len(x.names) == 0 {
		x.names, x.next = []string{""}, []Key{0}
	}
	k := x.find(name)
	if k == 0 && name != "" {
		k = Key(len(x.names))
		x.names, x.next = append(x.names, name), append(x.next, x.heads[hashKey(name)])
		x.heads[hashKey(name)] = k
		if k < Several {
			x.few[k] = name
		}
	}
	return k
}

// Sieve finds the attributes that matter for one shape of span. The length and the
// first and last letters of a name rule out most, and leave a single key to compare for the rest.
type Sieve struct {
	// Lengths has a bit for the length, modulo 64, of each name that has a candidate.
	Lengths    uint64
	wanted     keySet
	names      *[Several + 1]string
	candidates [sieveSize]uint8
}

const sieveSize = 2048

func placeInSieve(name string) uint {
	return (uint(len(name))*32 + uint(name[len(name)-1]) + uint(name[0])*8) % sieveSize
}

// Several is the candidate of an attribute that could have any of several keys. [Table.Key] says which.
const Several = math.MaxUint8

// Candidate returns the only key that an attribute can have, or [Several].
// Zero means that the attribute does not matter.
func (s *Sieve) Candidate(name string) Key {
	if name == "" {
		return 0
	}
	return Key(s.candidates[placeInSieve(name)])
}

// Passes reports whether an attribute has a candidate.
func (s *Sieve) Passes(name string) bool { return name != "" && s.candidates[placeInSieve(name)] != 0 }

// Is reports whether an attribute is its candidate.
func (s *Sieve) Is(name string, candidate Key) bool { return s.names[uint8(candidate)] == name }

func (x *keyIndex) sieve(wanted keySet) *Sieve {
	s := &Sieve{wanted: wanted, names: &x.few}
	for k, name := range x.names {
		if k == 0 || wanted&Key(k).bit() == 0 {
			continue
		}
		s.Lengths |= 1 << (len(name) % 64)
		if at := &s.candidates[placeInSieve(name)]; *at == 0 {
			*at = uint8(min(k, Several))
		} else {
			*at = Several
		}
	}
	return s
}
