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
	// It trades CPU time against the width of the interval.
	startsBudget = 2048
	// lineError is the relative error of the wait that package backlog infers, beyond its
	// posterior's. It is the root mean square of the errors on real servers.
	lineError = 0.12
	// minFreshShare is the share of starts that find a worker ready, below which a line has
	// hardly emptied. A steady queue falls below it from a utilization of about 0.98.
	minFreshShare = 0.03
)

// lineModel follows the lines before a tier's spans, by feeding its excerpts to package backlog.
// Each instance may have a line, or the processes of a host may share one.
type lineModel struct {
	byID map[lineID]*line
	// The handovers are learned under each of those two hypotheses.
	atInstances, atHosts backlog.Handover
	// spanTime and spans are fading sums, which give the mean time for which a worker is held.
	spanTime, spans float64
}

// lineID is an instance, or a host whose processes may share a socket.
type lineID struct {
	name   string
	isHost bool
}

func compareLines(a, b lineID) int {
	return cmp.Or(compareBools(a.isHost, b.isHost), cmp.Compare(a.name, b.name))
}

// line is the state of one line between steps.
type line struct {
	ceiling backlog.Ceiling
	// peak is the highest recent level, and seen the last step with any.
	peak  int
	seen  int64
	queue backlog.Queue
	// until is where its last excerpt ended, and lastStart the last start in that.
	until, lastStart int64
	// ends are when the workers that were free then came free, in seconds after until.
	ends []float64
}

// lineTally is what was inferred of one line in a step.
type lineTally struct {
	backlog.Result
	// starts is the number in its excerpts.
	starts  float64
	workers int
}

func (t *lineTally) add(other *lineTally) {
	t.Add(other.Result)
	t.starts += other.starts
	t.workers = cmp.Or(other.workers, t.workers)
}

// line returns a line that was seen in a step.
func (m *lineModel) line(id lineID, index int64) *line {
	if m.byID == nil {
		m.byID = map[lineID]*line{}
	}
	l := entry(m.byID, id)
	l.seen = max(l.seen, index)
	return l
}

func (m *lineModel) hold() float64 { return ratio(m.spanTime, m.spans) }

func (m *lineModel) handover(atHosts bool) *backlog.Handover {
	if atHosts {
		return &m.atHosts
	}
	return &m.atInstances
}

// longestHandover allows for both of a handover's timestamps being rounded.
func (m *lineModel) longestHandover(tick float64) float64 {
	return max(m.atInstances.Longest(m.hold()), 2*tick)
}

func (m *lineModel) addReading(instance string, r *stamp.Reading, index int64) {
	if n := len(r.InFlight.Time); n == 0 || r.InFlight.First+n > maxLevels {
		return
	}
	var inFlight levels
	inFlight.add(&r.InFlight, 1)
	m.line(lineID{name: instance}, index).ceiling.Levels.Add(&inFlight.Levels)
	m.spans += float64(r.Departures)
	m.spanTime += integral(&r.InFlight)
}

// learnLines takes the excerpts that came in the last of some steps.
func (t *Tier) learnLines(excerpts []excerpt, steps []*step, random *rand.Rand) {
	m := &t.lines
	index := steps[len(steps)-1].index
	m.updateCeilings(excerpts, index, int64(t.config.Window))
	batches := t.batchByLine(excerpts, steps)
	budget := startsBudget
	if t.config.KeepHistory {
		budget = math.MaxInt
	}
	chosen := chooseLines(batches, budget, random)
	for _, b := range batches {
		if !chosen[b.id] {
			continue
		}
		if b.step.lines == nil {
			b.step.lines = map[lineID]*lineTally{}
		}
		tally := m.line(b.id, index).follow(b.excerpts, m.hold(), m.handover(b.id.isHost), t.clock.tick(), random)
		entry(b.step.lines, b.id).add(&tally)
	}
	m.spans *= backlog.StepDecay
	m.spanTime *= backlog.StepDecay
}

