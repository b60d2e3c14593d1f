package infer

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/inference/backlog"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// startsBudget bounds the starts that a live tier's lines are inferred from in a step.
	startsBudget = 2048
	// lineError is the relative error of the wait that package backlog infers, beyond its
	// posterior's. It is the root mean square of the errors on real servers.
	lineError = 0.12
	// neverEmpty is the share of fresh starts below which a line has hardly emptied.
	// A steady queue falls below it from a load of about 0.98.
	neverEmpty = 0.03
)

// front follows the lines in front of a tier's spans: where there are ceilings, how long
// a handover takes, and how long requests waited.
type front struct {
	pools map[poolName]*pool
	// handovers has one for instances and one for hosts.
	handovers [2]backlog.Handover
	// hold is a fading mean of the spans' duration.
	hold moments
}

// poolName is an instance, or a host whose processes may share a socket.
type poolName struct {
	name   string
	isHost bool
}

func (n poolName) kind() int {
	if n.isHost {
		return 1
	}
	return 0
}

type pool struct {
	ceiling backlog.Ceiling
	// peak is the highest level of late, and seen the last step with any.
	peak int
	seen int64
	line backlog.Queue
	// until is where its last excerpt ended, and lastStart the last start in that.
	until, lastStart int64
	// ends are when the workers that were free then came free, in seconds since.
	ends []float64
}

// lineTally is what was inferred of one line in a step.
type lineTally struct {
	backlog.Result
	// starts and seconds are those of its excerpts.
	starts, seconds float64
	workers         int
}

func (f *front) pool(name poolName, index int64) *pool {
	if f.pools == nil {
		f.pools = map[poolName]*pool{}
	}
	p := entry(f.pools, name)
	p.seen = max(p.seen, index)
	return p
}

func (f *front) addReading(instance string, r *stamp.Reading, index int64) {
	if n := len(r.InFlight.Time); n > 0 && r.InFlight.First+n <= maxLevels {
		p, l := f.pool(poolName{name: instance}, index), levels{}
		l.add(&r.InFlight, 1)
		p.ceiling.Levels.Add(&l.Levels)
		f.hold.weight, f.hold.sum = f.hold.weight+float64(r.Departures), f.hold.sum+integral(&r.InFlight)
	}
}

// learn takes the excerpts that came in the last of some steps.
func (f *front) learn(t *Tier, excerpts []excerpt, steps []*step, random *rand.Rand) {
	index := steps[len(steps)-1].index
	for i := range excerpts {
		if e := &excerpts[i]; e.Host != "" {
			replay(presences(&e.Excerpt, -1, false), time.Duration(e.To-e.From)).addTo(&f.pool(poolName{e.Host, true}, index).ceiling.Levels)
		}
	}
	maps.DeleteFunc(f.pools, func(_ poolName, p *pool) bool {
		if l := &p.ceiling.Levels; len(l.Seconds) > 0 {
			p.peak = l.First + len(l.Seconds) - 1
		}
		p.ceiling.Update()
		return index-p.seen > int64(t.config.Window)
	})
	type batch struct {
		step *step
		name poolName
	}
	var batches []batch
	runs := map[batch][]*excerpt{}
	for i := range excerpts {
		e := &excerpts[i]
		b := batch{t.stepOf(e, steps), poolName{name: e.instance}}
		if e.Host != "" {
			b.name = poolName{e.Host, true}
		}
		// The wait in front of a caller's pool is in the caller's spans already.
		if !e.atPeer {
			if runs[b] == nil {
				batches = append(batches, b)
			}
			runs[b] = append(runs[b], e)
		}
	}
	// Where the budget runs out, it must not always be on the same lines.
	chosen, budget := map[poolName]bool{}, float64(startsBudget)
	for _, i := range random.Perm(len(batches)) {
		if chosen[batches[i].name] = chosen[batches[i].name] || budget > 0 || t.config.KeepHistory; chosen[batches[i].name] {
			for _, e := range runs[batches[i]] {
				budget -= float64(len(e.Visits))
			}
		}
	}
	for _, b := range batches {
		if chosen[b.name] {
			if b.step.lines == nil {
				b.step.lines = map[poolName]*lineTally{}
			}
			f.follow(b.name, runs[b], entry(b.step.lines, b.name), t.clock.tick(), index, random)
		}
	}
	// Half of the memory goes in about seven steps.
	f.hold.weight, f.hold.sum = 0.9*f.hold.weight, 0.9*f.hold.sum
}

