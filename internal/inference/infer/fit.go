package infer

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"unique"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/sampler/online"
)

const (
	// fitMemory is about how many visits the tests rest on. More would show a fainter misfit,
	// and go on rejecting a tier for longer after it was mended.
	fitMemory = 4000
	// crowdTolerance is the share of a tier's time that may follow the crowd unexplained.
	// With enough data every model fails, over differences that change no answer. Half of it
	// finds a lock sooner in package trial, and twice as much lets batching pass for longer.
	crowdTolerance = 0.08
	// maxGroups bounds the instances and classes that are tested apart.
	maxGroups = 2 * maxPools
)

// split is one visit's own time, as the model of the moment divides it.
type split struct {
	// class is a handle because a live window holds hundreds of splits for each tier.
	class         unique.Handle[string]
	wait, service float32
}

// fitTests test the model's predictions against the visits as they come. There are two.
//
// The crowd is the number of others that a request found. Under the right structure, its
// service time does not depend on the crowd. A queue that the model lacks, or has wrongly,
// makes service rise or fall with it.
//
// Under first come, first served, hardly a request finishes before its turn could have come.
type fitTests struct {
	// all has a trend for each way of counting the crowd.
	all [crowdKinds]trend
	// free is over the visits that found a worker free. A lock makes those slower in a crowd,
	// and a pool that is fitted to it hides that from the trend over all visits.
	free   trend
	groups map[group]*trend
	// outOfTurn counts the visits that finished before their turn.
	outOfTurn float64
}

// crowdKind is a way of counting the crowd.
type crowdKind int

const (
	inFlightAtInstance crowdKind = iota
	activeInClass
	crowdKinds
)

// group is an instance or a class, and the crowd that it is tested against.
type group struct {
	name string
	kind crowdKind
}

// residual is one visit's service time under the model, and what it found.
type residual struct {
	crowd   [crowdKinds]float64
	service float64
	// free is true where the model has a pool, and the visit found it not full.
	free bool
}

// trend regresses service y on the crowd x.
//
// A slowdown also draws a crowd, so each visit is compared with the later ones of its run:
// y* = y − their mean y, and likewise x*. With z as x less its past mean,
//
//	slope = Σ z·y* / Σ z·x*
//
// Later work cannot have caused an earlier crowd, so this has none of the bias of centring on
// a run's own mean (Arellano and Bover's forward deviations, 1995). It assumes that the mean
// service time is steady within a run, and misses a dependence that has no linear part.
type trend struct {
	zy, zx float64
	// variance is Σ (z·y*)², which estimates that of zy.
	variance float64
	// crowd is Σ x.
	visits, crowd float64
}

func (t *trend) add(run []residual, kind crowdKind) {
	var laterX, laterY float64
	for _, r := range run {
		laterX += r.crowd[kind]
		laterY += r.service
	}
	for i, r := range run {
		x := r.crowd[kind]
		laterX -= x
		laterY -= r.service
		t.visits++
		t.crowd += x
		if later := float64(len(run) - 1 - i); later > 0 {
			z := (x - t.crowd/t.visits) * later / (later + 1)
			zy := z * (r.service - laterY/later)
			t.zy += zy
			t.zx += z * (x - laterX/later)
			t.variance += zy * zy
		}
	}
}

func (t *trend) fade(by float64) {
	*t = trend{by * t.zy, by * t.zx, by * by * t.variance, by * t.visits, by * t.crowd}
}

// excess is the service time that the crowd accounts for, summed over the trend's visits,
// with its standard error. It is false where the crowd has not varied enough to tell.
func (t *trend) excess() (seconds, standardError float64, ok bool) {
	// zx is about the number of visits that found one more or one fewer than usual. Thirty
	// is the customary least for a normal approximation.
	const minVariation = 30
	return t.crowd * ratio(t.zy, t.zx), t.crowd * ratio(math.Sqrt(t.variance), t.zx), t.zx > minVariation && t.variance > 0
}

