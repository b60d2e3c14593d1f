package blame

import "github.com/queuescope/queuescope/internal/output/report"

// coldVisits is how many of a new instance's first visits are exempt from the test. They are
// slow while it opens connections and loads code. At a quiet tier they fill whole steps, and
// every deploy would look like an incident. At a busy tier they pass within one step.
// A convention: more would cover longer warm-ups, and delay the alarm for a bad deploy.
const coldVisits = 10

// warmUp is how many visits each of a tier's instances has had, up to coldVisits.
type warmUp map[string]float64

// update takes a new step of so many visits, with the instances of the window that holds it.
// It returns how many of the visits can have been cold: the window does not say whose they were.
func (w *warmUp) update(visits float64, instances []report.Instance) (cold float64) {
	var rate float64
	for i := range instances {
		rate += instances[i].Rate
	}
	// The instances that a tier is first seen with may have run for long.
	first := *w == nil
	for i := range instances {
		in := &instances[i]
		before := (*w)[in.Name]
		if first {
			before = coldVisits
		}
		cold += coldVisits - before
		put((*map[string]float64)(w), in.Name, min(coldVisits, before+visits*ratio(in.Rate, rate)))
	}
	return min(cold, visits)
}

func (s *step) coldShare() float64 { return min(1, s.Window.Cold/s.Count) }

// warmingUp reports whether a step has enough cold visits to slow a whole slot, and twice the
// usual share. Where instances come and go all the time, cold visits are part of the baseline.
func (f *figures) warmingUp(s *step) bool {
	// A quiet tier's instances look new when they are first called, which takes up to coldVisits
	// steps for each. A prior of no cold visits keeps that from passing for the usual share.
	const priorSteps = 5 * coldVisits
	return s.coldShare() > max(1.0/slotsPerStep, 2*f.Cold.withPrior(0, priorSteps))
}
