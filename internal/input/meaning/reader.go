package meaning

import (
	"github.com/queuescope/queuescope/internal/input/span"
)

const (
	// maxRemembered bounds each of a reader's memos, to a few megabytes at most.
	maxRemembered = 4096
	// shapeBits sets the number of shapes that are remembered. A service has some tens.
	shapeBits = 9
	// golden is the multiplier of Fibonacci hashing.
	golden = 0x9e3779b97f4a7c15
)

// Reader gives spans their meaning. For each span, call [Reader.Begin], then
// [Reader.Set] with its attributes, then [Reader.Finish]. It allocates only for a
// scope, name, route or peer that it has not met lately. It is not safe for
// concurrent use.
type Reader struct {
	*Table
	scopes    map[scopeName]*Scope
	shapes    [1 << shapeBits]*shape
	sieves    map[keySet]*Sieve
	peers     map[peerFacts]string
	routes    map[[2]string]string
	processes map[processFacts]Process

	readings [1 << readingBits]*reading
	// seeds counts the seeds of fingerprints so far.
	seeds uint64

	// The rest is about the current span.
	shape *shape
	attrs attributes
	// applied is the rule that gave the role, or else the first that gave a name.
	applied *rule
	// reading is the remembered one that it has, or nil.
	reading *reading
}

// NewReader returns a reader that applies the table.
func (t *Table) NewReader() *Reader {
	return &Reader{
		Table: t, sieves: map[keySet]*Sieve{}, scopes: map[scopeName]*Scope{}, peers: map[peerFacts]string{}, routes: map[[2]string]string{},
		processes: map[processFacts]Process{}, shape: new(shape), attrs: attributes{slots: make([]slot, len(t.keys.names))},
	}
}

// Scope is an instrumentation scope of a service. It may be used with any reader of its table.
type Scope struct {
	rules ruleSet
	// wanted are the keys to read of all its spans.
	wanted keySet
	hash   uint64
	// expected is by kind. Only the reader that made the scope may use it.
	expected [span.Consumer + 1]expectation
}

type scopeName struct {
	service, scope string
	byAddress      bool
}

// Scope returns the named scope of a process.
func (r *Reader) Scope(p *Process, name string) *Scope {
	key := scopeName{scope: name, byAddress: p.byAddress}
	// Services share scopes, and so shapes, unless a rule names them.
	if p.named {
		key.service = span.PlainName(p.Tier)
	}
	return remember(r.scopes, key, func(key scopeName) *Scope {
		s := r.NewScope(key.service, key.scope)
		if key.byAddress {
			s.wanted = localKeys
		}
		return s
	})
}

// NewScope is [Reader.Scope] for a caller that keeps the result itself.
func (t *Table) NewScope(service, name string) *Scope {
	s := &Scope{hash: hashName(name) + uint64(len(service))}
	for kind := range s.expected {
		s.expected[kind].sieve = &passesNone
	}
	for i := range t.rules {
		if t.rules[i].service.matches(service) && t.rules[i].scope.matches(name) {
			s.rules.add(i)
		}
	}
	return s
}

// shape is what is known of the spans with one scope, name and kind.
type shape struct {
	scope *Scope
	name  string
	kind  span.Kind

	// rules are those that match but for their attributes.
	rules ruleSet
	// triggers has a key of each such rule, and always says that one needs none.
	triggers keySet
	always   bool
	wanted   keySet
	sieve    *Sieve
	// operation is the name, cleaned, and method says that it is only an HTTP method.
	operation string
	method    bool

	// The spans of a shape tend to share a peer, so the last one is kept.
	facts peerFacts
	peer  string
}

func (s *shape) is(scope *Scope, name string, kind span.Kind) bool {
	return s != nil && s.scope == scope && s.kind == kind && s.name == name
}

// hashName looks at a few bytes only. Names that collide merely take turns in the cache.
func hashName(name string) uint64 {
	n := len(name)
	if n == 0 {
		return 0
	}
	return uint64(n) | uint64(name[0])<<8 | uint64(name[n/2])<<16 | uint64(name[n*3/4])<<24 | uint64(name[max(0, n-2)])<<32 | uint64(name[n-1])<<40
}

// Begin starts on a span. It returns a sieve for the names of its attributes.
func (r *Reader) Begin(scope *Scope, name string, kind span.Kind, failed bool) *Sieve {
	s := r.findShape(scope, name, kind)
	r.shape = s
	r.attrs.present = 0
	r.attrs.span++
	if failed {
		return remember(r.sieves, s.wanted, r.keys.sieve)
	}
	return s.sieve
}

func (r *Reader) findShape(scope *Scope, name string, kind span.Kind) *shape {
	at := &r.shapes[(scope.hash*31+hashName(name)+uint64(kind)<<48)*golden>>(64-shapeBits)]
	if *at == nil {
		*at = new(shape)
	}
	if !(*at).is(scope, name, kind) {
		r.learn(*at, scope, name, kind)
	}
	return *at
}

var methods = newPattern("GET|POST|PUT|DELETE|PATCH|HEAD|OPTIONS|QUERY|HTTP|HTTP GET|HTTP POST|HTTP PUT|HTTP DELETE|HTTP PATCH|HTTP HEAD|HTTP OPTIONS")

