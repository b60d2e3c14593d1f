package model

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"
)

// Observe simulates the network and yields its queue lengths every so many
// seconds, without end. Each request visits the stations in order, with
// exponential work. The network starts empty, so skip the first few.
func (c Closed) Observe(demands []float64, every float64, rng *rand.Rand) iter.Seq[[]float64] {
	return func(yield func([]float64) bool) {
		run := newClosedRun(c, demands, rng)
		for wait := every; ; {
			user, delay := run.next()
			for wait -= delay; wait <= 0; wait += every {
				if !yield(slices.Clone(run.lengths)) {
					return
				}
			}
			run.advance(user)
		}
	}
}

// closedRun is the Markov chain of a closed network.
type closedRun struct {
	network Closed
	demands []float64
	rng     *rand.Rand
	users   []closedUser
	// present counts the jobs on each instance of each station.
	present [][]int
	lengths []float64
	rates   []float64
}

// closedUser is at a station's instance, or thinking.
type closedUser struct{ class, station, instance int }

const thinking = -1

func newClosedRun(c Closed, demands []float64, rng *rand.Rand) *closedRun {
	r := &closedRun{network: c, demands: demands, rng: rng, lengths: make([]float64, c.Size()), rates: make([]float64, c.Users())}
	for _, s := range c.Stations {
		r.present = append(r.present, make([]int, s.copies()))
	}
	for j, class := range c.Classes {
		for range class.Users {
			r.users = append(r.users, closedUser{class: j, station: thinking})
			if class.Think == 0 {
				r.advance(&r.users[len(r.users)-1])
			}
		}
	}
	return r
}

// next draws the user who moves next, and the time until then.
func (r *closedRun) next() (*closedUser, float64) {
	var total float64
	for n, u := range r.users {
		if u.station == thinking {
			total += 1 / r.network.Classes[u.class].Think
		} else {
			speed := 1.0
			if workers := r.network.Stations[u.station].Workers; workers > 0 {
				speed = math.Min(1, float64(workers)/float64(r.present[u.station][u.instance]))
			}
			total += speed / r.demands[r.network.Index(u.station, u.class)]
		}
		r.rates[n] = total
	}
	n, _ := slices.BinarySearch(r.rates, total*r.rng.Float64())
	return &r.users[n], r.rng.ExpFloat64() / total
}

// advance moves a user on to the next place where time passes.
func (r *closedRun) advance(u *closedUser) {
	c := r.network
	r.count(u, -1)
	for {
		u.station++
		if u.station == len(c.Stations) {
			u.station = thinking
			if c.Classes[u.class].Think > 0 {
				return
			}
		} else if r.demands[c.Index(u.station, u.class)] > 0 {
			u.instance = r.rng.IntN(len(r.present[u.station]))
			r.count(u, +1)
			return
		}
	}
}

func (r *closedRun) count(u *closedUser, change int) {
	if u.station != thinking {
		r.present[u.station][u.instance] += change
		r.lengths[r.network.Index(u.station, u.class)] += float64(change)
	}
}
