package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Approximation is a way to guess the queue that an arriving job finds, which
// exact mean value analysis takes from the network with one user fewer.
type Approximation uint8

const (
	// BardSchweitzer removes one user's share of the job's own class.
	BardSchweitzer Approximation = iota
	// AQL (Zahorjan, Eager and Sweillam) also solves the networks with one user
	// fewer. It costs a few times more, and errs several times less.
	AQL
)

// MVA is approximate mean value analysis. Each solution starts from the last, so
// it is quick for demands that are close together, and not safe for concurrent use.
type MVA struct {
	network   Closed
	method    Approximation
	tolerance float64
	stretches []stretch
	users     []float64
	// found is the queue that a job finds, by station and class.
	found, lengths, throughputs []float64

	// totals are AQL's jobs at each station: with one user fewer of each class in
	// turn, and last in the whole network.
	totals [][]float64
	// shifts are how much a station's share of the users falls when one of a class
	// leaves. AQL takes them to be the same with one user fewer.
	shifts []float64

	change, lastChange []float64
}

// NewMVA returns a solver for the network.
func NewMVA(c Closed, method Approximation) *MVA {
	table := func() []float64 { return make([]float64, c.Size()) }
	m := &MVA{
		network: c, method: method, tolerance: 1e-9, throughputs: make([]float64, len(c.Classes)),
		found: table(), lengths: table(), shifts: table(), change: table(), lastChange: table(),
	}
	for _, class := range c.Classes {
		m.users = append(m.users, float64(class.Users))
	}
	for range len(c.Classes) + 1 {
		m.totals = append(m.totals, make([]float64, len(c.Stations)))
	}
	for _, s := range c.Stations {
		m.stretches = append(m.stretches, newStretch(s, c.Users()))
	}
	return m
}

// Solve returns the steady state at the given demands.
func (m *MVA) Solve(demands []float64) Means {
	m.settle(demands)
	return Means{Throughputs: slices.Clone(m.throughputs), Lengths: slices.Clone(m.lengths)}
}

// settle leaves the steady state in lengths and throughputs.
func (m *MVA) settle(demands []float64) {
	n := floats.Sum(m.users)
	if m.method == BardSchweitzer || n < 2 {
		m.converge(m.lengths, func() {
			m.findOthers(m.lengths)
			m.circulate(demands)
		})
		return
	}
	// The shifts must wait for the queues to settle: updating both at once is far
	// slower, and can end at a second, meaningless fixed point.
	const mostRounds, undampedRounds = 60, 6
	classes := len(m.users)
	for round := range mostRounds {
		for j := range classes {
			m.users[j]--
			m.settleTotals(demands, m.totals[j], n-1)
			m.users[j]++
		}
		m.settleTotals(demands, m.totals[classes], n)
		var moved float64
		for k, old := range m.shifts {
			i, j := k/classes, k%classes
			change := m.totals[classes][i]/n - m.totals[j][i]/(n-1) - old
			moved = max(moved, math.Abs(change)*n)
			if round >= undampedRounds {
				change /= 2
			}
			m.shifts[k] += change
		}
		if !(moved > 30*m.tolerance) {
			return
		}
	}
}

// settleTotals solves the network for its present n users, at fixed shifts.
func (m *MVA) settleTotals(demands, totals []float64, n float64) {
	classes := len(m.users)
	m.converge(totals, func() {
		for i, total := range totals {
			share := total / n
			for k := i * classes; k < (i+1)*classes; k++ {
				m.found[k] = (n - 1) * (share - m.shifts[k])
				if m.found[k] < 0 {
					m.found[k] = 0
				}
			}
		}
		m.circulate(demands)
		for i := range totals {
			var total float64
			for _, length := range m.lengths[i*classes : (i+1)*classes] {
				total += length
			}
			totals[i] = total
		}
	})
}

// converge repeats a step until it leaves the state alone. Near saturation that
// is slow along one direction, so now and then it jumps ahead by Aitken's rule.
func (m *MVA) converge(state []float64, step func()) {
	const jumpEvery, lastJump, mostSteps = 5, 500, 20_000
	change, last := m.change[:len(state)], m.lastChange[:len(state)]
	for n := 1; n <= mostSteps; n++ {
		change, last = last, change
		copy(change, state)
		step()
		floats.SubTo(change, state, change)
		moved := floats.Dot(change, change)
		if !(moved > m.tolerance*m.tolerance) {
			return
		}
		if n%jumpEvery != 0 || n > lastJump {
			continue
		}
		if ratio := moved / floats.Dot(change, last); ratio > 0 && ratio < 0.999 {
			for k := range state {
				state[k] = max(state[k]+change[k]*ratio/(1-ratio), state[k]/2)
			}
		}
	}
}

// findOthers sets the queue that a job finds to the whole, less its own share.
func (m *MVA) findOthers(lengths []float64) {
	for i := range m.stretches {
		row := lengths[i*len(m.users):][:len(m.users)]
		total := floats.Sum(row)
		for j, own := range row {
			m.found[i*len(row)+j] = total - own/m.users[j]
		}
	}
}

// circulate turns the queues that jobs find into times at the stations, and those
// into throughputs and queue lengths by Little's law.
func (m *MVA) circulate(demands []float64) {
	classes, lengths := len(m.users), m.lengths
	for j, users := range m.users {
		cycle := m.network.Classes[j].Think
		for i := range m.stretches {
			k := i*classes + j
			lengths[k] = demands[k] * m.stretches[i].at(m.found[k])
			cycle += lengths[k]
		}
		throughput := users / cycle
		for k := j; k < len(lengths); k += classes {
			lengths[k] *= throughput
		}
		m.throughputs[j] = throughput
	}
}

// MatchDemands returns the demands at which Bard-Schweitzer analysis gives these
// queue lengths and throughputs. It is a quick first estimate.
func (c Closed) MatchDemands(means Means) []float64 {
	m := NewMVA(c, BardSchweitzer)
	m.findOthers(means.Lengths)
	demands := make([]float64, c.Size())
	for i := range c.Stations {
		for j := range c.Classes {
			k := c.Index(i, j)
			demands[k] = means.Lengths[k] / means.Throughputs[j] / m.stretches[i].at(m.found[k])
		}
	}
	return demands
}
