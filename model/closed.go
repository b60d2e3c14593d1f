package model

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Closed is a product-form network with a fixed population: each user thinks,
// sends a request through the stations, and thinks again.
//
// Its demands and queue lengths are slices with a value for each station and
// class, station by station; see Index. A demand is the total work, in seconds,
// that one request of the class needs at the station.
type Closed struct {
	Classes  []Class
	Stations []Station
}

// Class is a group of alike users.
type Class struct {
	Name  string
	Users int
	// Think is the mean time between a reply and the next request, in seconds.
	Think float64
}

// Station serves all classes by processor sharing: with n present on an instance,
// each advances at min(1, Workers/n). First come, first served gives the same
// queue lengths where work is exponential and alike for all classes.
type Station struct {
	Name string
	// Workers is per instance, and 0 where there is no limit.
	Workers int
	// Instances is the number of equal copies that split the visits. Zero means 1.
	Instances int
}

func (s Station) copies() int { return max(s.Instances, 1) }

// queues reports whether any of so many users can ever have to wait at s.
func (s Station) queues(users int) bool { return s.Workers > 0 && s.Workers < users }

// Index is the position of a station and class in demands and queue lengths.
func (c Closed) Index(station, class int) int { return station*len(c.Classes) + class }

// Size is the length of demands and queue lengths.
func (c Closed) Size() int { return len(c.Stations) * len(c.Classes) }

// Users is the whole population.
func (c Closed) Users() int {
	var n int
	for _, class := range c.Classes {
		n += class.Users
	}
	return n
}

// Total sums demands or queue lengths over the stations, for one class.
func (c Closed) Total(values []float64, class int) float64 {
	var sum float64
	for i := range c.Stations {
		sum += values[c.Index(i, class)]
	}
	return sum
}

// Validate reports the first thing that makes the network meaningless.
func (c Closed) Validate() error {
	if c.Size() == 0 {
		return errors.New("a closed network needs at least one class and one station")
	}
	for _, class := range c.Classes {
		if class.Users < 1 {
			return fmt.Errorf("class %q: users must be at least 1, not %d", class.Name, class.Users)
		}
		if !(class.Think >= 0) || math.IsInf(class.Think, 1) {
			return fmt.Errorf("class %q: think must be a time of 0 or more, not %v", class.Name, class.Think)
		}
	}
	for _, s := range c.Stations {
		if s.Workers < 0 || s.Instances < 0 {
			return fmt.Errorf("station %q: workers and instances cannot be negative", s.Name)
		}
	}
	return nil
}

// CheckLengths reports why the network cannot have these queue lengths, or these
// means of them. It allows 1% for the rounding of means.
func (c Closed) CheckLengths(lengths []float64) error {
	if len(lengths) != c.Size() {
		return fmt.Errorf("there are %d queue lengths, and the network has %d", len(lengths), c.Size())
	}
	for j, class := range c.Classes {
		users, slack := float64(class.Users), 0.0
		for i, s := range c.Stations {
			n := lengths[c.Index(i, j)]
			if !(n >= 0) {
				return fmt.Errorf("station %q cannot have %v jobs of class %q", s.Name, n, class.Name)
			}
			if n != math.Trunc(n) {
				slack = users / 100
			}
		}
		switch present := c.Total(lengths, j); {
		case present > users+slack:
			return fmt.Errorf("class %q has %.6g jobs at the stations, but only %d users", class.Name, present, class.Users)
		case class.Think == 0 && present < users-slack:
			return fmt.Errorf("class %q has %.6g jobs at the stations, but all its %d users must be there, as it has no think time",
				class.Name, present, class.Users)
		}
	}
	return nil
}

// LogWeight is the logarithm of a state's probability times the normalizing
// constant G, so that its log-likelihood is LogWeight − log G. With n[i][j] jobs
// of class j at station i, and the other n₀ users thinking, the weight is
//
//	Πⱼ Zⱼ^n₀ⱼ / n₀ⱼ! · Πᵢ nᵢ! / βᵢ(nᵢ) · Πⱼ θᵢⱼ^nᵢⱼ / nᵢⱼ!
//
// where βᵢ(n) = Πₖ₌₁ⁿ min(k, workers). It is −Inf for an impossible state.
func (c Closed) LogWeight(demands []float64, state []int) float64 {
	var weight float64
	present := make([]int, len(c.Stations))
	for j, class := range c.Classes {
		thinking := class.Users
		for i := range c.Stations {
			n := state[c.Index(i, j)]
			thinking, present[i] = thinking-n, present[i]+n
			if n < 0 || thinking < 0 {
				return math.Inf(-1)
			}
			weight += logPower(demands[c.Index(i, j)], float64(n)) - logFactorialOf(n)
		}
		weight += logPower(class.Think, float64(thinking)) - logFactorialOf(thinking)
	}
	for i, s := range c.Stations {
		weight += s.logCrowding(present[i])
	}
	return weight
}

// logCrowding is log(n!/β(n)), averaged over the ways that n jobs fall on the instances.
func (s Station) logCrowding(n int) float64 {
	one := make([]float64, n+1) // log(1/β(k)) for one instance, at its share of the demand
	for k := 1; k <= n; k++ {
		serving := k
		if s.Workers > 0 {
			serving = min(k, s.Workers)
		}
		one[k] = one[k-1] - math.Log(float64(serving*s.copies()))
	}
	all, terms := slices.Clone(one), make([]float64, n+1)
	for range s.copies() - 1 {
		for total := n; total > 0; total-- {
			for k := range total + 1 {
				terms[k] = one[k] + all[total-k]
			}
			all[total] = floats.LogSumExp(terms[:total+1])
		}
	}
	return logFactorialOf(n) + all[n]
}

// delays writes each class's time without queueing into dst: its think time, and
// its demands at the stations where nobody can wait.
func (c Closed) delays(dst, demands []float64) {
	users := c.Users()
	for j, class := range c.Classes {
		dst[j] = class.Think
		for i, s := range c.Stations {
			if !s.queues(users) {
				dst[j] += demands[c.Index(i, j)]
			}
		}
	}
}

// Constant computes a closed network's normalizing constant G, the sum of the
// weights of all states. Its implementations are not safe for concurrent use.
type Constant interface {
	// Log is log G at the given demands.
	Log(demands []float64) float64
	// Near returns a function that gives log G at other demands, less log G at
	// these. It is valid until the next call of Near. A demand that is zero in
	// one must be zero in both.
	Near(demands []float64) func(other []float64) float64
}

func difference(c Constant, demands []float64) func([]float64) float64 {
	base := c.Log(demands)
	return func(other []float64) float64 { return c.Log(other) - base }
}

// Means is a closed network's steady state.
type Means struct {
	// Throughputs are requests a second, by class.
	Throughputs []float64
	// Lengths are the mean jobs present, by station and class.
	Lengths []float64
}

// exactBudget is the arithmetic that Solve may spend on an exact answer: about a second.
const exactBudget = 1e9

// Solve returns the steady state at the given demands: exactly where the network
// is small enough, and otherwise by AQL mean value analysis.
func (c Closed) Solve(demands []float64) (means Means, exact bool) {
	if c.ConvolutionCost()*float64(2*c.Size()+1) <= exactBudget {
		if convolution, err := NewConvolution(c); err == nil {
			return convolution.Solve(demands), true
		}
	}
	return NewMVA(c, AQL).Solve(demands), false
}
