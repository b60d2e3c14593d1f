package count

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/queuescope/queuescope/internal/span"
)

// record is a span that waits to be swept. It holds no pointers, so buffers of
// them cost the garbage collector nothing.
type record struct {
	start, end int64
	// key and parent are span ids mixed with the trace id. Zero means none.
	key, parent uint64
	weight      float32
	slot        int32 // in shared.kept
	link        int32 // in Instance.links, or noLink or overflowLink
	kind        span.Kind
	localParent bool
	named       bool // it has a peer name, whether or not that has a queue
}

// compare orders records by start. Of two that start together, the one that ends
// first was more likely ahead.
func compare(a, b *record) int {
	if a.start != b.start {
		return cmp.Compare(a.start, b.start)
	}
	if a.end != b.end {
		return cmp.Compare(a.end, b.end)
	}
	return cmp.Compare(a.key, b.key)
}

// backlog is a queue's unswept records, in no order.
type backlog struct {
	records  []record
	earliest int64
}

func (b *backlog) push(r *record) {
	if len(b.records) == 0 || r.start < b.earliest {
		b.earliest = r.start
	}
	b.records = append(b.records, *r)
}

// sorter is scratch space for putting records in order.
type sorter struct {
	due, sorted []record
	bounds      []int32
}

// take removes the records that start before watermark and returns them in
// order. The result is valid until the next call.
func (s *sorter) take(b *backlog, watermark int64) []record {
	if len(b.records) == 0 || b.earliest >= watermark {
		return nil
	}
	first, last := b.earliest, b.earliest
	due, rest := s.due[:0], b.records[:0]
	for i := range b.records {
		r := &b.records[i]
		if r.start < watermark {
			last = max(last, r.start)
			due = append(due, *r)
			continue
		}
		if len(rest) == 0 || r.start < b.earliest {
			b.earliest = r.start
		}
		rest = append(rest, *r)
	}
	// Give back what a burst left behind.
	if cap(rest) > 1024 && cap(rest) > 16*len(b.records) {
		rest = append(make([]record, 0, 2*len(b.records)), rest...)
	}
	s.due, b.records = due, rest
	return s.sort(due, first, last)
}

// sort deals records into about as many buckets by start time, and orders each.
// Arrivals are spread evenly enough for that to take linear time.
func (s *sorter) sort(records []record, first, last int64) []record {
	shift := max(0, bits.Len64(uint64(last-first))-bits.Len(uint(len(records)))-1)
	buckets := int((last-first)>>shift) + 1
	bounds := slices.Grow(s.bounds[:0], buckets)[:buckets]
	sorted := slices.Grow(s.sorted[:0], len(records))[:len(records)]
	s.bounds, s.sorted = bounds, sorted
	clear(bounds)
	for i := range records {
		bounds[(records[i].start-first)>>shift]++
	}
	var total, fullest int32
	for i, n := range bounds {
		bounds[i] = total
		total += n
		fullest = max(fullest, n)
	}
	for i := range records {
		next := &bounds[(records[i].start-first)>>shift]
		sorted[*next] = records[i]
		*next++
	}
	const crowded = 24
	if fullest > crowded {
		var from int32
		for _, to := range bounds {
			if to-from > crowded {
				slices.SortFunc(sorted[from:to], func(a, b record) int { return compare(&a, &b) })
			}
			from = to
		}
	}
	for i := 1; i < len(sorted); i++ {
		if sorted[i-1].start < sorted[i].start {
			continue
		}
		r, j := sorted[i], i
		for ; j > 0 && compare(&sorted[j-1], &r) > 0; j-- {
			sorted[j] = sorted[j-1]
		}
		sorted[j] = r
	}
	return sorted
}
