package demand

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/internal/run/offline"
)

const (
	// networkStation holds the time of calls outside their callees' spans.
	networkStation = "(network)"
	// maxClasses is how many classes are made of operations that no model names.
	maxClasses = 6
	// fewestRequests is the least number that makes a class: two for each part of the period.
	fewestRequests = 2 * parts
)

// fromTraces measures mean queue lengths in spans, with tiers as stations
// and root operations as classes. The model file may be empty. Workers that it
// does not give are the engine's.
func fromTraces(ctx context.Context, spans *offline.Spans, spec modelfile.Closed, cfg offline.Config) (Samples, error) {
	cfg.Engine.Tiers = map[string]engine.Declared{}
	for _, s := range spec.Stations {
		if s.Workers != nil {
			cfg.Engine.Tiers[s.Name] = engine.Declared{Workers: cmp.Or(*s.Workers, engine.Unlimited)}
		}
	}
	t := &timeTotals{
		spec: spec, engine: engine.New(cfg.Engine), assembler: cfg.Engine.NewAssembler(),
		start: spans.Start.UnixNano(), end: spans.End.UnixNano(), operations: map[string]*operation{}, tiers: map[string]bool{},
	}
	replay, err := spans.Replay(cfg.Sampling)
	if err != nil {
		return Samples{}, err
	}
	for batch, err := range replay.Batches(ctx) {
		if err != nil {
			return Samples{}, err
		}
		t.add(batch)
	}
	t.flush()
	s := Samples{Notes: slices.Concat(spans.Warnings, replay.Warnings())}
	for _, reason := range slices.Sorted(maps.Keys(t.assembler.Dropped())) {
		s.Notes = append(s.Notes, fmt.Sprintf("%d spans were dropped: %s", t.assembler.Dropped()[reason], reason))
	}
	return s, s.measure(t, t.engine.Report(time.Time{}, time.Time{}).Tiers)
}

func (s *Samples) measure(t *timeTotals, found []report.Tier) error {
	if t.timed < fewestRequests || t.end <= t.start {
		return fmt.Errorf("the traces hold %d whole requests, and demands need at least %d; `queuescope analyze` can show their times", t.timed, fewestRequests)
	}
	s.traced = &traced{seconds: float64(t.end-t.start) / 1e9, requests: t.timed, sampled: t.sampled, tiers: map[string]report.Tier{}}
	for _, tier := range found {
		s.traced.tiers[tier.Name] = tier
	}
	if err := s.findStations(t); err != nil {
		return err
	}
	operations, err := s.findClasses(t)
	if err != nil {
		return err
	}
	if err := modelfile.CheckSize(len(s.Spec.Stations), len(operations)); err != nil {
		return err
	}
	return s.setQueueLengths(operations)
}

func (s *Samples) findStations(t *timeTotals) error {
	names := slices.Sorted(maps.Keys(t.tiers))
	for _, given := range t.spec.Stations {
		if !t.tiers[given.Name] {
			return fmt.Errorf("no request waits for a tier named %q; there are %.500s", given.Name, fmt.Sprintf("%q", names))
		}
	}
	var unknown, unsplit, held []string
	for _, name := range names {
		station := modelfile.Station{Name: name}
		tier := s.traced.tiers[name]
		if i := t.spec.Station(name); i >= 0 {
			station = t.spec.Stations[i]
		}
		station.Workers = cmp.Or(station.Workers, tier.Workers)
		station.Instances = cmp.Or(station.Instances, tier.InstanceCount())
		switch {
		case station.Workers == nil && tier.Service == nil:
			unsplit = append(unsplit, name)
		case station.Workers == nil:
			unknown = append(unknown, name)
		case *station.Workers > 0 && tier.Model.Held && tier.Downstream.Mean > 0:
			held = append(held, name)
		}
		s.Spec.Stations = append(s.Spec.Stations, station)
	}
	if unknown != nil {
		s.Notes = append(s.Notes, strings.Join(unknown, ", ")+
			": no limit on workers showed, so all own time is taken for work. Give workers in the model where there is a limit.")
	}
	if unsplit != nil {
		s.Notes = append(s.Notes, strings.Join(unsplit, ", ")+
			": the traces do not show the workers, so the demand includes any wait and is only an upper bound. Give workers in the model.")
	}
	if held != nil {
		s.Notes = append(s.Notes, strings.Join(held, ", ")+
			": workers are held during calls, which a closed network cannot express, so the demand includes much of that time.")
	}
	for _, o := range t.operations {
		for name, spent := range o.tiers {
			if !s.traced.tiers[name].Model.WaitsOutside && floats.Sum(spent.gap[:]) > 0 && s.Spec.Station(networkStation) < 0 {
				s.Spec.Stations = append(s.Spec.Stations, modelfile.Station{Name: networkStation, Workers: new(0)})
			}
		}
	}
	return nil
}

