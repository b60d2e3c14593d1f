package tail

import (
	"context"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/planning/whatif"
	"github.com/queuescope/queuescope/model"
)

// Objective is a limit on a percentile of latency.
type Objective struct {
	// Share is 0.99 for p99.
	Share   float64
	Seconds float64
}

var objectivePattern = regexp.MustCompile(`^[pP](\d\d(?:\.\d)?)(?:<=?|≤)(.+)$`)

// ParseObjective reads a limit such as p99<300ms.
func ParseObjective(text string) (Objective, error) {
	if match := objectivePattern.FindStringSubmatch(strings.Join(strings.Fields(text), "")); match != nil {
		percent, _ := strconv.ParseFloat(match[1], 64) // It is digits.
		if limit, err := time.ParseDuration(match[2]); err == nil && limit > 0 && percent >= 50 {
			return Objective{percent / 100, limit.Seconds()}, nil
		}
	}
	return Objective{}, fmt.Errorf("want a percentile from p50 to p99.9 and a time, in quotes, such as 'p99<300ms', not %q", text)
}

func (o Objective) String() string {
	return fmt.Sprintf("p%.4g < %s", 100*o.Share, render.Duration(o.Seconds))
}

// Plan is what it takes to meet some objectives.
type Plan struct {
	// Summary says it in words. It contains tiers' names.
	Summary string `json:"summary"`
	// Met is whether they hold at the traffic that was asked about, with no workers added.
	Met bool `json:"met"`
	// MaxRate is the most requests a second that meet them, and MaxTraffic that over the
	// model's own rate. Both are 0 where none does, and nil where the model cannot tell.
	MaxRate    *float64 `json:"max_rate"`
	MaxTraffic *float64 `json:"max_traffic"`
	// Add is the fewest workers that meet them at the traffic that was asked about.
	// It is empty where they are met, and nil where no number of workers would do.
	Add []Addition `json:"add"`
}

// Addition is workers for one tier or pool.
type Addition struct {
	// Tier is a name that --workers takes.
	Tier string `json:"tier"`
	// Workers are added to each of so many Instances, which then have Total each.
	Workers   int `json:"workers"`
	Instances int `json:"instances"`
	Total     int `json:"total"`
}

// planner answers questions about one system and some objectives.
type planner struct {
	*Simulator
	system     whatif.System
	objectives []Objective
}

// Plan returns the most traffic that meets the objectives after a change, and the workers
// to add if the change's traffic does not.
func (sim *Simulator) Plan(ctx context.Context, c whatif.Change, objectives []Objective) (*Plan, error) {
	system, err := sim.Base.With(c)
	if err != nil {
		return nil, err
	}
	p := planner{sim, system, objectives}
	plan := &Plan{Add: []Addition{}}
	if plan.Met, err = p.meets(ctx, whatif.Change{}); err != nil {
		return nil, err
	}
	factor, err := p.mostTraffic(ctx, plan.Met)
	if err != nil {
		return nil, err
	}
	if factor != nil {
		plan.MaxRate = new(*factor * system.Rate())
		plan.MaxTraffic = new(*factor * system.Rate() / sim.Base.Rate())
	}
	if !plan.Met {
		if plan.Add, err = p.fewestWorkers(ctx); err != nil {
			return nil, err
		}
	}
	plan.Summary = p.summarize(plan)
	if factor != nil && *factor == 0 && p.has(whatif.Unsplit) {
		// Less traffic would shorten a wait that the model keeps as measured.
		plan.MaxRate = nil
		plan.MaxTraffic = nil
	}
	return plan, nil
}

// meets simulates for only as long as the answer is in doubt. Every run has the
// same seed, so that neighbouring questions get consistent answers.
func (p planner) meets(ctx context.Context, c whatif.Change) (bool, error) {
	return p.meetsWithin(ctx, c, precision)
}

// meetsWithin settles a close case once the percentiles have that relative standard error.
func (p planner) meetsWithin(ctx context.Context, c whatif.Change, relativeError float64) (bool, error) {
	system, err := p.system.With(c)
	if err != nil {
		return false, err
	}
	// A growing backlog of messages adds nothing to latency, but does not count as meeting the objectives.
	if means, err := system.Means(); err != nil || means.Saturated {
		return false, err
	}
	s, err := p.simulate(ctx, system, false, func(s *sample) bool { return p.decided(s, relativeError) })
	if errors.Is(err, model.ErrOverload) || errors.Is(err, model.ErrDeadlock) {
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("--objective: %w", err)
	}
	for _, o := range p.objectives {
		if s.quantile(o.Share) >= o.Seconds {
			return false, nil
		}
	}
	return true, nil
}

