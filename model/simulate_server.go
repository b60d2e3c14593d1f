package model

import (
	"container/heap"
	"math"
	"math/rand/v2"
)

// agenda is a heap of things to do, by time and then by order of scheduling.
type agenda struct {
	events    []event
	scheduled int
}

type event struct {
	at    float64
	order int
	do    func()
}

func (a *agenda) add(at float64, do func()) {
	a.scheduled++
	heap.Push(a, event{at, a.scheduled, do})
}

func (a *agenda) take() event { return heap.Pop(a).(event) }

func (a *agenda) Len() int      { return len(a.events) }
func (a *agenda) Swap(i, j int) { a.events[i], a.events[j] = a.events[j], a.events[i] }
func (a *agenda) Push(e any)    { a.events = append(a.events, e.(event)) }

func (a *agenda) Less(i, j int) bool {
	x, y := &a.events[i], &a.events[j]
	return x.at < y.at || x.at == y.at && x.order < y.order
}

func (a *agenda) Pop() any {
	last := a.events[len(a.events)-1]
	a.events = a.events[:len(a.events)-1]
	return last
}

// clock is simulated time.
type clock struct {
	now    float64
	future agenda
}

func (c *clock) after(delay float64, do func()) { c.future.add(c.now+delay, do) }

// step does the next thing, and reports whether there was one.
func (c *clock) step() bool {
	if c.future.Len() == 0 {
		return false
	}
	next := c.future.take()
	c.now = next.at
	next.do()
	return true
}

// server is a queue in a simulation.
type server interface {
	// serve admits a job, and calls worked once its work is done. The job keeps
	// its worker until release.
	serve(work float64, worked func(wait float64))
	release()
}

func newServer(q Queue, c *clock, rng *rand.Rand) server {
	switch {
	case q.Workers == 0:
		return &pool{clock: c, free: math.MaxInt}
	case q.Discipline == Shared:
		return &sharing{clock: c, workers: float64(q.Workers)}
	case q.Discipline == RandomOrder:
		return &pool{clock: c, free: q.Workers, lottery: rng}
	}
	return &pool{clock: c, free: q.Workers}
}

// pool gives each job a worker of its own.
type pool struct {
	*clock
	free    int
	waiting []func()
	// lottery is nil for first come, first served.
	lottery *rand.Rand
}

func (p *pool) serve(work float64, worked func(float64)) {
	arrival := p.now
	start := func() {
		wait := p.now - arrival
		p.after(work, func() { worked(wait) })
	}
	if p.free == 0 {
		p.waiting = append(p.waiting, start)
		return
	}
	p.free--
	start()
}

func (p *pool) release() {
	if len(p.waiting) == 0 {
		p.free++
		return
	}
	if p.lottery != nil {
		i := p.lottery.IntN(len(p.waiting))
		p.waiting[0], p.waiting[i] = p.waiting[i], p.waiting[0]
	}
	start := p.waiting[0]
	p.waiting = p.waiting[1:]
	start()
}

// sharing is processor sharing. All jobs advance alike, so one number tracks
// their progress, and each ends when that has grown by its work.
type sharing struct {
	*clock
	workers         float64
	progress, since float64
	jobs            agenda
	// plan numbers the latest forecast of the next end. Earlier ones are void.
	plan int
}

func (s *sharing) speed() float64 { return min(1, s.workers/float64(s.jobs.Len())) }

func (s *sharing) advance() {
	s.progress += (s.now - s.since) * s.speed()
	s.since = s.now
}

func (s *sharing) serve(work float64, worked func(float64)) {
	s.advance()
	arrival := s.now
	s.jobs.add(s.progress+work, func() { worked(max(s.now-arrival-work, 0)) })
	s.forecast()
}

func (s *sharing) forecast() {
	s.plan++
	if s.jobs.Len() == 0 {
		return
	}
	plan := s.plan
	s.after(max(s.jobs.events[0].at-s.progress, 0)/s.speed(), func() {
		if plan == s.plan {
			s.advance()
			ended := s.jobs.take()
			s.forecast()
			ended.do()
		}
	})
}

func (*sharing) release() {}
