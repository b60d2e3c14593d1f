package count

import "math/bits"

// node is what a swept span passes on to its children.
type node struct {
	key        uint64
	start, end int64
	scope
	// waiting is 1 + the span's place among those that start together, until it
	// has been classified.
	waiting int32
}

// scope is the visit and the call that a span lies in. An end of zero means none.
type scope struct {
	visit             ticket
	visitEnd, callEnd int64
	// unnamed is the call's number in Instance.unnamed, if it lacks a peer name.
	unnamed uint32
}

// family finds an instance's open and recently ended spans by key. It is an
// open-addressing table because with a map, insertion and deletion took most of
// the sweep's time.
type family struct {
	nodes []node
	slots []int32 // 1 + index in nodes
	shift int
	// room is the number of insertions before the next clearing out.
	room int
}

const (
	// afterlife is the least number of spans by which a span outlives its end here.
	afterlife = 128
	// generation is the least number of spans between two clearings out.
	generation = 4 * afterlife
)

// maxNodes bounds the table where span time stands still, so that nothing ends.
const maxNodes = 1 << 18

// slot returns where key is, or else where it belongs.
func (f *family) slot(key uint64) *int32 {
	for i := key * 0x9e3779b97f4a7c15 >> f.shift; ; i = (i + 1) & uint64(len(f.slots)-1) {
		if s := &f.slots[i]; *s == 0 || f.nodes[*s-1].key == key {
			return s
		}
	}
}

func (f *family) find(key uint64) *node {
	if key == 0 {
		return nil
	}
	if s := *f.slot(key); s != 0 {
		return &f.nodes[s-1]
	}
	return nil
}

// insert adds r and returns its node, or nil if r is a repeat. Room must have
// been reserved, and nodes stay in place until the next reserve.
func (f *family) insert(r *record) *node {
	if r.key != 0 {
		s := f.slot(r.key)
		if *s != 0 && f.nodes[*s-1].start == r.start {
			return nil
		}
		*s = int32(len(f.nodes) + 1)
	}
	f.nodes = f.nodes[:len(f.nodes)+1]
	n := &f.nodes[len(f.nodes)-1]
	n.key, n.start, n.end, n.scope, n.waiting = r.key, r.start, r.end, scope{}, 0
	return n
}

// reserve makes room for n spans that start at now.
func (f *family) reserve(n int, now int64) {
	if f.room < n {
		f.clearOut(n, now)
	}
	f.room -= n
}

func (f *family) clearOut(n int, now int64) {
	// A quiet instance's table starts small, and grows before it drops anything.
	f.room = max(n, 8, len(f.nodes))
	if len(f.nodes) >= generation {
		live, open, horizon := f.nodes[:0], 0, f.nodes[len(f.nodes)-afterlife].start
		for i := range f.nodes {
			if end := f.nodes[i].end; end >= horizon {
				live = append(live, f.nodes[i])
				if end >= now {
					open++
				}
			}
		}
		if len(live) > maxNodes {
			live, open = live[:copy(live, live[len(live)-maxNodes/2:])], maxNodes/2
		}
		f.nodes, f.room = live, max(n, generation, open)
	}
	need := len(f.nodes) + f.room
	if cap(f.nodes) < need || cap(f.nodes) > 8*need {
		f.nodes = append(make([]node, 0, need+need/8), f.nodes...)
		size := bits.Len(uint(5 * cap(f.nodes)))
		f.slots, f.shift = make([]int32, 1<<size), 64-size
	}
	clear(f.slots)
	for i := range f.nodes {
		if key := f.nodes[i].key; key != 0 {
			*f.slot(key) = int32(i + 1)
		}
	}
}
