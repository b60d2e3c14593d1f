package blame

import (
	"math"
	"slices"
	"time"
)

const (
	// calmWindows is how many a baseline looks back over. They are recorded half
	// a window apart, so the default looks back over half an hour.
	calmWindows = 60
	// forgetAfter is how long a silent tier's calm is remembered, and maxTiers
	// the number from which it is not remembered at all.
	forgetAfter = 24 * time.Hour
	maxTiers    = 10_000
)

// calm is each tier's figures in recent windows without an incident.
type calm struct {
	window time.Duration
	tiers  map[string][]figures
	// cache holds the baselines, which change less often than the window slides.
	cache map[string]*baseline
}

// baseline is a tier's typical calm figures. Their errors include how much they
// have differed from window to window.
type baseline struct {
	figures
	windows int
}

// record remembers a window. During an incident it does so only for new tiers.
func (c *calm) record(s *system, incident bool) {
	for _, n := range s.nodes {
		history := c.tiers[n.name]
		switch {
		case n.now.End.Sub(n.now.Start) < c.window/2:
		case len(history) == 0:
			c.tiers[n.name] = []figures{n.now}
		case !incident && n.now.End.Sub(history[len(history)-1].End) >= c.window/2:
			c.tiers[n.name] = append(slices.Delete(history, 0, max(0, len(history)+1-calmWindows)), n.now)
		}
	}
	crowded := len(c.tiers) > maxTiers
	for name, history := range c.tiers {
		if s.byName[name] == nil && !incident && s.end.Sub(history[len(history)-1].End) > forgetAfter || s.byName[name] == nil && crowded {
			delete(c.tiers, name)
		}
	}
}

// before returns the windows that end by a time, or else the first.
func before(history []figures, end time.Time) []figures {
	n := len(history)
	for n > 1 && history[n-1].End.After(end) {
		n--
	}
	return history[:n]
}

// forgetAfter drops the windows that may hold the start of an incident.
func (c *calm) forgetAfter(end time.Time) {
	for name, history := range c.tiers {
		c.tiers[name] = before(history, end)
	}
}

// baselines returns those of a window's tiers. They come from windows that it
// does not overlap, so that a change does not creep into its own baseline.
func (c *calm) baselines(s *system) map[string]*baseline {
	baselines := make(map[string]*baseline, len(s.nodes))
	for _, n := range s.nodes {
		history := before(c.tiers[n.name], n.now.Start)
		if len(history) == 0 {
			continue
		}
		b := c.cache[n.name]
		if b == nil || b.windows != len(history) || !b.End.Equal(history[len(history)-1].End) {
			b = summarize(history)
		}
		baselines[n.name] = b
	}
	c.cache = baselines
	return baselines
}

func summarize(history []figures) *baseline {
	plain := func(get func(*figures) float64) float64 {
		f, _ := typical(history, func(f *figures) (figure, bool) { return figure{Mean: get(f)}, true })
		return f.Mean
	}
	b := &baseline{windows: len(history), figures: figures{
		Start: history[0].Start, End: history[len(history)-1].End,
		Visits:     plain(func(f *figures) float64 { return f.Visits }),
		Workers:    plain(func(f *figures) float64 { return f.Workers }),
		Downstream: plain(func(f *figures) float64 { return f.Downstream }),
		Network:    plain(func(f *figures) float64 { return f.Network }),
		Networks:   map[string]figure{},
	}}
	b.Rate, _ = typical(history, func(f *figures) (figure, bool) { return f.Rate, true })
	b.Own, _ = typical(history, func(f *figures) (figure, bool) { return f.Own, true })
	b.Wait, _ = typical(history, func(f *figures) (figure, bool) { return f.Wait, f.Split })
	b.Service, b.Split = typical(history, func(f *figures) (figure, bool) { return f.Service, f.Split })
	for i := range history {
		for caller := range history[i].Networks {
			if _, done := b.Networks[caller]; !done {
				b.Networks[caller], _ = typical(history, func(f *figures) (figure, bool) {
					network, ok := f.Networks[caller]
					return network, ok
				})
			}
		}
	}
	return b
}

// typical is the median of a figure over the windows that have it.
func typical(history []figures, get func(*figures) (figure, bool)) (figure, bool) {
	var means, errors []float64
	for i := range history {
		if f, ok := get(&history[i]); ok {
			means, errors = append(means, f.Mean), append(errors, f.Error)
		}
	}
	if len(means) == 0 {
		return figure{}, false
	}
	mean, chance := median(means), median(errors)
	for i := range means {
		means[i] = math.Abs(means[i] - mean)
	}
	// Spread beyond chance will be in the next window too. Chance averages out,
	// though windows that overlap by half count for half.
	const madToSpread = 1.4826
	spread, independent := madToSpread*median(means), float64(len(means)+1)/2
	return figure{mean, math.Sqrt(max(0, spread*spread-chance*chance) + chance*chance/independent)}, true
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}