func (p planner) decided(s *sample, relativeError float64) bool {
	// Short runs understate their error, so the bounds are wide.
	const standardErrors = 4
	settled := true
	for _, o := range p.objectives {
		low, high := s.bounds(o.Share, standardErrors)
		if low > o.Seconds {
			return true
		}
		settled = settled && (high < o.Seconds || s.relativeError(o.Share) < relativeError)
	}
	return settled
}

// resolution is the share of the traffic to within which the most is found.
const resolution = 0.01

// precisionAt is how well a percentile must be known to place the traffic. Near saturation,
// where runs are slowest to settle, a little more traffic adds much latency, so a rough figure will do.
func (p planner) precisionAt(traffic float64) float64 {
	// Past this, a run is too short for its own error to be known.
	const roughest = 0.08
	less := p.meanLatency(whatif.Change{Traffic: traffic * (1 - resolution)})
	if rise := p.meanLatency(whatif.Change{Traffic: traffic})/less - 1; rise > precision {
		return min(rise, roughest)
	}
	return precision
}

// meanLatency is +Inf if any tier is saturated.
func (p planner) meanLatency(c whatif.Change) float64 {
	system, err := p.system.With(c)
	if err != nil {
		return math.Inf(1)
	}
	means, err := system.Means()
	if err != nil || means.Saturated || means.Latency == nil {
		return math.Inf(1)
	}
	return *means.Latency
}

// mostTraffic returns the largest factor on the traffic that meets the objectives,
// by bisection up to saturation. It is nil where traffic changes nothing.
func (p planner) mostTraffic(ctx context.Context, met bool) (*float64, error) {
	// Objectives that are missed at this share of the traffic count as missed at any.
	const lightest = 0.01
	prediction, err := p.system.Predict(whatif.Change{})
	switch {
	case err != nil || prediction.Headroom == nil && met:
		return nil, err
	case prediction.Headroom == nil:
		return new(0.0), nil
	}
	low := 1.0
	high := prediction.Headroom.Factor
	if !met {
		high = min(high, 1)
		low = lightest * high
		if met, err := p.meets(ctx, whatif.Change{Traffic: low}); err != nil || !met {
			return new(0.0), err
		}
	}
	for high-low > resolution*high {
		middle := (low + high) / 2
		met, err := p.meetsWithin(ctx, whatif.Change{Traffic: middle}, p.precisionAt(middle))
		switch {
		case err != nil && !errors.Is(err, errTooLarge):
			return nil, err
		case met:
			low = middle
		default:
			high = middle
		}
	}
	return &low, nil
}

// has reports whether some tier has the given kind of limit.
func (p planner) has(limit whatif.Limit) bool {
	return slices.ContainsFunc(p.system.Tiers, func(t whatif.Tier) bool { return t.Limit == limit })
}

func (p planner) summarize(plan *Plan) string {
	var goals, additions []string
	for _, o := range p.objectives {
		goals = append(goals, o.String())
	}
	text := strings.Join(goals, " with ")
	switch {
	case plan.MaxRate == nil:
		return text + " is met. No tier has a known limit, so the most traffic that meets it is unknown."
	case *plan.MaxRate == 0 && p.has(whatif.Unsplit):
		return text + " is not met, and what would meet it is unknown: some tier's wait could not be told from its work."
	case *plan.MaxRate == 0:
		return text + " is not met at any traffic: the work itself takes too long, so more workers would not help."
	}
	text += fmt.Sprintf(" is met up to %s requests/s, which is %s times the model's traffic", render.Number(*plan.MaxRate), render.Number(*plan.MaxTraffic))
	if p.system.HasUnknownLimit() {
		text += ", unless a tier with no known limit fills first"
	}
	text += "."
	for _, a := range plan.Add {
		addition := fmt.Sprintf("%d to %s (%d in all)", a.Workers, a.Tier, a.Total)
		if a.Instances > 1 {
			addition = fmt.Sprintf("%d to each of the %d instances of %s (%d each)", a.Workers, a.Instances, a.Tier, a.Total)
		}
		additions = append(additions, addition)
	}
	switch rate := render.Number(p.system.Rate()); {
	case plan.Met:
		return text
	case plan.Add == nil:
		return text + fmt.Sprintf(" No number of workers was found that meets it at %s requests/s.", rate)
	default:
		return text + fmt.Sprintf(" To meet it at %s requests/s, add workers: %s.", rate, strings.Join(additions, ", "))
	}
}