// follow infers one line over some excerpts, joining those that abut.
func (f *front) follow(name poolName, excerpts []*excerpt, tally *lineTally, tick float64, index int64, random *rand.Rand) {
	p, hold := f.pool(name, index), f.hold.mean()
	workers := p.ceiling.Workers
	var starts []backlog.Start
	flush := func() {
		if len(starts) > 0 {
			result := p.line.Observe(starts, hold, &f.handovers[name.kind()], random)
			tally.Waited, tally.Variance, tally.Fresh = tally.Waited+result.Waited, tally.Variance+result.Variance, tally.Fresh+result.Fresh
			starts = starts[:0]
		}
	}
	for _, e := range excerpts {
		arrivals := float64(len(e.Visits) - e.Residents)
		tally.starts, tally.seconds, tally.workers = tally.starts+arrivals, tally.seconds+time.Duration(e.To-e.From).Seconds(), workers
		if workers == 0 {
			tally.Fresh += arrivals
			continue
		}
		if e.From != p.until {
			flush()
			p.line.Resume(e.Residents >= workers, workers, hold)
			p.lastStart, p.ends = e.From, nil
		}
		begins, ends := make([]float64, 0, len(e.Visits)), slices.Clone(p.ends)
		for i, v := range e.Visits {
			if ends = append(ends, v.End.Seconds()); i >= e.Residents {
				begins = append(begins, v.Start.Seconds())
			}
		}
		slices.Sort(ends)
		starts = backlog.AppendStarts(starts, begins, ends, len(p.ends)+e.Residents, workers, time.Duration(p.lastStart-e.From).Seconds(), tick)
		p.remember(e, ends, workers)
	}
	flush()
}

// remember keeps what the next excerpt needs of this one: when its last visit began, and
// when the workers that are free at its end came free.
func (p *pool) remember(e *excerpt, ends []float64, workers int) {
	if p.until = e.To; len(e.Visits) > e.Residents {
		p.lastStart = e.From + int64(e.Visits[len(e.Visits)-1].Start)
	}
	p.ends = p.ends[:0]
	for _, end := range ends[max(0, len(ends)-workers):] {
		if since := end - time.Duration(e.To-e.From).Seconds(); since <= 0 {
			p.ends = append(p.ends, since)
		}
	}
}

// sharesSocket reports whether the processes of a host take requests from one line. Then
// one takes a request straight after another only when all are busy.
func (f *front) sharesSocket() bool {
	// A process's handover may end just after another's has, so some are missed.
	const most = 0.6
	hold := f.hold.mean()
	return f.handovers[1].Verdict(hold) == backlog.Line && f.handovers[1].Share() > most*f.handovers[0].Share()
}

// ceiling is the smallest among the instances, or zero.
func (f *front) ceiling() (workers int) {
	for name, p := range f.pools {
		if !name.isHost && p.ceiling.Workers > 0 && (workers == 0 || p.ceiling.Workers < workers) {
			workers = p.ceiling.Workers
		}
	}
	return workers
}

// mayHaveLine reports whether some instance has a ceiling, or some host's processes may share one.
func (f *front) mayHaveLine() bool {
	for name, p := range f.pools {
		if name.isHost || p.ceiling.Workers > 0 {
			return true
		}
	}
	return false
}

func (f *front) handover() *backlog.Handover {
	if f.sharesSocket() {
		return &f.handovers[1]
	}
	return &f.handovers[0]
}

// lines is the wait in front of a tier's spans over a period, from its starts and ends alone.
type lines struct {
	verdict backlog.Verdict
	wait    report.Estimate
	// byName has the lines of instances or of hosts, whichever the wait is from.
	byName map[poolName]*lineTally
	// unbounded is the share of the wait from times when a line hardly emptied.
	unbounded float64
}

func (f *front) lines(p *period) lines {
	result := lines{verdict: f.handover().Verdict(f.hold.mean()), byName: map[poolName]*lineTally{}}
	onHosts := f.sharesSocket()
	var waits moments
	var variance, unbounded, seen float64
	for _, s := range p.steps {
		var step lineTally
		var arrivals, stuck float64
		for _, name := range slices.SortedFunc(maps.Keys(s.lines), comparePools) {
			if tally := s.lines[name]; name.isHost == onHosts {
				entry(result.byName, name).add(tally)
				if step.add(tally); tally.Fresh < neverEmpty*tally.starts {
					stuck += tally.Waited
				}
			}
		}
		for _, t := range s.tallies {
			arrivals += t.arrivals
		}
		if step.starts > 0 {
			scale := max(1, arrivals/step.starts)
			waits.add(step.Waited/step.starts, scale*step.starts)
			variance, unbounded, seen = variance+scale*scale*step.Variance, unbounded+scale*stuck, seen+step.starts
		}
	}
	if result.verdict == backlog.Line && waits.sum > 0 {
		unseen := max(0, 1-ratio(seen, p.total.arrivals)) * square(waits.spread()) / float64(waits.n)
		result.wait = around(waits.mean(), math.Sqrt(variance/square(waits.weight)+unseen+square(lineError*waits.mean())))
		result.unbounded = unbounded / waits.sum
	}
	return result
}

func (t *lineTally) add(other *lineTally) {
	t.Waited, t.Variance, t.Fresh = t.Waited+other.Waited, t.Variance+other.Variance, t.Fresh+other.Fresh
	t.starts, t.seconds, t.workers = t.starts+other.starts, t.seconds+other.seconds, cmp.Or(other.workers, t.workers)
}

func comparePools(a, b poolName) int {
	return cmp.Or(cmp.Compare(a.kind(), b.kind()), cmp.Compare(a.name, b.name))
}
