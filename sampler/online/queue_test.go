package online

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/model"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// history is a simulated queue, from which paths are read off by brute force.
type history struct {
	jobs []model.Visit
	// events are in time order.
	events []event
}

type event struct {
	at  float64
	job int
	// level is the number present afterwards.
	level   int
	arrival bool
}

// simulate runs a queue with one arrival a second, at a load from 0 to 1 per
// worker. Without a limit, the load is the mean number present.
func simulate(t require.TestingT, s Structure, load, cv float64, jobs int, random *rand.Rand) *history {
	queue := model.Queue{Name: "q", Workers: s.Workers, Discipline: s.Discipline, Service: model.NewGamma(load*float64(max(1, s.Workers)), cv)}
	tasks, err := model.Tandem(model.NewGamma(1, 1), []model.Queue{queue}).Simulate(jobs, random)
	require.NoError(t, err)
	h := new(history)
	for i, task := range tasks {
		h.jobs = append(h.jobs, task[0])
		h.events = append(h.events, event{at: task[0].Arrival, job: i, arrival: true}, event{at: task[0].Departure, job: i})
	}
	slices.SortStableFunc(h.events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	level := 0
	for i := range h.events {
		if level--; h.events[i].arrival {
			level += 2
		}
		h.events[i].level = level
	}
	return h
}

func (h *history) visit(job int) Visit {
	j := h.jobs[job]
	at, _ := slices.BinarySearchFunc(h.events, j.Arrival, func(e event, at float64) int { return cmp.Compare(e.at, at) })
	for h.events[at].job != job {
		at++
	}
	path := &Path{Found: h.events[at].level - 1}
	ahead := int32(path.Found)
	for _, e := range h.events[at+1:] {
		if e.job == job {
			break
		}
		if !e.arrival && e.job < job {
			ahead--
		}
		path.Points = append(path.Points, Point{At: e.at - j.Arrival, Others: int32(e.level - 1), Ahead: ahead})
	}
	own := j.Departure - j.Arrival
	return Visit{Own: own, Lead: own, Weight: 1, InFlight: path}
}

// sample returns every stride-th visit.
func (h *history) sample(stride int) []Visit {
	var visits []Visit
	for job := stride - 1; job < len(h.jobs); job += stride {
		visits = append(visits, h.visit(job))
	}
	return visits
}

// levels returns the counters over the whole history.
func (h *history) levels() *Levels {
	l := new(Levels)
	for i, e := range h.events[1:] {
		before := h.events[i]
		l.Cover(0, before.level)
		if l.Seconds[before.level] += e.at - before.at; !e.arrival {
			l.Exits[before.level]++
		}
	}
	return l
}

func observe(f *Filter, visits []Visit, random *rand.Rand) {
	for ; len(visits) >= BlockSize; visits = visits[BlockSize:] {
		f.Observe((*[BlockSize]Visit)(visits), 0, random)
	}
}

// probability is a belief's mass on the structures that pass a test.
func probability(b Belief, is func(Structure) bool) (p float64) {
	for _, c := range b.Chances {
		if is(c.Structure) {
			p += c.Probability
		}
	}
	return p
}

func withWorkers(workers int) func(Structure) bool {
	return func(s Structure) bool { return s.Workers == workers }
}

func fcfs(workers int) Structure { return Structure{Workers: workers, Discipline: model.FCFS} }

func shared(workers int) Structure {
	return Structure{Workers: workers, Discipline: model.Shared, Released: true}
}

func anyOrder(workers int) Structure {
	return Structure{Workers: workers, Discipline: model.RandomOrder}
}
