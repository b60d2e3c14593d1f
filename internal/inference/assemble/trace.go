package assemble

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// none stands for no position in a trace.
	none = -1
	// minIndexed is the size from which a trace finds its spans through a map. It affects
	// only speed: a small trace is searched faster than a map is built.
	minIndexed = 16
)

// trace is the spans of one trace that have come so far.
type trace struct {
	id    span.TraceID
	nodes []node
	index map[span.ID]int
	// compacted takes the place of nodes while all are released.
	compacted []compactNode
	// pending counts the nodes not yet released, and last is the latest end.
	pending int
	last    int64
	// due and position are its key and its place in the assembler's heap.
	due      int64
	position int
}

// node is a span and its place in the tree, as positions in trace.nodes.
type node struct {
	span.Span
	// parent skips the spans of proxies, and via is the nearest span that it skips.
	parent, via int
	// half is the other span with its id. In Zipkin, a client's span and its server's may share one.
	half int
	// owner is the visit that the span is part of: itself, for a visit.
	owner int
	// call is the outermost call that the span is part of.
	call int
	// visitsBelow counts the visits that are its children.
	visitsBelow int
	// answered is true for a call with a visit below it.
	answered bool
	// async is true for a message's visit and all that follows from it.
	async bool
	// entry is the topmost visit at or above it.
	entry int

	// acquired is how long a call waited for its connection.
	acquired time.Duration

	// released is true once the span's records have been returned, and callReleased once the call to it has.
	released, callReleased bool
	// countedAsAnswer is true once callees has counted the visit as the answer to its call.
	countedAsAnswer bool
}

// callAbove returns the call that a span answers, or nil.
func (t *trace) callAbove(n *node) *node {
	if n.parent == none || t.nodes[n.parent].call == none {
		return nil
	}
	return &t.nodes[t.nodes[n.parent].call]
}

func (n *node) namesPeer() bool {
	return n.Stamp.Role == stamp.Call && n.Kind == span.Client && n.Stamp.Peer != ""
}

func (t *trace) find(id span.ID) int {
	if t.index != nil {
		if i, ok := t.index[id]; ok {
			return i
		}
		return none
	}
	for i := range t.nodes {
		if t.nodes[i].ID == id {
			return i
		}
	}
	return none
}

func (t *trace) holds(s *span.Span) bool {
	same := func(i int) bool { return i != none && t.nodes[i].Start == s.Start && t.nodes[i].Kind == s.Kind }
	i := t.find(s.ID)
	return i != none && (same(i) || same(t.nodes[i].half))
}

// parentOf returns the position of a node's parent. The server's half of a shared span is the
// child of the client's, and the parent of all that names it from outside the client's process.
func (t *trace) parentOf(n *node) int {
	if n.half != none && n.Kind == span.Server {
		return n.half
	}
	if n.Parent == 0 {
		return none
	}
	client := t.find(n.Parent)
	if client == none || t.nodes[client].half == none {
		return client
	}
	server := t.nodes[client].half
	if t.nodes[client].Kind == span.Server {
		client, server = server, client
	}
	inProcessOf := func(i int) bool { return n.Tier == t.nodes[i].Tier && n.Instance == t.nodes[i].Instance }
	if inProcessOf(client) && !inProcessOf(server) {
		return client
	}
	return server
}

func areHalves(a, b span.Kind) bool {
	return a == span.Client && b == span.Server || a == span.Server && b == span.Client
}

func (t *trace) add(s span.Span) {
	added := node{Span: s, half: none}
	if i := t.find(s.ID); i != none && t.nodes[i].half == none && areHalves(t.nodes[i].Kind, s.Kind) {
		added.half = i
		t.nodes[i].half = len(t.nodes)
	}
	t.nodes = append(t.nodes, added)
	t.pending++
	t.last = max(t.last, s.End)
	switch {
	case t.index != nil:
		t.indexNode(len(t.nodes) - 1)
	case len(t.nodes) >= minIndexed:
		t.index = make(map[span.ID]int, 2*minIndexed)
		for i := range t.nodes {
			t.indexNode(i)
		}
	}
}

func (t *trace) indexNode(i int) {
	if _, taken := t.index[t.nodes[i].ID]; !taken {
		t.index[t.nodes[i].ID] = i
	}
}

