package compare

import (
	"cmp"
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// operation is one operation in one run. Its zero value is one that the run lacks.
type operation struct {
	share, service float64
	logVariance    logVariance
}

// operationPair is an operation in both runs.
type operationPair struct {
	name          string
	before, after operation
}

func (p operationPair) inBoth() bool { return p.before.share > 0 && p.after.share > 0 }

// pairOperations returns both runs' operations, those with most work first.
func pairOperations(before, after *observed) []operationPair {
	earlier := before.operations()
	later := after.operations()
	var pairs []operationPair
	for name, o := range earlier {
		pairs = append(pairs, operationPair{name, o, later[name]})
	}
	for name, o := range later {
		if _, paired := earlier[name]; !paired {
			pairs = append(pairs, operationPair{name: name, after: o})
		}
	}
	work := func(p operationPair) float64 { return p.before.share*p.before.service + p.after.share*p.after.service }
	slices.SortFunc(pairs, func(a, b operationPair) int {
		return cmp.Or(cmp.Compare(work(b), work(a)), cmp.Compare(a.name, b.name))
	})
	return pairs
}

func (o *observed) operations() map[string]operation {
	var rate float64
	for _, op := range o.Operations {
		rate += max(op.Rate, 0)
	}
	var mix []whatif.Operation
	for _, op := range o.Operations {
		mix = append(mix, whatif.Operation{Share: max(op.Rate, 0) / rate, Scale: op.Service.Mean})
	}
	within := square(whatif.CVWithin(mix, o.cv(Service)))
	byName := map[string]operation{}
	for i, op := range o.Operations {
		share := mix[i].Share
		if !(share > 0) {
			continue
		}
		samples := max(share*o.samples(), 1)
		// An interval from sampled visits is for the underlying mean already. One from
		// counters is narrower than the chance in the requests that they counted.
		variance := max(intervalVariance(&op.Service), within/(share*o.requests()))
		if samples < fewSamples {
			variance = max(variance, max(within, 1)/samples)
		}
		byName[op.Name] = operation{share, max(op.Service.Mean, resolution), estimatedVariance(variance, samples)}
	}
	return byName
}

func describeOperations(pairs []operationPair, betweenRuns logVariance) []Operation {
	var operations []Operation
	for _, p := range pairs {
		o := Operation{Name: p.name}
		if p.before.share > 0 {
			o.Share.Before = &p.before.share
			o.Service.Before = &p.before.service
		}
		if p.after.share > 0 {
			o.Share.After = &p.after.share
			o.Service.After = &p.after.service
		}
		if p.inBoth() {
			o.work = ratio{logRatio(p.before.service, p.after.service), betweenRuns.plus(p.before.logVariance, p.after.logVariance)}
			o.Change = new(o.work.change(oneSided))
		}
		operations = append(operations, o)
	}
	return operations
}

// equalMix returns the change in service time with the later run's mix of operations
// on both sides. With shares w and service times s, that is Paasche's index
//
//	Σ wᵃsᵃ / Σ wᵃsᵇ  =  (Sᵃ/Sᵇ) / (Σ wᵃsᵇ / Σ wᵇsᵇ)
//
// The left side rests on the operations' sampled times. The right side rests on the
// tier's means S, which counters make exact, and on the sampled shares. The one with
// less variance is used. An operation that only one run has counts as mix. It fails
// where those do most of the work, as after a renaming.
func equalMix(pairs []operationPair, overall ratio, samplesBefore, samplesAfter float64) (ratio, bool) {
	var earlier, later, laterMix, shared float64
	// unchanged is an operation's time before, or after where it is new.
	unchanged := func(p operationPair) operation {
		if p.before.share > 0 {
			return p.before
		}
		return p.after
	}
	for _, p := range pairs {
		earlier += p.before.share * p.before.service
		later += p.after.share * p.after.service
		laterMix += p.after.share * unchanged(p).service
		if p.inBoth() {
			shared += p.after.share * p.after.service
		}
	}
	if shared == 0 || shared < later/2 {
		return ratio{}, false
	}
	direct := ratio{log: math.Log(later / laterMix)}
	adjusted := ratio{overall.log - math.Log(laterMix/earlier), overall.logVariance}
	for _, p := range pairs {
		old := unchanged(p)
		if p.inBoth() {
			direct.logVariance = direct.plus(
				p.after.logVariance.weighted(p.after.share*p.after.service/later),
				p.before.logVariance.weighted(p.after.share*p.before.service/laterMix))
		}
		adjusted.logVariance = adjusted.plus(
			old.logVariance.weighted(old.service*(p.after.share/laterMix-p.before.share/earlier)),
			knownVariance(p.before.share*square(old.service/earlier-1)/samplesBefore),
			knownVariance(p.after.share*square(old.service/laterMix-1)/samplesAfter))
	}
	// Where the two disagree, the operations have been given the wrong shares of the wait.
	agree := math.Abs(direct.log-adjusted.log) < direct.plus(adjusted.logVariance).margin(strictAlpha)
	if len(pairs) > 1 && agree && direct.variance < adjusted.variance {
		return direct, true
	}
	return adjusted, true
}
