package infer

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/sampler/online"
)

const (
	// learningVisits is how many visits the learner takes at its full budget, from a new tier.
	// That is eight full steps. More would tell large pools apart sooner, for more CPU time.
	learningVisits = 8 * maxSample
	// shortestRun is the fewest visits taken from one excerpt, so that they fill some blocks.
	shortestRun = 2 * online.BlockSize
	// fewObserved is how many the learner takes in a step after that. It trades CPU time
	// against how soon a resized pool is noticed.
	fewObserved = fewExcerpts * shortestRun
)

// learn takes in what is new in the steps of the window, the last of which is closing.
func (t *Tier) learn(steps []*step, closing int64, random *rand.Rand) {
	if len(steps) == 0 {
		return
	}
	all := takeExcerpts(steps)
	complete := slices.DeleteFunc(slices.Clone(all), func(e excerpt) bool { return e.partial })
	t.learnLines(complete, steps, random)

	ofInstances := slices.DeleteFunc(complete, func(e excerpt) bool { return e.Host != "" })
	for i := range ofInstances {
		t.stepOf(&ofInstances[i], steps).tallyClasses(&ofInstances[i])
	}
	learning := t.isLearning()
	t.learnStructure(steps, ofInstances, closing, random)
	t.gaps.learn(steps, &t.lines, t.clock.tick())
	t.followUnseen(steps, all, random)

	// Where only the learner and the tests of fit read excerpts, a sample of them is enough.
	t.samplesExcerpts = !learning && t.unseen.sampler == nil && t.learner.scope() != classScope && !t.lines.mayHaveCeiling()
}

// isLearning is true while a tier may use its full budget. A tier that is not live always may.
func (t *Tier) isLearning() bool { return t.learner.visits < learningVisits || t.config.KeepHistory }

// learnStructure gives the new visits to the learner, and then to the tests of its fit.
func (t *Tier) learnStructure(steps []*step, excerpts []excerpt, closing int64, random *rand.Rand) {
	limit := fewObserved
	if t.isLearning() {
		limit = maxSample
	}
	for i, s := range steps {
		var runs []run
		if s.changed {
			s.settleSample()
			runs = s.keptRuns(limit)
		}
		// Excerpts hold the kept visits too, so only one of the two may be used.
		if i == len(steps)-1 {
			if more := excerptRuns(excerpts, limit, random); len(more) > 0 && countVisits(more) >= countVisits(runs)/2 {
				runs = more
			}
		}
		t.learner.learn(s, runs, s.index == closing, t.clock.tick(), random)
		t.testFit(s, runs, random)
	}
}

// run is some visits to one instance, in order of arrival. In order of departure, they would
// be sorted in part by their length.
type run []observed

func countVisits(runs []run) (n int) {
	for _, r := range runs {
		n += len(r)
	}
	return n
}

// excerptRuns picks up to about limit visits from some excerpts, in a run from each.
func excerptRuns(excerpts []excerpt, limit int, random *rand.Rand) (runs []run) {
	chosen := random.Perm(len(excerpts))
	chosen = chosen[:min(len(chosen), limit/shortestRun)]
	slices.Sort(chosen)
	for n, i := range chosen {
		if r := observe(&excerpts[i].Excerpt, excerpts[i].instance, limit/(len(chosen)-n)); len(r) > 0 {
			runs = append(runs, r)
			limit -= len(r)
		}
	}
	return runs
}

// keptRuns picks up to limit of the kept visits that are new in a step, in a run for each instance.
func (s *step) keptRuns(limit int) (runs []run) {
	var fresh []int
	for i := range s.labels {
		if !s.labels[i].learned && s.Visits[i].InFlight != nil {
			s.labels[i].learned = true
			fresh = append(fresh, i)
		}
	}
	// Ids are random, so the lowest are a fair sample.
	slices.SortFunc(fresh, func(a, b int) int { return cmp.Compare(s.labels[a].id, s.labels[b].id) })
	fresh = fresh[:min(len(fresh), limit)]
	slices.SortFunc(fresh, func(a, b int) int {
		return cmp.Or(cmp.Compare(s.labels[a].instance, s.labels[b].instance), cmp.Compare(s.labels[a].start, s.labels[b].start))
	})
	for n, i := range fresh {
		if n == 0 || s.labels[i].instance != s.labels[fresh[n-1]].instance {
			runs = append(runs, nil)
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], observed{Visit: s.Visits[i], instance: s.labels[i].instance})
	}
	return runs
}
