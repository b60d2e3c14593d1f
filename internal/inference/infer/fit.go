package infer

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/sampler/online"
)

const (
	// checkMemory is about how many visits the checks rest on.
	checkMemory = 4000
	// crowdTolerance is the share of a tier's time that may follow the crowd unexplained.
	// With enough data every model fails, over differences that change no answer.
	crowdTolerance = 0.08
	// usualViolations is the share of requests that jitter may let out of turn, and
	// violationSample caps the weight of the data in that test.
	usualViolations, violationSample = 0.05, 150
	// maxGroups bounds the instances and classes that are checked apart.
	maxGroups = 2 * maxPools
)

// split is one visit's own time, as the model of the moment divides it.
type split struct {
	class         string
	wait, service float32
}

// checks test the model's predictions against the visits as they come.
//
// Under the right structure, a request's service time does not depend on the crowd that it
// found. A queue that the model lacks, or has wrongly, makes it rise or fall with the crowd.
type checks struct {
	// all has a trend for each level: in flight, and active within the visit's class.
	all [2]trend
	// free is over the visits that found a worker free. A lock makes those slower in a crowd,
	// and a pool that is fitted to it hides that from the trend over all visits.
	free   trend
	groups map[group]*trend
	// violations counts the visits that left before their turn could have come.
	violations float64
}

// group is an instance or a class.
type group struct {
	name    string
	isClass bool
}

// trend regresses service y on the crowd x that was found.
//
// A slowdown also draws a crowd, so each visit is compared with the later ones of its run:
// y* = y − their mean y, and likewise x*. The slope is Σ z y* / Σ z x*, where z is x less its
// past mean. Later work cannot have caused an earlier crowd, so this has none of the bias
// of centring on a run's own mean (Arellano and Bover's forward deviations, 1995).
type trend struct {
	zy, zx, variance float64
	visits, crowd    float64
}

type residual struct {
	crowd   [2]float64
	service float64
	// free is true where the model has a pool, and the visit found it not full.
	free bool
}

func (t *trend) add(run []residual, level int) {
	var laterX, laterY float64
	for _, r := range run {
		laterX, laterY = laterX+r.crowd[level], laterY+r.service
	}
	for i, r := range run {
		x, later := r.crowd[level], float64(len(run)-1-i)
		laterX, laterY = laterX-x, laterY-r.service
		t.visits, t.crowd = t.visits+1, t.crowd+x
		if later > 0 {
			z := (x - t.crowd/t.visits) * later / (later + 1)
			zy := z * (r.service - laterY/later)
			t.zy, t.zx, t.variance = t.zy+zy, t.zx+z*(x-laterX/later), t.variance+zy*zy
		}
	}
}

func (t *trend) fade(by float64) {
	*t = trend{by * t.zy, by * t.zx, by * by * t.variance, by * t.visits, by * t.crowd}
}

// excess is the service time that the crowd accounts for, summed over the trend's visits,
// with its standard error. It is false where the crowd has not varied enough to tell.
func (t *trend) excess() (seconds, standardError float64, ok bool) {
	const leastSpread = 30
	return t.crowd * ratio(t.zy, t.zx), t.crowd * ratio(math.Sqrt(t.variance), t.zx), t.zx > leastSpread
}

// splitRuns splits new visits by the model that has just learned from them, and checks it.
func (t *Tier) splitRuns(s *step, runs [][]observed, random *rand.Rand) {
	// The model of the first few blocks is not the one that will be used.
	if t.learner.visits < 4*online.BlockSize {
		return
	}
	scope := t.learner.scope()
	t.checks.fade(math.Exp(-float64(countVisits(runs)) / checkMemory))
	for _, run := range runs {
		byClass := map[string][]residual{}
		for i := range run {
			o := &run[i]
			v, structure := &o.Visit, likeliest(t.learner.beliefOf(scope, o.instance, o.class.Name))
			inClass, fromExcerpt := v, o.inClass.InFlight != nil
			if fromExcerpt {
				inClass = &o.inClass
			}
			if scope == classScope {
				v = inClass
			}
			wait := t.chain.Wait(v, structure, random)
			if v.OutOfTurn(structure) {
				t.checks.violations++
			}
			byClass[o.class.Name] = append(byClass[o.class.Name], residual{
				crowd:   [2]float64{float64(o.InFlight.Found), float64(found(inClass, true))},
				service: v.Own - wait,
				free:    found(v, structure.Released) < structure.Workers,
			})
			if fromExcerpt {
				s.splits = append(s.splits, split{o.class.Name, float32(wait), float32(v.Own - wait)})
			}
		}
		for _, class := range slices.Sorted(maps.Keys(byClass)) {
			t.checks.add(byClass[class], run[0].instance, class)
		}
	}
	if !t.config.KeepHistory {
		s.limitSplits(liveSplits, random)
	}
}

// found is the number of others that a visit found in flight, or of those that were not in a call.
func found(v *online.Visit, active bool) int {
	if active && v.Active != nil {
		return v.Active.Found
	}
	return v.InFlight.Found
}

func (c *checks) fade(by float64) {
	c.free.fade(by)
	c.all[0].fade(by)
	c.all[1].fade(by)
	c.violations *= by
	maps.DeleteFunc(c.groups, func(_ group, t *trend) bool {
		t.fade(by)
		return t.visits < 1
	})
}

func (c *checks) add(run []residual, instance, class string) {
	c.all[0].add(run, 0)
	c.all[1].add(run, 1)
	c.free.add(slices.DeleteFunc(slices.Clone(run), func(r residual) bool { return !r.free }), 1)
	if c.groups == nil {
		c.groups = map[group]*trend{}
	}
	for level, g := range [...]group{{instance, false}, {class, true}} {
		if c.groups[g] != nil || len(c.groups) < maxGroups {
			entry(c.groups, g).add(run, level)
		}
	}
}

// fit returns a p-value for the model of a tier whose visits take own seconds, and
// whether it is doubted because requests take longer in a crowd.
func (c *checks) fit(own float64) (p float64, rises bool) {
	visits := c.all[0].visits
	if visits < 1 {
		return 1, false
	}
	p = distuv.UnitNormal.Survival((c.violations/visits - usualViolations) / math.Sqrt(usualViolations*(1-usualViolations)/min(visits, violationSample)))
	tests, leastRising := 1.0, 1.0
	// test holds a trend's excess against the time of the visits that it speaks for.
	test := func(t *trend, visits float64) {
		seconds, standardError, ok := t.excess()
		if !ok {
			return
		}
		tests++
		chance := distuv.UnitNormal.Survival(ratio(math.Abs(seconds)-crowdTolerance*own*visits, max(standardError, 1e-12)))
		if p = min(p, chance); seconds > 0 {
			leastRising = min(leastRising, chance)
		}
	}
	for _, t := range append(slices.Collect(maps.Values(c.groups)), &c.all[0], &c.all[1]) {
		test(t, visits)
	}
	// Where nobody waits, the crowd turns over as fast as a visit passes. With exponential work,
	// its correlation with the crowd that was found averages 1/2 over the visit, so the trend
	// shows half of the time that the crowd costs.
	test(&c.free, c.free.visits/2)
	// Bonferroni's bound.
	return min(1, tests*p), tests*leastRising < minFit
}