// testFit splits new visits by the model that has just learned from them, and adds them to the
// tests. The step keeps the splits of those from excerpts.
func (t *Tier) testFit(s *step, runs []run, random *rand.Rand) {
	// The model of the first few blocks is not the one that will be used.
	if len(runs) == 0 || t.learner.visits < 4*online.BlockSize {
		return
	}
	scope := t.learner.scope()
	t.fit.fade(math.Exp(-float64(countVisits(runs)) / fitMemory))
	for _, run := range runs {
		byClass := map[string][]residual{}
		for i := range run {
			o := &run[i]
			structure := likeliest(t.learner.beliefOf(scope, o.instance, o.class.Name))
			v := &o.Visit
			if scope == classScope {
				v = o.withinClass()
			}
			wait := t.chain.Wait(v, structure, random)
			if v.OutOfTurn(structure) {
				t.fit.outOfTurn++
			}
			byClass[o.class.Name] = append(byClass[o.class.Name], residual{
				crowd: [crowdKinds]float64{
					inFlightAtInstance: float64(o.InFlight.Found),
					activeInClass:      float64(found(o.withinClass(), true)),
				},
				service: v.Own - wait,
				free:    found(v, structure.Released) < structure.Workers,
			})
			if o.fromExcerpt() {
				s.splits = append(s.splits, split{unique.Make(o.class.Name), float32(wait), float32(v.Own - wait)})
			}
		}
		for _, class := range slices.Sorted(maps.Keys(byClass)) {
			t.fit.add(byClass[class], run[0].instance, class)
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

func (f *fitTests) fade(by float64) {
	f.outOfTurn *= by
	f.free.fade(by)
	for kind := range f.all {
		f.all[kind].fade(by)
	}
	for g, t := range f.groups {
		t.fade(by)
		if t.visits < 1 {
			delete(f.groups, g)
		}
	}
}

func (f *fitTests) add(run []residual, instance, class string) {
	for kind := range crowdKinds {
		f.all[kind].add(run, kind)
	}
	f.free.add(slices.DeleteFunc(slices.Clone(run), func(r residual) bool { return !r.free }), activeInClass)
	if f.groups == nil {
		f.groups = map[group]*trend{}
	}
	for _, g := range [...]group{{instance, inFlightAtInstance}, {class, activeInClass}} {
		if f.groups[g] != nil || len(f.groups) < maxGroups {
			entry(f.groups, g).add(run, g.kind)
		}
	}
}

// test returns a p-value for the model of a tier whose visits take own seconds, and whether
// it is rejected because requests take longer in a crowd. The p-value is the least of the
// tests', times their number (Bonferroni's bound).
func (f *fitTests) test(own float64) (p float64, rises bool) {
	visits := f.all[inFlightAtInstance].visits
	if visits < 1 {
		return 1, false
	}
	// Jitter and rounded clocks let some requests out of turn, so only a material share counts.
	p = distuv.UnitNormal.Survival((f.outOfTurn/visits - materialShare) / math.Sqrt(materialShare*nearlyAll/visits))
	tests := 1.0
	risingP := 1.0
	// testTrend compares a trend's excess with the time of the visits that it speaks for.
	testTrend := func(t *trend, visits float64) {
		seconds, standardError, ok := t.excess()
		if !ok {
			return
		}
		tests++
		trendP := distuv.UnitNormal.Survival((math.Abs(seconds) - crowdTolerance*own*visits) / standardError)
		p = min(p, trendP)
		if seconds > 0 {
			risingP = min(risingP, trendP)
		}
	}
	for kind := range f.all {
		testTrend(&f.all[kind], visits)
	}
	for _, t := range f.groups {
		testTrend(t, visits)
	}
	// Where nobody waits, the crowd turns over as fast as a visit passes. With exponential work,
	// its correlation with the crowd that was found averages 1/2 over the visit, so the trend
	// shows half of the time that the crowd costs.
	testTrend(&f.free, f.free.visits/2)
	return min(1, tests*p), tests*risingP < minFit
}