// nextDue is the end of the first pending span, or else when to forget the trace.
func (t *trace) nextDue(retention int64) int64 {
	if t.pending == 0 {
		return t.last + retention
	}
	due := int64(math.MaxInt64)
	for i := range t.nodes {
		if !t.nodes[i].released {
			due = min(due, t.nodes[i].End)
		}
	}
	return due
}

// link builds the tree in linear time. A cycle of parents is cut where it is found.
func (t *trace) link() {
	// Values of node.entry while the tree is built.
	const unplaced, onPath = -2, -3
	for i := range t.nodes {
		n := &t.nodes[i]
		n.parent = t.parentOf(n)
		n.entry = unplaced
		n.visitsBelow = 0
		n.answered = false
	}
	t.markHops()
	var chain []int
	for i := range t.nodes {
		for at := i; at != none && t.nodes[at].entry == unplaced; at = t.nodes[at].parent {
			n := &t.nodes[at]
			n.entry = onPath
			chain = append(chain, at)
			if n.parent != none && t.nodes[n.parent].entry == onPath {
				n.parent = none
			}
		}
		for ; len(chain) > 0; chain = chain[:len(chain)-1] {
			t.place(chain[len(chain)-1])
		}
	}
	t.pairAcquires()
}

// markHops finds the spans of a proxy that goes by its application's name. They name
// no instance, and lie between the application's spans and the network.
func (t *trace) markHops() {
	for i := range t.nodes {
		n := &t.nodes[i]
		if n.parent == none {
			continue
		}
		switch p := &t.nodes[n.parent]; {
		case p.Tier != n.Tier || p.Kind != n.Kind || p.Stamp.Role != n.Stamp.Role:
		case n.Kind == span.Server && n.Stamp.Role == stamp.Visit && p.Instance == "" && n.Instance != "":
			p.Stamp.Role = stamp.Hop
		case n.Kind == span.Client && n.Stamp.Role == stamp.Call && n.Instance == "" && p.Instance != "":
			n.Stamp.Role = stamp.Hop
		}
	}
}

// pairAcquires gives each wait for a connection to its visit's next call to that peer.
func (t *trace) pairAcquires() {
	if !slices.ContainsFunc(t.nodes, func(n node) bool { return n.Stamp.Role == stamp.Acquire }) {
		return
	}
	var order []*node
	for i := range t.nodes {
		if n := &t.nodes[i]; n.Stamp.Role == stamp.Acquire || n.namesPeer() {
			order = append(order, n)
		}
	}
	slices.SortFunc(order, func(a, b *node) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(b.Stamp.Role, a.Stamp.Role))
	})
	type pool struct {
		owner int
		peer  string
	}
	waits := map[pool][]time.Duration{}
	for _, n := range order {
		key := pool{n.owner, n.Stamp.Peer}
		n.acquired = 0
		if n.Stamp.Role == stamp.Acquire {
			waits[key] = append(waits[key], n.Duration())
		} else if len(waits[key]) > 0 {
			n.acquired = waits[key][0]
			waits[key] = waits[key][1:]
		}
	}
}

// place fills in what a node inherits from its parent, which is already placed.
func (t *trace) place(i int) {
	n := &t.nodes[i]
	n.entry = none
	n.owner = none
	n.call = none
	n.via = none
	n.async = false
	if n.parent != none && t.nodes[n.parent].Stamp.Role == stamp.Hop {
		n.via = n.parent
		n.parent = t.nodes[n.via].parent
	}
	if n.parent != none {
		p := &t.nodes[n.parent]
		n.entry = p.entry
		n.owner = p.owner
		n.call = p.call
		n.async = p.async
		if n.Stamp.Role == stamp.Visit {
			n.async = n.async || isMessage(p, n)
			p.visitsBelow++
			if p.call != none {
				t.nodes[p.call].answered = true
			}
		}
	}
	switch n.Stamp.Role {
	case stamp.Visit:
		n.owner = i
		n.call = none
		if n.entry == none {
			n.entry = i
		}
	case stamp.Call:
		n.call = i
	case stamp.Stream:
		n.owner = none
		n.call = none
	case stamp.Inner, stamp.Acquire, stamp.Hop:
	}
}

func isMessage(parent, visit *node) bool {
	return parent.Kind == span.Producer || visit.Kind == span.Consumer
}
