package count

import "math/bits"

// node is a span that is being swept, or that may yet have children.
type node struct {
	record
	scope
	// sameKey is the position of an earlier node with the same key, or zero.
	sameKey int32
	// classified says that scope is set, or about to be.
	classified bool
}

// scope is the visit and the call that a span lies in. An end of zero means none.
type scope struct {
	visitEnd, callEnd int64
	// visit is a slot in shared.visits, or zero.
	visit int32
	// unnamed is the call's slot in Instance.unnamed, if it lacks a peer name.
	unnamed int32
}

// spanIndex finds an instance's open and recently ended spans by key, so that a span can
// find its parent. It is an open-addressing hash table because with a map, insertion and
// deletion took most of the sweep's time.
//
// Nodes are appended to one slice, and the slots hold their positions. Nodes with the same
// key, as when a Zipkin client and server share a span id, form a chain from the newest to
// the oldest. Nothing is deleted singly: compact drops the old nodes together, and rehash
// rebuilds the slots.
//
//	slots  [ 0 | 4 | 0 | 2 | 3 | 0 ]     linear probing; 0 is empty
//	nodes  [ - | A | B | C | A ]         nodes[4].sameKey = 1
//	           earlier | latest run
//	                   runStart
//
// Slots and room for a run in every instance would take five times the memory of its
// nodes. So the counter has one full-size table, which the instances use in turn.
// beginSweep copies an instance's nodes into it, and endSweep copies out those that are
// still needed.
type spanIndex struct {
	nodeTable
	// sweeping is true from beginSweep to endSweep, while nodeTable is the counter's. At
	// other times it is the instance's own, and has nodes but no slots.
	sweeping bool
	// runStart is the position of the first node of the latest run.
	runStart int
	// room is the number of insertions before the next compaction.
	room int
	// compactedAt is the time of the last compaction, and compactedLen the nodes that it left.
	compactedAt  int64
	compactedLen int
}

type nodeTable struct {
	// nodes has an unused first element, so that position zero means none.
	nodes []node
	slots []int32 // positions in nodes
}

const (
	// retainedSpans is about how many more spans must start before one that has ended is
	// dropped. More would find the parents of later children, and take more memory in every
	// instance.
	retainedSpans = 128
	// minCompactInterval is the least number of insertions between two compactions. It
	// spreads the cost of a compaction over more spans than that retains.
	minCompactInterval = 2 * retainedSpans
	// maxNodes bounds the table where span time stands still, so that nothing ends.
	maxNodes = 1 << 18
	// maxSameKey bounds the search among spans that share an id, so that a sender which
	// repeats one id cannot make a sweep quadratic.
	maxSameKey = 8
)

func newSpanIndex() spanIndex { return spanIndex{nodeTable: nodeTable{nodes: make([]node, 1)}} }

// slot returns where k is, or else where it belongs.
func (x *spanIndex) slot(k key) *int32 {
	for i := uint(k); ; i++ {
		if s := &x.slots[i&uint(len(x.slots)-1)]; *s == 0 || x.nodes[*s].key == k {
			return s
		}
	}
}

// parent returns the parent of n, or nil if that is not in this instance.
func (x *spanIndex) parent(n *node) *node {
	place := *x.slot(n.parent)
	if place == 0 {
		return nil
	}
	if p := &x.nodes[place]; p.sameKey == 0 && p.start < n.start {
		return p
	}
	return x.latestParent(place, n)
}

// latestParent returns, of the spans that share an id, the last that began before n did.
// One that was swept earlier may have begun later, if n is late.
func (x *spanIndex) latestParent(place int32, n *node) (parent *node) {
	for range maxSameKey {
		p := &x.nodes[place]
		if p != n && (p.start <= n.start || int(place) < x.runStart) && (parent == nil || p.start > parent.start) {
			parent = p
		}
		place = p.sameKey
		if place == 0 {
			break
		}
	}
	return parent
}

