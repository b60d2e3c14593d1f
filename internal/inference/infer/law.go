package infer

import (
	"iter"
	"unique"

	"github.com/queuescope/queuescope/model"
)

const (
	// lawSample is how many service times from each step the law is chosen by. More would tell
	// like families apart, for more CPU time.
	lawSample = 8
	// smallSample is the size below which a sample usually misses the tail that a log-normal
	// law's variance comes from. It is a convention.
	smallSample = 400
)

// splits returns single visits' splits with their weights, and their number. They are
// those from excerpts, unless the kept visits are as many and their draws apply.
func (p *period) splits(s scope) (iter.Seq2[split, float64], int) {
	n := 0
	for _, s := range p.steps {
		n += len(s.splits)
	}
	if n > p.sampled || n > 0 && s != tierScope {
		return p.excerptSplits, n
	}
	return p.keptSplits, p.sampled
}

func (p *period) excerptSplits(yield func(split, float64) bool) {
	for _, s := range p.steps {
		var arrivals float64
		for _, t := range s.tallies {
			arrivals += t.adjusted
		}
		for _, one := range s.splits {
			if !yield(one, max(1, arrivals/float64(len(s.splits)))) {
				return
			}
		}
	}
}

func (p *period) keptSplits(yield func(split, float64) bool) {
	for _, s := range p.steps {
		for i, wait := range s.Waits {
			if !yield(split{unique.Make(s.labels[i].operation), float32(wait), float32(s.Visits[i].Own - wait)}, s.Visits[i].Weight) {
				return
			}
		}
	}
}

// serviceLaw returns the family and the variation of the service times.
func (p *period) serviceLaw(s scope) (name string, cv float64) {
	var all moments
	splits, n := p.splits(s)
	limit := max(64, min(lawSample*len(p.steps), 1024))
	times := make([]float64, 0, limit)
	stride := n/limit + 1
	for one, weight := range splits {
		all.add(float64(one.service), weight)
		if all.n%stride == 0 && one.service > 0 {
			times = append(times, float64(one.service))
		}
	}
	cv = ratio(all.stdDev(), all.mean())
	law, err := model.FitLaw(times)
	if err != nil {
		return "", cv
	}
	if fitted := ratio(law.StdDev(), law.Mean()); law.Name() == "lognormal" && all.n < smallSample {
		cv = min(max(cv, fitted), 2*cv)
	}
	return law.Name(), cv
}
