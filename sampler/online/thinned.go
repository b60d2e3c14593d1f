package online

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/queuescope/queuescope/model"
)

// Thinned turns a belief formed from paths that showed only a share of a queue's
// requests into one about the whole queue, which may have more workers than
// showed. visits is how many the filter has seen.
func (b *Belief) Thinned(share float64, visits int) Belief {
	var whole Belief
	for _, seen := range b.Chances {
		if seen.Probability < 0.01 {
			continue
		}
		if seen.Workers == 0 {
			whole.Chances = append(whole.Chances, seen)
			continue
		}
		first, total := len(whole.Chances), 0.0
		most := int(float64(seen.Workers+1) / share)
		for workers := seen.Workers; workers <= most; workers += 1 + workers/16 {
			c := Chance{Structure: seen.Structure, Probability: workersPrior(workers) * float64(1+workers/16)}
			if c.Workers = workers; seen.Discipline == model.FCFS {
				c.Probability *= math.Pow(1-revealed(workers, seen.Workers, share), float64(visits))
			}
			total += c.Probability
			whole.Chances = append(whole.Chances, c)
		}
		for i := first; i < len(whole.Chances); i++ {
			whole.Chances[i].Probability *= seen.Probability / total
		}
	}
	return whole
}

// revealed is a low estimate of the chance that one visit shows a pool to have
// more than seen workers, by leaving ahead of that many earlier arrivals that
// are all in view.
func revealed(workers, seen int, share float64) float64 {
	// A pool that matters is full at least this often.
	const full = 0.1
	var chance float64
	for overtaken := seen; overtaken < workers; overtaken++ {
		chance += distuv.Binomial{N: float64(overtaken), P: share}.Survival(float64(seen - 1))
	}
	return full * chance / float64(workers)
}