// insert adds a run of spans, none of which starts before now unless it is late. It
// returns their nodes, which stay in place until the next call, and calls repeated
// for those that it has already.
func (x *spanIndex) insert(spans *run, now int64, repeated func(*record)) []node {
	if x.room < spans.size {
		x.compact(now)
		x.rehash(spans.size)
	}
	x.runStart = len(x.nodes)
	place := x.runStart
	x.nodes = x.nodes[:place+spans.size]
	for r := range spans.all {
		var sameKey int32
		if r.key != 0 {
			s := x.slot(r.key)
			sameKey = *s
			if sameKey != 0 && x.startsAt(sameKey, r.start) {
				repeated(r)
				continue
			}
			*s = int32(place)
		}
		n := &x.nodes[place]
		n.record = *r
		n.sameKey = sameKey
		n.classified = false
		place++
	}
	x.room -= place - x.runStart
	x.nodes = x.nodes[:place]
	return x.nodes[x.runStart:]
}

// startsAt reports whether a node in the chain from place has that start.
func (x *spanIndex) startsAt(place int32, start int64) bool {
	for i := 0; i < maxSameKey && place != 0; i, place = i+1, x.nodes[place].sameKey {
		if x.nodes[place].start == start {
			return true
		}
	}
	return false
}

// beginSweep moves the nodes into the counter's table, unless they are there already.
func (x *spanIndex) beginSweep(shared *nodeTable) {
	if !x.sweeping {
		x.swapTable(shared)
		x.room = 0
	}
}

// endSweep compacts the nodes and moves them back to the instance's own table. It must
// follow beginSweep before another instance is swept.
func (x *spanIndex) endSweep(shared *nodeTable, now int64) {
	if !x.sweeping {
		return
	}
	x.compact(now)
	if n := len(x.nodes); cap(shared.nodes) < n || cap(shared.nodes) > 4*max(n, retainedSpans) {
		shared.nodes = make([]node, 0, n+n/4)
	}
	x.swapTable(shared)
}

// swapTable copies the nodes into other, and exchanges the two tables.
func (x *spanIndex) swapTable(other *nodeTable) {
	other.nodes = append(other.nodes[:0], x.nodes...)
	x.nodeTable, *other = *other, x.nodeTable
	x.sweeping = !x.sweeping
}

// compact drops the spans that ended long enough before now. It leaves the slots out of date.
func (x *spanIndex) compact(now int64) {
	x.room = max(minCompactInterval, len(x.nodes))
	added := len(x.nodes) - x.compactedLen
	// Fewer spans would give too rough a mean time between them, and more would be kept at every instance.
	if added < retainedSpans/4 {
		return
	}
	// The mean time between spans converts retainedSpans to span time.
	horizon := now - (now-x.compactedAt)/int64(added)*retainedSpans
	live := x.nodes[:1]
	for i := 1; i < len(x.nodes); i++ {
		if x.nodes[i].end >= horizon {
			live = append(live, x.nodes[i])
		}
	}
	if len(live) > maxNodes {
		live = live[:1+copy(live[1:], live[len(live)-maxNodes/2:])]
	}
	x.nodes = live
	x.room = max(minCompactInterval, len(live))
	x.compactedAt = now
	x.compactedLen = len(live)
}

// rehash fills the slots afresh, with room for at least n more nodes.
func (x *spanIndex) rehash(n int) {
	// A load of at most a quarter keeps probes short, at 16 to 32 bytes for each node.
	const slotsPerNode = 4
	x.room = max(x.room, n)
	need := len(x.nodes) + x.room
	slotsFor := func(nodes int) int { return 1 << bits.Len(uint(slotsPerNode*nodes)) }
	// The runs of different instances differ widely, so only a far larger table is freed.
	if cap(x.nodes) < need || cap(x.nodes) > 16*max(need, runSize) || cap(x.slots) < slotsFor(need) {
		x.nodes = append(make([]node, 0, need+need/8), x.nodes...)
		x.slots = make([]int32, slotsFor(cap(x.nodes)))
	}
	x.slots = x.slots[:slotsFor(need)]
	clear(x.slots)
	for i := 1; i < len(x.nodes); i++ {
		if n := &x.nodes[i]; n.key != 0 {
			s := x.slot(n.key)
			n.sameKey = *s
			*s = int32(i)
		}
	}
}
