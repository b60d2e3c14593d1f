package model

import (
	"errors"
	"math"
	"math/rand/v2"
)

// Task is one request's visits, in the order in which they were set off.
type Task []Visit

// Visit is a task's stay at one queue.
type Visit struct {
	State, Queue int
	// From is the task's visit that led to this one, or [None], and Via says how.
	From int
	Via  Via

	Arrival, Departure float64
	// Wait and Service are what a trace does not show. The rest of the stay is
	// spent on calls.
	Wait, Service float64
}

// Via is how a task came to a visit.
type Via uint8

// The ways to a visit.
const (
	ViaStart Via = iota
	ViaNext
	ViaCall
	ViaMessage
)

// maxPresent bounds a simulation's memory, in visits of unfinished tasks.
const maxPresent = 2_000_000

var (
	// ErrOverload ends a simulation whose backlog has outgrown its memory.
	ErrOverload = errors.New("unfinished requests have piled up to two million visits")
	// ErrDeadlock ends a simulation in which no task can move.
	ErrDeadlock = errors.New("deadlock: held workers are waiting on calls that need those workers")
)

// Simulate returns so many tasks, in order of entry. The network starts empty at
// time 0, and no later task enters.
func (n Network) Simulate(tasks int, rng *rand.Rand) ([]Task, error) {
	all := make([]Task, tasks)
	err := n.simulate(tasks, math.Inf(1), rng, func(t *running) error {
		all[t.number] = t.visits
		return nil
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

// Stream lets tasks enter the empty network for so many seconds, and hands each
// to done as it finishes, with its number in order of entry. It stops at the first
// error that done returns.
func (n Network) Stream(seconds float64, rng *rand.Rand, done func(number int, t Task) error) error {
	return n.simulate(math.MaxInt, seconds, rng, func(t *running) error { return done(t.number, t.visits) })
}

// simulation is a discrete-event simulation. Each step is given what comes after it.
type simulation struct {
	Network
	clock
	rng     *rand.Rand
	servers []server
	// present counts the visits of unfinished tasks.
	present int
	done    func(*running) error
	err     error
}

// running is an unfinished task.
type running struct {
	number int
	visits Task
	// strands counts what nobody awaits: the task itself, and its messages.
	strands int
}

func (n Network) simulate(tasks int, seconds float64, rng *rand.Rand, done func(*running) error) error {
	if err := n.Validate(); err != nil {
		return err
	}
	s := &simulation{Network: n, rng: rng, done: done}
	for _, q := range n.Queues {
		s.servers = append(s.servers, newServer(q, &s.clock, rng))
	}
	var enter func(number int)
	enter = func(number int) {
		if gap := n.Arrivals.Rand(rng); number < tasks && s.now+gap <= seconds {
			s.after(gap, func() {
				s.strand(&running{number: number}, n.Start.Rand(rng), None, ViaStart)
				enter(number + 1)
			})
		}
	}
	enter(0)
	for s.err == nil && s.step() {
		if s.present > maxPresent {
			return ErrOverload
		}
	}
	if s.err == nil && s.present > 0 {
		return ErrDeadlock
	}
	return s.err
}

func (s *simulation) strand(t *running, state, from int, via Via) {
	t.strands++
	s.visit(t, state, from, via, func() {
		t.strands--
		if t.strands == 0 {
			s.present -= len(t.visits)
			s.err = s.done(t)
		}
	})
}

// visit takes a task through a state and all that follow it.
func (s *simulation) visit(t *running, index, from int, via Via, then func()) {
	state, i := &s.States[index], len(t.visits)
	queue := state.Queues.Rand(s.rng)
	server, service := s.servers[queue], s.Queues[queue].Service.Rand(s.rng)
	t.visits = append(t.visits, Visit{State: index, Queue: queue, From: from, Via: via, Service: service})
	s.present++

	depart := func() {
		if state.Held {
			server.release()
		}
		t.visits[i].Departure = s.now
		s.after(state.Delay/2, func() {
			if next := state.Next.Rand(s.rng); next != None {
				s.visit(t, next, i, ViaNext, then)
			} else {
				then()
			}
		})
	}
	s.after(state.Delay/2, func() {
		t.visits[i].Arrival = s.now
		server.serve(service, func(wait float64) {
			t.visits[i].Wait = wait
			if !state.Held {
				server.release()
			}
			s.call(t, state, i, depart)
		})
	})
}

// call makes a visit's calls and sends its messages.
func (s *simulation) call(t *running, state *State, from int, then func()) {
	var callees []int
	for _, c := range state.Calls {
		for n := int(c.Count + s.rng.Float64()); n > 0 && s.present+len(callees) <= maxPresent; n-- {
			if c.Async {
				s.strand(t, c.State, from, ViaMessage)
			} else {
				callees = append(callees, c.State)
			}
		}
	}
	if len(callees) == 0 {
		then()
		return
	}
	first := callees[:1]
	if state.Parallel {
		first = callees
	}
	var answered int
	var answer func()
	answer = func() {
		answered++
		if answered == len(callees) {
			then()
		} else if !state.Parallel {
			s.visit(t, callees[answered], from, ViaCall, answer)
		}
	}
	for _, callee := range first {
		s.visit(t, callee, from, ViaCall, answer)
	}
}
