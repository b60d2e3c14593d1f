package count

import (
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/stamp"
)

// level is a number of requests present, with a histogram of its recent past.
type level struct {
	n int
	// since is when n was last accounted for.
	since int64
	// lastExit is when n last fell, or zero.
	lastExit int64
	turns    uint32
	// cells is indexed by n, and is zero outside low..high.
	cells     []cell
	low, high int
	watchers  []*watcher
}

type cell struct {
	time  int64
	exits uint64
}

func newLevel() level { return level{cells: make([]cell, 1, 4)} }

func (l *level) nextTurn() uint32 {
	l.turns++
	return l.turns
}

// enter adds a request and returns its turn.
func (l *level) enter(now int64) uint32 {
	l.cells[l.n].time += now - l.since
	l.since = now
	l.n++
	if l.n > l.high {
		l.high = l.n
		if l.n == len(l.cells) {
			l.cells = append(l.cells, cell{})
		}
	}
	for _, w := range l.watchers {
		w.note(now, l.n-1, false)
	}
	return l.nextTurn()
}

// leave removes the request with that turn.
func (l *level) leave(now int64, turn uint32) {
	c := &l.cells[l.n]
	c.time += now - l.since
	c.exits++
	l.since, l.lastExit = now, now
	l.n--
	l.low = min(l.low, l.n)
	for _, w := range l.watchers {
		w.note(now, l.n-1, earlier(turn, w.turn))
	}
}

// watch starts w on the path of the request that has just entered.
func (l *level) watch(w *watcher, turn uint32) *watcher {
	idle := time.Duration(-1)
	if l.lastExit != 0 {
		idle = time.Duration(l.since - l.lastExit)
	}
	*w = watcher{
		start: l.since, turn: turn, found: l.n - 1, ahead: int32(l.n - 1), idle: idle,
		watching: true, stride: 1, recent: w.recent[:0], older: w.older[:0],
	}
	l.watchers = append(l.watchers, w)
	return w
}

func (l *level) unwatch(w *watcher) {
	if w.watching {
		w.watching = false
		i := slices.Index(l.watchers, w)
		l.watchers = slices.Delete(l.watchers, i, i+1)
	}
}

// histogram returns the time at each level from the last restart to now.
func (l *level) histogram(now int64) stamp.Levels {
	l.cells[l.n].time += now - l.since
	l.since = now
	first, cells := l.low, l.cells[l.low:l.high+1]
	for len(cells) > 1 && cells[0] == (cell{}) {
		first, cells = first+1, cells[1:]
	}
	for len(cells) > 1 && cells[len(cells)-1] == (cell{}) {
		cells = cells[:len(cells)-1]
	}
	h := stamp.Levels{First: first, Time: make([]time.Duration, len(cells)), Exits: make([]uint64, len(cells))}
	for i, c := range cells {
		h.Time[i], h.Exits[i] = time.Duration(c.time), c.exits
	}
	return h
}

func (l *level) restart(now int64) {
	clear(l.cells[l.low : l.high+1])
	l.since, l.low, l.high = now, l.n, l.n
}
