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

// sorter is scratch space for putting records in order.
type sorter struct {
	sorted []record
	bounds []int32
}

// split returns the records that start before bound, in order and valid until the
// next call, and the rest, which it moves to the front of records.
func (s *sorter) split(records []record, bound int64) (run, rest []record) {
	first, last := bound, int64(0)
	for i := range records {
		first, last = min(first, records[i].start), max(last, records[i].start)
	}
	if first == bound {
		return nil, records
	}
	last, n := min(last, bound), len(records)
	// Records are dealt into about as many buckets by start time. Arrivals are
	// spread evenly enough for that to leave them nearly sorted.
	shift := uint(max(0, bits.Len64(uint64(last-first))-bits.Len(uint(n))-1)) & 63
	buckets := int((last-first)>>shift) + 1
	s.bounds = slices.Grow(s.bounds[:0], buckets)[:buckets]
	s.sorted = slices.Grow(s.sorted[:0], n)[:n]
	bounds, run, rest := s.bounds, s.sorted, records[:0]
	clear(bounds)
	for i := range records {
		if start := records[i].start; start < bound {
			bounds[(start-first)>>shift]++
		}
	}
	var total, fullest int32
	for i, n := range bounds {
		bounds[i] = total
		total += n
		fullest = max(fullest, n)
	}
	for i := range records {
		if r := &records[i]; r.start < bound {
			next := &bounds[(r.start-first)>>shift]
			run[*next] = *r
			*next++
		} else {
			rest = append(rest, *r)
		}
	}
	const crowded = 24
	if fullest > crowded {
		var from int32
		for _, to := range bounds {
			if to-from > crowded {
				slices.SortFunc(run[from:to], func(a, b record) int { return compare(&a, &b) })
			}
			from = to
		}
	}
	insertionSort(run[:total])
	return run[:total], rest
}

func insertionSort(records []record) {
	for i := 1; i < len(records); i++ {
		if records[i-1].start < records[i].start {
			continue
		}
		r, j := records[i], i
		for ; j > 0 && compare(&records[j-1], &r) > 0; j-- {
			records[j] = records[j-1]
		}
		records[j] = r
	}
}
