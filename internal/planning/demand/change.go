package demand

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// Change is a what-if question. Its zero value asks about the system as it is.
type Change struct {
	// Users, unless 0, is the whole population, in the classes' present proportions.
	Users int
	// ClassUsers then replaces the users of the named classes.
	ClassUsers map[string]int
	// Think replaces the think time of the named classes, or of all under "".
	Think    map[string]float64
	Stations map[string]whatif.TierChange
}

// with returns the changed result, leaving r as it is.
func (r Result) with(c Change) (Result, error) {
	r.Classes = slices.Clone(r.Classes)
	r.Stations = slices.Clone(r.Stations)
	r.Demands = slices.Clone(r.Demands)
	if c.Users != 0 {
		if err := r.apportion(c.Users); err != nil {
			return r, err
		}
	}
	className := func(c Class) string { return c.Name }
	stationName := func(s Station) string { return s.Name }
	if think, ok := c.Think[""]; ok {
		for j := range r.Classes {
			r.Classes[j].Think = think
		}
	}
	err := errors.Join(
		changeEach("class", r.Classes, className, c.ClassUsers, func(j, users int) (err error) {
			r.Classes[j].Users, err = whatif.Recount("users", users, 0, 0)
			return err
		}),
		changeEach("class", r.Classes, className, c.Think, func(j int, think float64) error {
			r.Classes[j].Think = think
			return nil
		}),
		changeEach("station", r.Stations, stationName, c.Stations, r.changeStation))
	if err != nil {
		return r, err
	}
	return r, r.network().Validate()
}

// changeEach applies each named change to the item of that name.
func changeEach[T, C any](what string, items []T, name func(T) string, changes map[string]C, apply func(int, C) error) error {
	var names []string
	for _, item := range items {
		names = append(names, name(item))
	}
	for _, key := range slices.Sorted(maps.Keys(changes)) {
		if key == "" {
			continue
		}
		i := slices.Index(names, key)
		if i < 0 {
			return fmt.Errorf("no %s is named %q; there are %q", what, key, names)
		}
		if err := apply(i, changes[key]); err != nil {
			return fmt.Errorf("%s %q: %w", what, key, err)
		}
	}
	return nil
}

// apportion gives each class one user, and each further user to the class that is
// furthest below its share (Sainte-Laguë).
func (r Result) apportion(users int) error {
	if users < len(r.Classes) || users > whatif.MaxCount {
		return fmt.Errorf("users must be from %d, one for each class, to %d, not %d", len(r.Classes), whatif.MaxCount, users)
	}
	allotted := slices.Repeat([]int{1}, len(r.Classes))
	for range users - len(allotted) {
		next := 0
		for j, class := range r.Classes {
			if class.Users*(2*allotted[next]+1) > r.Classes[next].Users*(2*allotted[j]+1) {
				next = j
			}
		}
		allotted[next]++
	}
	for j, n := range allotted {
		r.Classes[j].Users = n
	}
	return nil
}

func (r Result) changeStation(i int, c whatif.TierChange) error {
	s := &r.Stations[i]
	tier := whatif.Tier{Workers: r.network().Stations[i].Workers, Instances: max(s.Instances, 1), Service: 1}
	if err := tier.Apply(c); err != nil {
		return err
	}
	s.Instances = tier.Instances
	if tier.Workers > 0 {
		s.Workers = &tier.Workers
		s.LimitUnknown = false
	}
	for j := range r.Classes {
		d := &r.Demands[i*len(r.Classes)+j]
		d.Mean *= tier.Service
		d.Low *= tier.Service
		d.High *= tier.Service
	}
	return nil
}
