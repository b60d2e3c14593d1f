package infer

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/sampler/online"
)

// allClasses stands for no class in particular.
const allClasses = -1

func lengthOf(e *stamp.Excerpt) time.Duration { return time.Duration(e.To - e.From) }

// replayAll returns the level of all of an excerpt's requests in flight.
func replayAll(e *stamp.Excerpt) *timeline {
	return replay(presences(e, allClasses, false), lengthOf(e))
}

// presence is a stretch of time in which a visit counts toward a level.
type presence struct {
	start, end time.Duration
	visit      int
}

// timeline is one level of an excerpt: its steps up and down, in order.
type timeline struct {
	length time.Duration
	events []change
	// first has, for each visit, one more than the event at which it first came.
	first []int32
}

type change struct {
	at time.Duration
	// came is the event at which the visit came, which for that event is itself.
	came  int32
	level int32
}

// presences lists when the visits of a class were in flight, or were active.
func presences(e *stamp.Excerpt, class int, active bool) []presence {
	out := make([]presence, 0, len(e.Visits)+len(e.Calls))
	latest := make([]int, len(e.Visits))
	for i, v := range e.Visits {
		latest[i] = len(out)
		if class == allClasses || v.Class == class {
			out = append(out, presence{v.Start, v.End, i})
		}
	}
	if !active {
		return out
	}
	for _, c := range e.Calls {
		v := e.Visits[c.Visit]
		if class != allClasses && v.Class != class {
			continue
		}
		p := &out[latest[c.Visit]]
		p.end = max(p.start, min(p.end, c.Start))
		if c.End < v.End {
			latest[c.Visit] = len(out)
			out = append(out, presence{max(c.End, p.end), v.End, c.Visit})
		}
	}
	slices.SortStableFunc(out, func(a, b presence) int { return cmp.Compare(a.start, b.start) })
	return out
}

// replay orders presences, which are sorted by start, up to the excerpt's length. At
// one instant, what ends makes room for what begins.
func replay(present []presence, length time.Duration) *timeline {
	visits := 0
	for _, p := range present {
		visits = max(visits, p.visit+1)
	}
	t := &timeline{length: length, events: make([]change, 0, 2*len(present)), first: make([]int32, visits)}
	type leaving struct {
		at   time.Duration
		came int32
	}
	// open is sorted with the next to leave last.
	var open []leaving
	leave := func(until time.Duration) {
		for n := len(open) - 1; n >= 0 && open[n].at <= until; n-- {
			t.events = append(t.events, change{open[n].at, open[n].came, int32(n)})
			open = open[:n]
		}
	}
	for _, p := range present {
		leave(p.start)
		came := len(t.events)
		if t.first[p.visit] == 0 {
			t.first[p.visit] = int32(came) + 1
		}
		at, _ := slices.BinarySearchFunc(open, p.end, func(l leaving, end time.Duration) int { return cmp.Compare(end, l.at) })
		open = slices.Insert(open, at, leaving{p.end, int32(came)})
		t.events = append(t.events, change{p.start, int32(came), int32(len(open))})
	}
	leave(length)
	return t
}

// path is what a visit saw until it first left the level.
func (t *timeline) path(visit int) *online.Path {
	came := int(t.first[visit]) - 1
	start := t.events[came].at
	found := t.events[came].level - 1
	rest := t.events[came+1:]
	if n := slices.IndexFunc(rest, func(c change) bool { return int(c.came) == came }); n >= 0 {
		rest = rest[:n]
	}
	p := &online.Path{Found: int(found), Points: make([]online.Point, len(rest))}
	ahead := found
	for i, c := range rest {
		if int(c.came) < came {
			ahead--
		}
		p.Points[i] = online.Point{At: (c.at - start).Seconds(), Others: c.level - 1, Ahead: ahead}
	}
	return p
}

// addTo adds the time and the exits at each level to a histogram.
func (t *timeline) addTo(l *online.Levels) {
	var peak, level int32
	for _, c := range t.events {
		peak = max(peak, c.level)
	}
	l.Cover(0, int(peak))
	var since time.Duration
	for _, c := range t.events {
		l.Seconds[level] += (c.at - since).Seconds()
		if c.level < level {
			l.Exits[level]++
		}
		level = c.level
		since = c.at
	}
	l.Seconds[level] += (t.length - since).Seconds()
}

// observed is a visit together with where it was.
type observed struct {
	online.Visit
	instance string
	class    stamp.Class
	// inClass is the same visit with paths that count only its class. Only excerpts give those.
	inClass online.Visit
}

func (o *observed) fromExcerpt() bool { return o.inClass.InFlight != nil }

// withinClass returns the visit with its class's paths, or failing those with its instance's.
func (o *observed) withinClass() *online.Visit {
	if o.fromExcerpt() {
		return &o.inClass
	}
	return &o.Visit
}

// observe returns up to limit of an excerpt's visits, evenly spread, with their paths. It
// stops at the first that outlasts the excerpt. Skipping those would favour short visits.
func observe(e *stamp.Excerpt, instance string, limit int) run {
	length := lengthOf(e)
	whole := 0
	for e.Residents+whole < len(e.Visits) && e.Visits[e.Residents+whole].End <= length {
		whole++
	}
	out := make(run, min(whole, limit))
	byVisit := make([]*observed, len(e.Visits))
	for i := range out {
		visit := e.Residents + i*whole/len(out)
		v := e.Visits[visit]
		took := (v.End - v.Start).Seconds()
		out[i] = observed{Visit: online.Visit{Own: took, Lead: took, Weight: 1}, instance: instance, class: e.Classes[v.Class]}
		byVisit[visit] = &out[i]
	}
	for _, c := range e.Calls {
		if v := byVisit[c.Visit]; v != nil {
			away := (c.End - c.Start).Seconds()
			v.Own = max(0, v.Own-away)
			v.Downstream += away
			v.Lead = min(v.Lead, v.Own, (c.Start - e.Visits[c.Visit].Start).Seconds())
		}
	}
	type level struct {
		class  int
		active bool
	}
	timelines := map[level]*timeline{}
	path := func(visit, class int, active bool) *online.Path {
		if active && len(e.Calls) == 0 {
			return nil
		}
		if timelines[level{class, active}] == nil {
			timelines[level{class, active}] = replay(presences(e, class, active), length)
		}
		return timelines[level{class, active}].path(visit)
	}
	for visit, v := range byVisit {
		if v == nil {
			continue
		}
		v.InFlight = path(visit, allClasses, false)
		v.Active = path(visit, allClasses, true)
		v.inClass = v.Visit
		if len(e.Classes) > 1 {
			class := e.Visits[visit].Class
			v.inClass.InFlight = path(visit, class, false)
			v.inClass.Active = path(visit, class, true)
		}
	}
	return out
}