// findClasses makes a class of each operation that the model names, then of the
// most frequent others, and last of all the rest.
func (s *Samples) findClasses(t *timeTotals) ([]*operation, error) {
	all := slices.SortedFunc(maps.Values(t.operations), func(a, b *operation) int {
		return cmp.Or(b.seen-a.seen, cmp.Compare(a.name, b.name))
	})
	if given := t.spec.Classes; len(given) == 1 && t.operations[given[0].Name] == nil {
		s.Spec.Classes = slices.Clone(given)
		s.Notes = append(s.Notes, given[0].Name+": no root operation has this name, so it stands for all requests.")
		return []*operation{merged(given[0].Name, all)}, nil
	}
	var classes, rest []*operation
	for _, class := range t.spec.Classes {
		o := t.operations[class.Name]
		if o == nil {
			var names []string
			for _, o := range all[:min(len(all), 10)] {
				names = append(names, o.name)
			}
			return nil, fmt.Errorf("no root operation is named %q; the most frequent are %q", class.Name, names)
		}
		classes = append(classes, o)
	}
	room := min(maxClasses, modelfile.MaxDemands/len(s.Spec.Stations)) - 1
	for _, o := range all {
		switch {
		case t.spec.Class(o.name) >= 0:
		case len(classes) < room && o.seen >= fewestRequests && o.name != report.OtherOperations:
			classes = append(classes, o)
		default:
			rest = append(rest, o)
		}
	}
	if len(rest) == 1 {
		classes = append(classes, rest[0])
	} else if rest != nil {
		classes = append(classes, merged(report.OtherOperations, rest))
	}
	s.Spec.Classes = slices.Clone(t.spec.Classes)
	for _, o := range classes[len(t.spec.Classes):] {
		s.Spec.Classes = append(s.Spec.Classes, modelfile.Class{Name: o.name})
	}
	return classes, nil
}

func merged(name string, operations []*operation) *operation {
	all := newOperation(name)
	for _, o := range operations {
		all.merge(o)
	}
	return all
}

// setQueueLengths turns times into mean queue lengths, by Little's law.
func (s *Samples) setQueueLengths(operations []*operation) error {
	c := s.limits()
	t := s.traced
	t.times = make([]series, c.Size())
	for j, o := range operations {
		for i, station := range c.Stations {
			spent := o.tiers[station.Name]
			if spent == nil {
				continue
			}
			t.times[c.Index(i, j)].add(&spent.own)
			if t.tiers[station.Name].Model.WaitsOutside {
				t.times[c.Index(i, j)].add(&spent.gap)
			} else if network := s.Spec.Station(networkStation); network >= 0 {
				t.times[c.Index(network, j)].add(&spent.gap)
			}
		}
		t.classes = append(t.classes, tracedClass{
			requests: o.requests, seen: o.seen, present: floats.Sum(o.latency[:]) / t.seconds, peak: float64(o.peak()),
		})
	}
	means := t.means(-1)
	s.Rows = [][]float64{means.Lengths}
	for j, throughput := range means.Throughputs {
		if c.Total(means.Lengths, j) == 0 {
			return errors.New("the requests of " + operations[j].name + " take no time at all")
		}
		s.Spec.Classes[j].Throughput = throughput
		// Overlapping calls count a request at several stations. A smaller excess hardly changes a prediction.
		const notableOverlap = 1.05
		if c.Total(means.Lengths, j) > notableOverlap*t.classes[j].present {
			s.Notes = append(s.Notes, operations[j].name+": its calls overlap, and a closed network makes them in turn, so predict will overstate its latency.")
		}
	}
	// A mean over continuous time counts as very many snapshots. Its error is added by setIntervals.
	s.Count = 1e6
	return nil
}
