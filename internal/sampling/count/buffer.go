package count

import (
	"cmp"
	"iter"
	"math"
	"slices"
)

// spanBuffer holds a queue's unswept records. They lie in blocks, so that a large buffer
// is never copied to grow and can be swept in pieces that fit the CPU's cache.
//
// Records are in the order in which they came. Each block knows its earliest start, which
// is enough to cut them into runs without sorting them: once some blocks have been taken,
// every record that starts before the next block's earliest is among them.
type spanBuffer struct {
	full []block
	tail block
}

type block struct {
	records  []record
	earliest int64
}

const (
	// A buffer's first blocks are small, so that a queue at a few hundred spans a second leaves little
	// of its last one unused. The rest are large, so that the processor fetches records ahead of their use.
	smallBlock  = 64
	smallBlocks = 32
	largeBlock  = 512
	// runSize is about how many records are swept at once. Longer runs spread the radix
	// sort's fixed cost over more events, and shorter ones stay in the CPU's cache.
	runSize = 1024
)

func (b *spanBuffer) empty() bool { return len(b.full) == 0 && b.tail.records == nil }

func (b *spanBuffer) push(r *record, pool *blockPool) {
	b.reserve(pool)
	*b.extend(r.start) = *r
}

// reserve makes room for one call of extend. They are apart so that both are inlined.
func (b *spanBuffer) reserve(pool *blockPool) {
	if len(b.tail.records) == cap(b.tail.records) {
		b.nextBlock(pool)
	}
}

// extend returns the place for a record with that start, which holds an old one.
func (b *spanBuffer) extend(start int64) *record {
	n := len(b.tail.records)
	b.tail.earliest = min(b.tail.earliest, start)
	b.tail.records = b.tail.records[:n+1]
	return &b.tail.records[n]
}

//go:noinline
func (b *spanBuffer) nextBlock(pool *blockPool) {
	if b.tail.records != nil {
		b.full = append(b.full, b.tail)
	}
	if len(b.full) < smallBlocks {
		b.tail = block{pool.small.get(smallBlock), math.MaxInt64}
	} else {
		b.tail = block{pool.large.get(largeBlock), math.MaxInt64}
	}
}

// run is the records of some blocks that start before a bound. They are read where they lie,
// so that fetching them from memory overlaps with the work on them.
type run struct {
	blocks [][]record
	bound  int64
	// size is the number of records in the blocks, and first the earliest start among them.
	size  int
	first int64
	// last is the latest start before the bound, and later are the records from it on. [run.all] finds both.
	last  int64
	later []record
}

// all yields the records in no order. It must be called once, and run to its end.
func (r *run) all(yield func(*record) bool) {
	bound, last := r.bound, r.first
	for _, records := range r.blocks {
		for i := range records {
			if rec := &records[i]; rec.start < bound {
				last = max(last, rec.start)
				yield(rec)
			} else {
				r.later = append(r.later, *rec)
			}
		}
	}
	r.last = last
}

// take removes the records that start before watermark, and yields them in runs, each of
// which starts after the one before. The loop over them must run to its end, and neither
// push to b nor take from another buffer.
func (sh *shared) take(b *spanBuffer, watermark int64) iter.Seq[*run] {
	return func(yield func(*run) bool) {
		due := b.takeBlocks(sh.dueBlocks[:0], watermark)
		sh.dueBlocks = due
		r := &sh.taken
		for len(due) > 0 {
			sh.rest, r.later = r.later, sh.rest[:0]
			r.blocks = append(r.blocks[:0], sh.rest)
			r.size, r.first = len(sh.rest), due[0].earliest
			// Taking at least as many as are left over keeps shuffled input linear.
			for want := r.size + max(r.size, runSize); len(due) > 0 && (r.size < want || due[0].earliest == r.first); due = due[1:] {
				r.blocks = append(r.blocks, due[0].records)
				r.size += len(due[0].records)
			}
			r.bound = watermark
			if len(due) > 0 {
				r.bound = due[0].earliest
			}
			yield(r)
			sh.buffered -= r.size - len(r.later)
			for _, records := range r.blocks[1:] {
				sh.pool.put(records)
			}
			clear(r.blocks)
		}
		for i := range r.later {
			b.push(&r.later[i], &sh.pool)
		}
		r.later = r.later[:0]
		clear(sh.dueBlocks)
	}
}

// takeBlocks moves the blocks that begin before watermark to due, earliest first.
func (b *spanBuffer) takeBlocks(due []block, watermark int64) []block {
	b.full = slices.DeleteFunc(b.full, func(k block) bool {
		if k.earliest < watermark {
			due = append(due, k)
		}
		return k.earliest < watermark
	})
	if b.tail.records != nil && b.tail.earliest < watermark {
		due = append(due, b.tail)
		b.tail = block{}
	}
	slices.SortFunc(due, func(a, b block) int { return cmp.Compare(a.earliest, b.earliest) })
	return due
}

// blockPool keeps empty blocks for reuse.
type blockPool struct{ small, large spareBlocks }

func (p *blockPool) put(records []record) {
	if cap(records) == smallBlock {
		p.small.spare = append(p.small.spare, records[:0])
	} else {
		p.large.spare = append(p.large.spare, records[:0])
	}
}

func (p *blockPool) trim() {
	p.small.trim()
	p.large.trim()
}

type spareBlocks struct {
	spare [][]record
	// unused is the fewest that have been spare in the last age calls to trim.
	unused, age int
}

func (p *spareBlocks) get(size int) []record {
	n := len(p.spare) - 1
	if n < 0 {
		return make([]record, 0, size)
	}
	records := p.spare[n]
	p.spare[n] = nil
	p.spare = p.spare[:n]
	p.unused = min(p.unused, n)
	return records
}

// trim frees, once in an interval of calls, the blocks that stayed spare throughout it.
func (p *spareBlocks) trim() {
	const interval = 256
	p.age++
	if p.age == interval {
		p.spare = slices.Delete(p.spare, 0, p.unused)
		p.unused = len(p.spare)
		p.age = 0
	}
}