// updateCeilings also forgets the lines that have not been seen for a window.
func (m *lineModel) updateCeilings(excerpts []excerpt, index, window int64) {
	for i := range excerpts {
		// Readings give an instance's levels, and only excerpts give a host's.
		if e := &excerpts[i]; e.Host != "" {
			replayAll(&e.Excerpt).addTo(&m.line(e.line(), index).ceiling.Levels)
		}
	}
	for id, l := range m.byID {
		if levels := &l.ceiling.Levels; len(levels.Seconds) > 0 {
			l.peak = levels.First + len(levels.Seconds) - 1
		}
		l.ceiling.Update()
		if index-l.seen > window {
			delete(m.byID, id)
		}
	}
}

func (e *excerpt) line() lineID {
	if e.Host != "" {
		return lineID{e.Host, true}
	}
	return lineID{name: e.instance}
}

// lineBatch is the excerpts of one line in one step.
type lineBatch struct {
	step     *step
	id       lineID
	excerpts []*excerpt
}

func (t *Tier) batchByLine(excerpts []excerpt, steps []*step) (batches []lineBatch) {
	type key struct {
		step *step
		id   lineID
	}
	index := map[key]int{}
	for i := range excerpts {
		e := &excerpts[i]
		// The wait before a caller's pool is in the caller's spans already.
		if e.atPeer {
			continue
		}
		k := key{t.stepOf(e, steps), e.line()}
		at, ok := index[k]
		if !ok {
			at = len(batches)
			index[k] = at
			batches = append(batches, lineBatch{step: k.step, id: k.id})
		}
		batches[at].excerpts = append(batches[at].excerpts, e)
	}
	return batches
}

// chooseLines spends a budget of starts on lines in random order, so that it does not always
// run out on the same ones.
func chooseLines(batches []lineBatch, budget int, random *rand.Rand) map[lineID]bool {
	chosen := map[lineID]bool{}
	for _, i := range random.Perm(len(batches)) {
		b := &batches[i]
		if budget <= 0 && !chosen[b.id] {
			continue
		}
		chosen[b.id] = true
		for _, e := range b.excerpts {
			budget -= len(e.Visits)
		}
	}
	return chosen
}

// follow infers the line over some excerpts, joining those that abut.
func (l *line) follow(excerpts []*excerpt, hold float64, handover *backlog.Handover, tick float64, random *rand.Rand) lineTally {
	tally := lineTally{workers: l.ceiling.Workers}
	var starts []backlog.Start
	observe := func() {
		if len(starts) > 0 {
			tally.Add(l.queue.Observe(starts, hold, handover, random))
			starts = starts[:0]
		}
	}
	for _, e := range excerpts {
		arrivals := float64(len(e.Visits) - e.Residents)
		tally.starts += arrivals
		if tally.workers == 0 {
			tally.Fresh += arrivals
			continue
		}
		if e.From != l.until {
			observe()
			l.queue.Resume(e.Residents >= tally.workers, tally.workers, hold)
			l.lastStart = e.From
			l.ends = nil
		}
		starts = l.appendStarts(starts, e, tick)
	}
	observe()
	return tally
}

// appendStarts adds an excerpt's starts. It keeps what the next excerpt needs of this one:
// when its last visit began, and when the workers that are free at its end came free.
func (l *line) appendStarts(starts []backlog.Start, e *excerpt, tick float64) []backlog.Start {
	workers := l.ceiling.Workers
	begins := make([]float64, 0, len(e.Visits))
	ends := slices.Clone(l.ends)
	for i, v := range e.Visits {
		ends = append(ends, v.End.Seconds())
		if i >= e.Residents {
			begins = append(begins, v.Start.Seconds())
		}
	}
	slices.Sort(ends)
	previous := time.Duration(l.lastStart - e.From).Seconds()
	starts = backlog.AppendStarts(starts, begins, ends, len(l.ends)+e.Residents, workers, previous, tick)

	l.until = e.To
	if len(begins) > 0 {
		l.lastStart = e.From + int64(e.Visits[len(e.Visits)-1].Start)
	}
	l.ends = l.ends[:0]
	for _, end := range ends[max(0, len(ends)-workers):] {
		if after := end - lengthOf(&e.Excerpt).Seconds(); after <= 0 {
			l.ends = append(l.ends, after)
		}
	}
	return starts
}