func (r *Reader) learn(s *shape, scope *Scope, name string, kind span.Kind) {
	*s = shape{scope: scope, name: name, kind: kind, wanted: scope.wanted | StampKey.bit() | JaegerKey.bit(), operation: span.Clean(name)}
	calls := kind == span.Client || kind == span.Producer
	serves := kind == span.Server || kind == span.Consumer || kind == span.Unspecified
	for i := range scope.rules.all() {
		if c := &r.rules[i]; c.kinds>>kind&1 != 0 && c.span.matches(name) {
			s.rules.add(i)
			s.wanted |= c.needs
			s.triggers |= c.needs
			s.always = s.always || c.needs == 0
			calls = calls || c.role == span.Call || c.role == span.Acquire
			serves = serves || c.role == span.Request
		}
	}
	if kind == span.Server || kind == span.Client {
		s.wanted |= envoyKeys
	}
	if calls {
		s.wanted |= outcomeKeys | r.peerKeys
	}
	if serves {
		s.wanted |= outcomeKeys | queuedKeys
		s.method = methods.matches(name)
		if s.method {
			s.wanted |= httpRoute.bit()
		}
	}
	// Two common attributes would pass for error.type, so it is read only of spans that failed.
	s.sieve = remember(r.sieves, s.wanted, r.keys.sieve)
	s.wanted |= errorType.bit()
}

// Set gives the current span an attribute. Leave out those whose text is empty.
func (r *Reader) Set(k Key, v Value) {
	r.attrs.slots[k] = slot{v, r.attrs.span}
	r.attrs.present |= k.bit() & r.shape.wanted
}

// Has reports whether the current span has been given an attribute with a fixed key.
func (r *Reader) Has(k Key) bool { return r.attrs.present&k.bit() != 0 }

// Status is a span's status.
type Status struct {
	Error   bool
	Message string
}

// Finish fills in raw's Meaning, Operation, Peer, Database and Envoy. It needs raw's Start.
func (r *Reader) Finish(status Status, raw *span.Raw) {
	s, a := r.shape, &r.attrs
	raw.Meaning, raw.Operation, raw.Peer, raw.Database = span.Meaning{}, "", "", false
	r.applied, r.reading = nil, nil
	if s.always || a.present&s.triggers != 0 {
		r.applyRules(raw)
	}
	if status.Error || a.present&outcomeKeys != 0 {
		code, _ := a.first(httpKeys)
		n, _ := code.integer()
		raw.Outcome = a.outcome(n, status)
		if n == 101 && raw.Role == span.ByKind {
			raw.Role, r.applied = span.Stream, &switchedProtocols
		}
	}
	raw.Envoy = a.present&envoyKeys != 0 && r.isEnvoy()
	if header, ok := a.first(queuedKeys); ok {
		raw.QueuedAt = queuedAt(header, raw.Start)
	}
	if raw.Operation == "" {
		raw.Operation = s.operation
		if route, ok := a.first(httpRoute.bit()); ok && s.method {
			raw.Operation = remember(r.routes, [2]string{s.operation, route.Text}, routed)
		}
	}
	if !hasPeer(raw.Role, s.kind) {
		raw.Peer = ""
		return
	}
	if raw.Peer == "" {
		raw.Peer = r.peerKey()
		// The wait for a pool may name less of its database than the queries do.
		if raw.Role == span.Acquire && s.facts.address == "" && systemKeys&s.facts.key.bit() != 0 {
			raw.Peer = ""
		}
	}
	raw.Database = raw.Peer != "" && a.isPooled()
}

func hasPeer(role span.Role, kind span.Kind) bool {
	return role == span.Call || role == span.Acquire || role == span.ByKind && (kind == span.Client || kind == span.Producer)
}

// applyRules takes each of role, peer and operation from the first matching rule that sets it.
func (r *Reader) applyRules(raw *span.Raw) {
	for i := range r.shape.rules.all() {
		c := &r.rules[i]
		if !c.holds(&r.attrs) {
			continue
		}
		if r.applied == nil {
			r.applied = c
		}
		if raw.Role == span.ByKind && c.role != span.ByKind {
			raw.Role, r.applied = c.role, c
		}
		if raw.Peer == "" {
			raw.Peer = c.peer
		}
		if raw.Operation == "" {
			raw.Operation = c.operation
		}
	}
}

// MayHaveRole reports whether a rule may give a role to the scope's spans with that name and kind.
func (t *Table) MayHaveRole(scope *Scope, name string, kind span.Kind) bool {
	for i := range scope.rules.all() {
		if c := &t.rules[i]; c.role != span.ByKind && c.kinds>>kind&1 != 0 && c.span.matches(name) {
			return true
		}
	}
	return false
}

// Rule names the rule that was applied to the last span, if any.
func (r *Reader) Rule() string {
	applied := r.applied
	if r.reading != nil {
		applied = r.reading.applied
	}
	if applied == nil {
		return ""
	}
	return applied.name
}

func routed(methodAndRoute [2]string) string {
	return span.Clean(methodAndRoute[0] + " " + methodAndRoute[1])
}

// remember returns work(key), which it works out only if the memo lacks it. A full memo starts afresh.
func remember[K comparable, V any](memo map[K]V, key K, work func(K) V) V {
	v, ok := memo[key]
	if !ok {
		if len(memo) >= maxRemembered {
			clear(memo)
		}
		v = work(key)
		memo[key] = v
	}
	return v
}
