package sampler

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/model"
)

// DemandData is what was seen of a closed network. Queue lengths are the jobs
// present, waiting or in service, by station and class; see [model.Closed.Index].
type DemandData struct {
	// Lengths has a row for each observation, in order of time.
	Lengths [][]float64
	// Count, if positive, says that Lengths is one row: the mean of so many
	// observations, which are taken to be independent.
	Count float64
	// Throughputs are each class's requests a second, or 0 or nil where they are
	// not known. A class that never thinks needs one: its queue lengths show only
	// the proportions of its demands.
	Throughputs []float64
}

const (
	// mostDemandObservations is where the intervals become narrower than the
	// arithmetic of the normalizing constants is exact.
	mostDemandObservations = 1e7
	// fewestThinking is how often users must be seen thinking to set the scale.
	fewestThinking = 5
)

// demandSummary is all that the posterior needs of the data.
type demandSummary struct {
	lengths []float64
	// effective is the independent observations that the typical demand rests on.
	// widening corrects each demand's interval to its own number.
	effective float64
	widening  []float64
}

func (d DemandData) summarize(c model.Closed) (demandSummary, error) {
	if err := d.validate(c); err != nil {
		return demandSummary{}, err
	}
	rows := float64(len(d.Lengths))
	s := demandSummary{lengths: make([]float64, c.Size()), effective: d.Count, widening: slices.Repeat([]float64{1}, c.Size())}
	for _, row := range d.Lengths {
		floats.Add(s.lengths, row)
	}
	floats.Scale(1/rows, s.lengths)
	for j, class := range c.Classes {
		present := c.Total(s.lengths, j)
		if present == 0 {
			return s, fmt.Errorf("class %q was never seen at any station", class.Name)
		}
		// Rounded means need not add up, but the posterior is improper unless they do.
		if users := float64(class.Users); class.Think == 0 || present > users {
			for i := range c.Stations {
				s.lengths[c.Index(i, j)] *= users / present
			}
		}
	}
	if d.Count == 0 {
		s.allowForCorrelation(c, d.Lengths)
	}
	s.effective = min(s.effective, mostDemandObservations)
	for j, class := range c.Classes {
		thinking := (float64(class.Users) - c.Total(s.lengths, j)) * s.effective
		if thinking < fewestThinking && (d.Throughputs == nil || d.Throughputs[j] == 0) {
			return s, fmt.Errorf("the users of class %q were hardly ever seen thinking, so queue lengths show only "+
				"the proportions of its demands: give its throughput", class.Name)
		}
	}
	return s, nil
}

func (d DemandData) validate(c model.Closed) error {
	switch {
	case len(d.Lengths) == 0:
		return errors.New("there are no observations")
	case d.Count != 0 && (!(d.Count >= 1) || len(d.Lengths) > 1):
		return fmt.Errorf("a count must be at least 1 and go with one row of means, not %v with %d", d.Count, len(d.Lengths))
	case d.Throughputs != nil && len(d.Throughputs) != len(c.Classes):
		return fmt.Errorf("there are %d throughputs for %d classes", len(d.Throughputs), len(c.Classes))
	case slices.ContainsFunc(d.Throughputs, func(x float64) bool { return !(x >= 0) || math.IsInf(x, 1) }):
		return errors.New("throughputs must be finite and not negative")
	}
	for n, row := range d.Lengths {
		if err := c.CheckLengths(row); err != nil {
			return fmt.Errorf("observation %d: %w", n+1, err)
		}
	}
	return nil
}

// roughThroughputs are those at which the users who are not at a station are
// thinking, by Little's law. Without think time any value will do.
func (s demandSummary) roughThroughputs(c model.Closed, lengths []float64) []float64 {
	throughputs := make([]float64, len(c.Classes))
	for j, class := range c.Classes {
		throughputs[j] = float64(class.Users)
		if class.Think > 0 {
			throughputs[j] = max(float64(class.Users)-c.Total(lengths, j), 0.5/max(s.effective, 1)) / class.Think
		}
	}
	return throughputs
}

// unseenBounds returns, for each demand that was never seen, the value at which
// that would happen one time in twenty.
func (s demandSummary) unseenBounds(c model.Closed, measured []float64) []float64 {
	means := model.Means{Lengths: slices.Clone(s.lengths), Throughputs: s.roughThroughputs(c, s.lengths)}
	for j, throughput := range measured {
		if throughput > 0 {
			means.Throughputs[j] = throughput
		}
	}
	for k, length := range s.lengths {
		if length == 0 {
			means.Lengths[k] = math.Log(20) / s.effective
		}
	}
	return c.MatchDemands(means)
}