// sharesSocket reports whether the processes of a host take requests from one line. Then
// one takes a request straight after another only when all are busy, so the host shows
// about as many handovers as its processes do.
func (m *lineModel) sharesSocket() bool {
	// It shows somewhat fewer, since one process's handover may end just after another's.
	// The share is a convention.
	const minShare = 0.6
	return m.atHosts.Verdict(m.hold()) == backlog.Line && m.atHosts.Share() > minShare*m.atInstances.Share()
}

func (m *lineModel) verdict() backlog.Verdict { return m.handover(m.sharesSocket()).Verdict(m.hold()) }

// lowestCeiling is the smallest among the instances, or zero.
func (m *lineModel) lowestCeiling() (workers int) {
	for id, l := range m.byID {
		if !id.isHost && l.ceiling.Workers > 0 && (workers == 0 || l.ceiling.Workers < workers) {
			workers = l.ceiling.Workers
		}
	}
	return workers
}

// mayHaveCeiling reports whether some instance has a ceiling, or some host's processes may share one.
func (m *lineModel) mayHaveCeiling() bool {
	for id, l := range m.byID {
		if id.isHost || l.ceiling.Workers > 0 {
			return true
		}
	}
	return false
}

// lineEstimate is the wait before a tier's spans over a period, from its starts and ends alone.
type lineEstimate struct {
	verdict backlog.Verdict
	wait    report.Estimate
	// byID has the lines of instances or of hosts, whichever the wait is from.
	byID map[lineID]*lineTally
	// neverEmpty is the share of the wait from steps in which a line hardly emptied.
	neverEmpty float64
}

// estimate averages the steps' waits, each weighted by its arrivals. In a step,
//
//	wait = ∫ length of the line dt / starts
//
// over its excerpts. Package backlog has the model, its assumptions and its source. On real
// servers it reads low, and where a line never empties it is only a lower bound.
func (m *lineModel) estimate(p *period) lineEstimate {
	result := lineEstimate{verdict: m.verdict(), byID: map[lineID]*lineTally{}}
	atHosts := m.sharesSocket()
	var waits moments
	var variance, neverEmpty, seen float64
	for _, s := range p.steps {
		var all lineTally
		var arrivals, unbounded float64
		for _, id := range slices.SortedFunc(maps.Keys(s.lines), compareLines) {
			if id.isHost != atHosts {
				continue
			}
			tally := s.lines[id]
			entry(result.byID, id).add(tally)
			all.add(tally)
			if tally.Fresh < minFreshShare*tally.starts {
				unbounded += tally.Waited
			}
		}
		if all.starts == 0 {
			continue
		}
		for _, t := range s.tallies {
			arrivals += t.arrivals
		}
		scale := max(1, arrivals/all.starts)
		waits.add(all.Waited/all.starts, scale*all.starts)
		variance += scale * scale * all.Variance
		neverEmpty += scale * unbounded
		seen += all.starts
	}
	if result.verdict != backlog.Line || waits.sum <= 0 {
		return result
	}
	// The error is the posterior's, that of the time between excerpts, and the model's.
	variance /= waits.weight * waits.weight
	variance += max(0, 1-ratio(seen, p.total.arrivals)) * waits.variance() / float64(waits.n)
	result.wait = around(waits.mean(), math.Hypot(math.Sqrt(variance), lineError*waits.mean()))
	result.neverEmpty = neverEmpty / waits.sum
	return result
}
