package offline

import (
	"bufio"
	"bytes"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

const (
	// runBytes is how much is sorted in memory. More goes to a temporary file.
	runBytes = 32 << 20
	// mergeBytes is shared by the buffers of the runs while they are merged. The engine
	// runs meanwhile, and gets the rest of the memory that the sorting took.
	mergeBytes = runBytes / 4
	// minBuffer is one page, below which reading a run is mostly system calls.
	minBuffer = 4 << 10
)

// sorter puts byte strings of at least 8 bytes in order, in bounded memory.
type sorter struct {
	limit int
	data  []byte
	index []entry

	file *os.File
	// bounds are the offsets in file at which the runs end.
	bounds []int64
}

// entry locates a string in data. head is its first bytes, which decide most comparisons.
type entry struct {
	head     uint64
	from, to uint32
}

func (s *sorter) add(item []byte) error {
	if len(s.data)+len(item) > s.limit && len(s.index) > 0 {
		if err := s.spill(); err != nil {
			return fmt.Errorf("sorting needs room in the temporary folder (TMPDIR): %w", err)
		}
	}
	if len(s.data)+len(item) > cap(s.data) {
		s.data = slices.Grow(s.data, max(len(item), min(3*len(s.data), s.limit-len(s.data))))
	}
	from := len(s.data)
	s.data = append(s.data, item...)
	s.index = append(s.index, entry{binary.BigEndian.Uint64(item), uint32(from), uint32(len(s.data))})
	return nil
}

func (s *sorter) sort() {
	slices.SortFunc(s.index, func(a, b entry) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return bytes.Compare(s.data[a.from:a.to], s.data[b.from:b.to])
	})
}

// spill appends what is in memory to the file, as one sorted run.
func (s *sorter) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "queuescope-sort-"); err != nil {
			return err
		}
		// Where an open file can be removed, even a killed process leaves nothing.
		_ = os.Remove(s.file.Name())
	}
	s.sort()
	w := bufio.NewWriterSize(s.file, 256<<10)
	for _, e := range s.index {
		// Flush reports the first error.
		_, _ = w.Write(binary.AppendUvarint(w.AvailableBuffer(), uint64(e.to-e.from)))
		_, _ = w.Write(s.data[e.from:e.to])
	}
	if err := w.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.bounds = append(s.bounds, end)
	s.data = s.data[:0]
	s.index = s.index[:0]
	return err
}

// finish ends the adding. If there is a file, it gives the memory back.
func (s *sorter) finish() error {
	if s.file == nil {
		s.sort()
		return nil
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("sorting needs room in the temporary folder (TMPDIR): %w", err)
	}
	s.data = nil
	s.index = nil
	return nil
}

// each visits the strings in order. Each is valid only during its call.
func (s *sorter) each(visit func([]byte) error) error {
	for _, e := range s.index {
		if err := visit(s.data[e.from:e.to]); err != nil {
			return err
		}
	}
	var runs runHeap
	var from int64
	for _, to := range s.bounds {
		r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.file, from, to-from), max(minBuffer, mergeBytes/len(s.bounds)))}
		if err := r.next(); err != nil {
			return err
		}
		runs = append(runs, r)
		from = to
	}
	for heap.Init(&runs); len(runs) > 0; {
		if err := visit(runs[0].item); err != nil {
			return err
		}
		switch err := runs[0].next(); {
		case err == nil:
			heap.Fix(&runs, 0)
		case errors.Is(err, io.EOF):
			heap.Pop(&runs)
		default:
			return err
		}
	}
	return nil
}

func (s *sorter) close() {
	if s.file != nil {
		_ = s.file.Close() // Nothing in it is needed any more.
		_ = os.Remove(s.file.Name())
	}
}

// run reads one sorted stretch of the file.
type run struct {
	in   *bufio.Reader
	item []byte
}

func (r *run) next() error {
	size, err := binary.ReadUvarint(r.in)
	if err != nil {
		return err
	}
	r.item = slices.Grow(r.item[:0], int(size))[:size]
	_, err = io.ReadFull(r.in, r.item)
	return err
}

type runHeap []*run

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(i, j int) bool { return bytes.Compare(h[i].item, h[j].item) < 0 }
func (h runHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runHeap) Push(x any)        { *h = append(*h, x.(*run)) }

func (h *runHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
