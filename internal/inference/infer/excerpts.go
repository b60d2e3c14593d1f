package infer

import (
	"cmp"
	"slices"

	"github.com/queuescope/queuescope/internal/inference/assemble"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// maxExcerpts bounds the excerpts that a tier reads in a step, to some ten thousand visits.
	maxExcerpts = 64
	// fewExcerpts is enough where only the learner reads them, once it has learned.
	fewExcerpts = 3
)

// inbox holds a fair sample of the excerpts that have come in a step since it last closed.
type inbox struct {
	excerpts []excerpt
	halvings int
}

// excerpt is a stretch of time at an instance or a host, with every start and end in it.
type excerpt struct {
	packed stamp.Packed
	// id is that of the span that carried it.
	id uint64
	// instance is the one whose span carried it, and atPeer is true where that was a call's.
	instance string
	atPeer   bool
	// source is the sampler that took it, and weight that of the span.
	source uint64
	weight float64
	// partial is true where it leaves out what was sampled upstream.
	partial bool
	stamp.Excerpt
}

func (in *inbox) add(v *assemble.Visit, id uint64, partial bool, limit int) {
	// Excerpts take calls without a span for work.
	if v.Stamp.Reading == nil || v.HiddenCalls {
		return
	}
	for _, packed := range v.Stamp.Excerpts {
		if survives(id, in.halvings) {
			in.excerpts = append(in.excerpts, excerpt{
				packed: packed, id: id, instance: v.Instance, atPeer: v.Stamp.Role == stamp.Call,
				source: v.Stamp.Source, weight: assemble.Weight(v.Stamp.Probability), partial: partial,
			})
		}
	}
	for len(in.excerpts) > limit {
		in.halvings++
		in.excerpts = slices.DeleteFunc(in.excerpts, func(e excerpt) bool { return !survives(e.id, in.halvings) })
	}
}

// takeExcerpts empties some steps' inboxes, and returns the excerpts unpacked and in order of time.
func takeExcerpts(steps []*step) []excerpt {
	var excerpts []excerpt
	for _, s := range steps {
		for _, e := range s.inbox.excerpts {
			// Decoding a stamp has checked its excerpts.
			e.Excerpt, _ = e.packed.Unpack()
			if e.To > e.From {
				excerpts = append(excerpts, e)
			}
		}
		s.inbox = inbox{}
	}
	slices.SortFunc(excerpts, func(a, b excerpt) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Host, b.Host), cmp.Compare(a.instance, b.instance))
	})
	return excerpts
}

// stepOf returns the step that an excerpt mostly lies in, or the nearest of some others.
func (t *Tier) stepOf(e *excerpt, among []*step) *step {
	index := (e.From + (e.To-e.From)/2) / int64(t.config.Step)
	at, _ := slices.BinarySearchFunc(among, index, func(s *step, index int64) int { return cmp.Compare(s.index, index) })
	return among[min(at, len(among)-1)]
}

// classTally is what a step's excerpts show of one operation, or of one calling tier.
// Its levels are those of each instance's share, added up.
type classTally struct {
	queueLevels
	visits float64
	// instances are those that it was seen at, or that called.
	instances []string
}

func (c *classTally) add(other *classTally) {
	c.merge(&other.queueLevels)
	c.visits += other.visits
	for _, name := range other.instances {
		c.addInstance(name)
	}
}

func (c *classTally) addInstance(instance string) {
	if at, known := slices.BinarySearch(c.instances, instance); !known && len(c.instances) < maxCallers {
		c.instances = slices.Insert(c.instances, at, instance)
	}
}

// tallyClasses adds an excerpt's levels to its step, for each class apart.
func (s *step) tallyClasses(e *excerpt) {
	if s.classes == nil {
		s.classes = map[string]*classTally{}
	}
	s.excerpts++
	s.paused += waitInPauses(&e.Excerpt)
	length := lengthOf(&e.Excerpt)
	for i, class := range e.Classes {
		c := classIn(s.classes, class.Name)
		present := presences(&e.Excerpt, i, false)
		level := replay(present, length)
		level.addTo(&c.inFlight.Levels)
		if len(e.Calls) > 0 {
			level = replay(presences(&e.Excerpt, i, true), length)
		}
		level.addTo(&c.active.Levels)
		for _, p := range present {
			if p.visit >= e.Residents {
				c.visits++
			}
		}
		c.addInstance(cmp.Or(class.Instance, e.instance))
	}
}

func (t *Tier) excerptLimit() int {
	if t.samplesExcerpts {
		return fewExcerpts
	}
	return maxExcerpts
}
