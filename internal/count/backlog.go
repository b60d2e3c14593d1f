package count

import (
	"cmp"
	"iter"
	"slices"
)

// backlog is a queue's unswept records. They lie in small blocks, so that a large
// backlog is never copied to grow and can be swept a cacheful at a time.
type backlog struct{ blocks []block }

type block struct {
	records  []record
	earliest int64
}

const (
	blockSize = 64
	// runSize is about how many records are sorted and swept at once.
	runSize = 1024
)

func (b *backlog) push(r *record, pool *blockPool) { *b.extend(r.start, pool) = *r }

// extend returns the place for a record with that start, which holds an old one.
func (b *backlog) extend(start int64, pool *blockPool) *record {
	if n := len(b.blocks); n == 0 || len(b.blocks[n-1].records) == blockSize {
		b.blocks = append(b.blocks, block{pool.get(), start})
	}
	last := &b.blocks[len(b.blocks)-1]
	last.earliest = min(last.earliest, start)
	last.records = last.records[:len(last.records)+1]
	return &last.records[len(last.records)-1]
}

// take removes the records that start before watermark, and yields them in order,
// in runs that never part those that start together. The loop over it must run to
// its end, and neither push to b nor take from another backlog.
func (sh *shared) take(b *backlog, watermark int64) iter.Seq[[]record] {
	return func(yield func([]record) bool) {
		due := b.takeBlocks(sh.dueBlocks[:0], watermark)
		sh.dueBlocks = due
		rest := sh.rest[:0]
		for len(due) > 0 {
			// Taking at least as many as are left over keeps shuffled input linear.
			for want := len(rest) + max(len(rest), runSize); len(due) > 0 && len(rest) < want; due = due[1:] {
				rest = append(rest, due[0].records...)
				sh.pool.put(due[0].records)
			}
			bound := watermark
			if len(due) > 0 {
				bound = due[0].earliest
			}
			var run []record
			run, rest = sh.sorter.split(rest, bound)
			sh.buffered -= len(run)
			yield(run)
		}
		for i := range rest {
			b.push(&rest[i], &sh.pool)
		}
		clear(sh.dueBlocks)
		sh.rest = rest
	}
}

// takeBlocks moves the blocks that begin before watermark to due, earliest first.
func (b *backlog) takeBlocks(due []block, watermark int64) []block {
	b.blocks = slices.DeleteFunc(b.blocks, func(k block) bool {
		if k.earliest < watermark {
			due = append(due, k)
		}
		return k.earliest < watermark
	})
	slices.SortFunc(due, func(a, b block) int { return cmp.Compare(a.earliest, b.earliest) })
	return due
}

// blockPool keeps empty blocks for reuse.
type blockPool struct {
	spare [][]record
	// unused is the fewest that have been spare in the last age calls to trim.
	unused, age int
}

func (p *blockPool) get() []record {
	n := len(p.spare) - 1
	if n < 0 {
		return make([]record, 0, blockSize)
	}
	records := p.spare[n]
	p.spare[n] = nil
	p.spare, p.unused = p.spare[:n], min(p.unused, n)
	return records
}

func (p *blockPool) put(records []record) { p.spare = append(p.spare, records[:0]) }

// trim now and then gives back what a burst left behind.
func (p *blockPool) trim() {
	const interval = 256
	if p.age++; p.age == interval {
		p.spare = slices.Delete(p.spare, 0, p.unused)
		p.unused, p.age = len(p.spare), 0
	}
}
