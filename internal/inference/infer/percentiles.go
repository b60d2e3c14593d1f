package infer

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// minAbove is how many sampled visits must lie above a percentile. With fewer it is little more than their maximum.
const minAbove = 5

// percentiles are of the largest part of the wait: inside the spans, for a connection,
// or before the spans. They are nil where that part is known only as a mean, or is not most of the wait.
func (p *period) percentiles(post *posterior, out *outside) *report.Percentiles {
	inside := post.total.wait.Mean
	timed := out.wait.Mean - out.inferred - out.acquired.Mean
	largest := max(inside, out.acquired.Mean, timed, out.inferred)
	// Percentiles do not add up, so the other parts must be small beside the wait, or beside the work.
	if others := inside + out.wait.Mean - largest; others > largest/4 && others > materialShare*post.total.service.Mean {
		return nil
	}
	var waits waitSample
	switch largest {
	case inside:
		waits = p.insideWaits(post)
	case out.acquired.Mean:
		for v, label := range p.visits {
			waits = append(waits, weightedWait{label.acquired, v.Weight})
		}
	case timed:
		for c := range p.calls {
			waits = append(waits, weightedWait{out.waitOf(c), c.weight})
		}
	}
	return waits.percentiles()
}

// insideWaits returns a sample of the waits inside the spans, or nil if there is no fair one.
// Excerpts are short, so they lack the visits of a long backlog. Their mean then falls short of the counters'.
func (p *period) insideWaits(post *posterior) waitSample {
	splits, n := p.splits(post.scope)
	collect := func(splits iter.Seq2[split, float64]) (waits waitSample, mean float64) {
		waits = make(waitSample, 0, n)
		var all moments
		for one, weight := range splits {
			waits = append(waits, weightedWait{float64(one.wait), weight})
			all.add(float64(one.wait), weight)
		}
		return waits, all.mean()
	}
	waits, mean := collect(splits)
	switch wait := post.total.wait.Mean; {
	case wait-mean <= materialShare*(wait+post.total.service.Mean):
		return waits
	case post.scope != tierScope:
		return nil
	}
	waits, _ = collect(p.keptSplits)
	return waits
}

type weightedWait struct{ wait, weight float64 }

// waitSample is single visits' waits, each with the number of requests that it stands for.
type waitSample []weightedWait

// percentiles returns those that the sample supports, or nil if there are none.
func (s waitSample) percentiles() *report.Percentiles {
	slices.SortFunc(s, func(a, b weightedWait) int { return cmp.Compare(a.wait, b.wait) })
	var all, squares float64
	for _, w := range s {
		all += w.weight
		squares += w.weight * w.weight
	}
	// Uneven weights make a sample worth fewer visits (Kish, 1965).
	effective := ratio(all*all, squares)
	at := func(share float64) *float64 {
		if math.Round((1-share)*effective) < minAbove {
			return nil
		}
		left := share * all
		i := slices.IndexFunc(s, func(w weightedWait) bool {
			left -= w.weight
			return left < 0
		})
		return new(s[i].wait)
	}
	if median := at(0.5); median != nil {
		return &report.Percentiles{P50: median, P90: at(0.9), P99: at(0.99)}
	}
	return nil
}
