package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/queuescope/queuescope/internal/planning/demand"
	"github.com/queuescope/queuescope/internal/planning/tail"
	"github.com/queuescope/queuescope/internal/planning/whatif"
)

type predictFlags struct {
	format, traffic                                 string
	workers, instances, faster, state, users, think []string
	objectives                                      []string
	meansOnly                                       bool
}

func (f *predictFlags) register(set *pflag.FlagSet) {
	set.SortFlags = false
	set.StringVar(&f.format, "format", "text", "write the prediction as `text|json`")
	set.StringVar(&f.traffic, "traffic", "", "multiply the traffic by a `factor`, such as 2 or +50%")
	set.StringArrayVar(&f.workers, "workers", nil, "set the workers of each instance as `TIER=N`, or change them as TIER=+N or TIER=-N; repeatable")
	set.StringArrayVar(&f.instances, "instances", nil, "set or change the instances, as `TIER=N`, TIER=+N or TIER=-N; repeatable")
	set.StringArrayVar(&f.faster, "faster", nil, "save a share of a tier's own work, as `TIER=20%`; negative is slower; repeatable")
	set.StringSliceVar(&f.objectives, "objective", nil, "find the most traffic that meets a `limit` such as 'p99<300ms', and the fewest workers to add if this traffic does not; repeatable")
	set.BoolVar(&f.meansOnly, "means-only", false, "leave out the percentiles, whose simulation can take seconds")
	set.StringSliceVar(&f.state, "state", nil, "also give the probability of so many requests at these tiers, as `TIER=N,...`")
	set.StringArrayVar(&f.users, "users", nil, "for demands: set all users as `N`, in the present mix, or one class's as CLASS=N; repeatable")
	set.StringArrayVar(&f.think, "think", nil, "for demands: set the think `time` of all classes, or of one as CLASS=500ms; repeatable")
}

// eachSetting applies each NAME=VALUE of a flag. A name may hold any character,
// and is empty where there is only a value.
func eachSetting(flag, want string, settings []string, apply func(name, value string) bool) error {
	given := map[string]bool{}
	for _, setting := range settings {
		at := strings.LastIndex(setting, "=")
		name := setting[:max(at, 0)]
		if given[name] {
			return fmt.Errorf("--%s %s repeats an earlier --%[1]s", flag, setting)
		}
		given[name] = true
		if !apply(name, strings.TrimSpace(setting[at+1:])) {
			return fmt.Errorf("--%s must be %s, not %q", flag, want, setting)
		}
	}
	return nil
}

func (f *predictFlags) tierChanges() (map[string]whatif.TierChange, error) {
	changes := map[string]whatif.TierChange{}
	change := func(parse func(*whatif.TierChange, string) bool) func(name, value string) bool {
		return func(name, value string) bool {
			c := changes[name]
			ok := name != "" && parse(&c, value)
			changes[name] = c
			return ok
		}
	}
	const counts = "TIER=N with N of 1 or more, TIER=+N or TIER=-N"
	return changes, cmp.Or(
		eachSetting("workers", counts, f.workers, change(func(c *whatif.TierChange, value string) bool {
			return parseCount(value, &c.Workers, &c.AddWorkers)
		})),
		eachSetting("instances", counts, f.instances, change(func(c *whatif.TierChange, value string) bool {
			return parseCount(value, &c.Instances, &c.AddInstances)
		})),
		eachSetting("faster", "TIER=PERCENT%, such as db=20%", f.faster, change(func(c *whatif.TierChange, value string) bool {
			digits, percent := strings.CutSuffix(value, "%")
			share, err := strconv.ParseFloat(digits, 64)
			c.Faster = share / 100
			return percent && err == nil
		})))
}

// parseCount stores a number with a sign in add, and one without in set.
func parseCount(value string, set, add *int) bool {
	n, err := strconv.ParseInt(value, 10, 32)
	if strings.IndexAny(value, "+-") == 0 {
		*add = int(n)
		return err == nil
	}
	*set = int(n)
	return n > 0 && err == nil
}

func (f *predictFlags) trafficFactor() (float64, error) {
	if f.traffic == "" {
		return 1, nil
	}
	digits, percent := strings.CutSuffix(f.traffic, "%")
	if !percent {
		digits = strings.TrimSuffix(digits, "x")
	}
	factor, err := strconv.ParseFloat(digits, 64)
	if percent {
		factor = 1 + factor/100
	}
	// Without its sign, 50% could be half the traffic or half as much again.
	if signed := strings.IndexAny(digits, "+-") == 0; err != nil || signed != percent || !(factor >= 1e-9 && factor <= 1e9) {
		return 0, fmt.Errorf("--traffic must be a positive factor such as 2, or a change with its sign such as +50%%, not %q", f.traffic)
	}
	return factor, nil
}

func (f *predictFlags) parseObjectives() ([]tail.Objective, error) {
	if f.meansOnly && f.objectives != nil {
		return nil, errors.New("--objective needs the percentiles that --means-only leaves out")
	}
	var objectives []tail.Objective
	for _, text := range f.objectives {
		o, err := tail.ParseObjective(text)
		if err != nil {
			return nil, fmt.Errorf("--objective: %w", err)
		}
		objectives = append(objectives, o)
	}
	return objectives, nil
}

func (f *predictFlags) present() (map[string]int, error) {
	present := map[string]int{}
	return present, eachSetting("state", "TIER=N with N of 0 or more", f.state, func(name, value string) bool {
		n, err := strconv.ParseUint(value, 10, 31)
		present[name] = int(n)
		return name != "" && err == nil
	})
}

func (f *predictFlags) population() (demand.Change, error) {
	c := demand.Change{ClassUsers: map[string]int{}, Think: map[string]float64{}}
	err := cmp.Or(
		eachSetting("users", "N or CLASS=N, with N of 1 or more", f.users, func(name, value string) bool {
			n, err := strconv.ParseUint(value, 10, 31)
			if name == "" {
				c.Users = int(n)
			} else {
				c.ClassUsers[name] = int(n)
			}
			return err == nil && n > 0
		}),
		eachSetting("think", "a time such as 500ms, or CLASS=500ms", f.think, func(name, value string) bool {
			think, err := time.ParseDuration(value)
			c.Think[name] = think.Seconds()
			return err == nil && think >= 0
		}))
	return c, err
}
