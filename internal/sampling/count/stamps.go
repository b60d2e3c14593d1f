package count

import (
	"cmp"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// stampParts is the memory that one stamp after another is written into.
type stampParts struct {
	reading                  stamp.Reading
	inFlight, active         stamp.Levels
	inFlightPath, activePath stamp.Path
	totals                   stamp.Totals
	excerpts                 []stamp.Packed
}

// stampVisit stamps a kept visit that has just departed.
func (q *queue) stampVisit(v *visit, k *keptSpan) {
	st := stamp.Stamp{Role: q.role, Counters: q.cfg.Counters, Late: k.late, Reading: q.read()}
	if q.role == stamp.Visit {
		st.Downstream = time.Duration(k.downstream)
		st.Lead = time.Duration(k.firstCall - v.start)
	}
	if k.inFlightPath != nil {
		st.InFlight = k.inFlightPath.path(&q.parts.inFlightPath)
		q.sparePaths = append(q.sparePaths, k.inFlightPath)
	}
	if k.activePath != nil {
		if k.activePath.differs {
			st.Active = k.activePath.path(&q.parts.activePath)
			// A call that came late has cut the lead short of what was recorded.
			if cut := slices.IndexFunc(st.Active.Points, func(p stamp.Point) bool { return p.At > st.Lead }); cut >= 0 {
				st.Active.Points = st.Active.Points[:cut]
			}
		}
		q.sparePaths = append(q.sparePaths, k.activePath)
	}
	slot := v.slot
	v.slot = notKept
	q.parts.excerpts = q.takeExcerpts(&q.excerpts, q.parts.excerpts[:0], q.now)
	if in := q.instance; in != nil && in.host != nil {
		q.parts.excerpts = q.takeExcerpts(&in.host.queue.excerpts, q.parts.excerpts, q.now)
	}
	st.Excerpts = q.parts.excerpts
	q.attachTotals(&st, q.now)
	q.emitStamp(slot, st)
}

// stampUnserved stamps the run's kept spans that had no place in the queue. Where every
// request is refused, they are all there is to carry the totals.
func (q *queue) stampUnserved() {
	unserved := q.run.unserved
	slices.SortFunc(unserved, func(a, b record) int { return cmp.Compare(a.start, b.start) })
	for i := range unserved {
		r := &unserved[i]
		st := stamp.Stamp{Role: stamp.Acquire, Counters: q.cfg.Counters}
		if r.role != span.Acquire {
			st.Role = q.role
			st.Refused = true
			q.attachTotals(&st, r.start)
		}
		q.emitStamp(r.tag.slot(), st)
	}
	q.run.unserved = unserved[:0]
}

// attachTotals adds the totals to a stamp, as far as they are complete at now.
func (q *queue) attachTotals(st *stamp.Stamp, now int64) {
	if in := q.instance; in != nil {
		if q.othersWatermark == 0 {
			q.othersWatermark = max(1, minOutputWatermark(in.tier.instances, in))
		}
		now = min(now, q.othersWatermark)
		st.Pooled = in.name.instance == stamp.Other
	}
	st.Totals = q.totals.take(now, &q.parts.totals, &q.cfg)
}

// read returns the counts since the last reading and starts the next.
func (q *queue) read() *stamp.Reading {
	r := &q.parts.reading
	*r = q.reading
	q.reading = stamp.Reading{From: q.now}
	entries, exits := q.inFlight.read(&q.parts.inFlight)
	q.active.read(&q.parts.active)
	r.To = q.now
	r.Arrivals += entries
	r.Departures += exits
	r.Adjusted = float64(r.Arrivals) + q.extraWeight
	q.extraWeight = 0
	switch q.cfg.Counters {
	case stamp.None:
		return nil
	case stamp.Arrivals:
		r.Departures = 0
		r.Missed = 0
		return r
	default:
		r.InFlight = q.parts.inFlight
		if a := q.parts.active; q.role == stamp.Visit && !sameLevels(a, r.InFlight) {
			r.Active = a
		}
		if max(len(r.InFlight.Time), len(r.Active.Time)) > stamp.MaxLevels {
			return nil // a hole between readings, as if this one had been lost
		}
		return r
	}
}

func sameLevels(a, b stamp.Levels) bool {
	return a.First == b.First && slices.Equal(a.Time, b.Time) && slices.Equal(a.Exits, b.Exits)
}

// emitStamp completes a stamp and hands it back, if its span was kept.
func (sh *shared) emitStamp(slot int32, st stamp.Stamp) {
	if slot == notKept {
		return
	}
	k := sh.kept.at(slot)
	st.Source = sh.cfg.Source
	st.Probability = k.probability
	if st.Role == stamp.Call || st.Role == stamp.Acquire {
		st.Peer = k.peer
	}
	sh.stamped(slot, st)
}
