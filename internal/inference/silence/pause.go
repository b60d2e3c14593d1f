package silence

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// stuckFactor is how many times the usual duration a stuck request takes. An exponential time
// is that long once in 22,000 draws. Work with a heavier tail is so more often.
const stuckFactor = 10

// pause is a time in which no kept visit ended at a tier, for longer than chance explains.
// The visits that end afterwards show whether requests were there all along.
//
//	     From                  To       Until
//	──┼─┼─┤        pause        ├┼┼┼┼┼┼┼┼┤──┼──┼──   ends of visits
//	        ├─── a stuck visit ──┤
type pause struct {
	From int64 `json:"from,omitempty"`
	To   int64 `json:"to,omitempty"`
	// Usual is the visits' mean duration before it, or the last one's if they were growing longer.
	Usual time.Duration `json:"usual_ns,omitempty"`
	// Kind is empty unless requests were stuck, and Until is when the last of those ended.
	Kind  report.SilenceKind `json:"kind,omitempty"`
	Until int64              `json:"until,omitempty"`
	// Explained is true once a stall at another tier has been found to be the cause.
	Explained bool `json:"explained,omitempty"`
	// hadDepartures is true where requests are known to have ended in it, though none was kept.
	hadDepartures bool
}

func (p *pause) length() time.Duration { return time.Duration(p.To - p.From) }

func (p *pause) stuck() bool { return p.Kind != "" }

// examine takes a visit of which own was spent at the tier. A visit was stuck if it was present
// for half of the pause and took stuckFactor times the usual. If half of the pause was its own time,
// the tier stalled. Otherwise the tier was blocked in a call.
func (p *pause) examine(s *span.Span, own time.Duration) {
	if p.To == 0 || s.End < p.To || p.hadDepartures {
		return
	}
	half := p.length() / 2
	present := time.Duration(p.To - max(s.Start, p.From))
	wasStuck := present >= half && s.Duration() >= stuckFactor*p.Usual
	switch {
	case p.Explained:
	case wasStuck && !p.stuck() && s.Stamp.InFlight != nil && longestWithoutDeparture(s.Stamp.InFlight, s.Duration()) < half/2:
		// Others left while it was there, so the tier has become very slow, which is not a stall.
		p.hadDepartures = true
		return
	case wasStuck && own >= half, p.countersShowStall(s.Stamp.Reading):
		p.Kind = report.SilenceStall
	case wasStuck && !p.stuck():
		p.Kind = report.SilenceBlocked
	}
	if p.stuck() && (s.Start < p.To || p.Until == 0) {
		p.Until = max(p.Until, s.End)
	}
}

// countersShowStall applies the same test to all requests. With a fixed number of clients only so
// many get stuck, and none of them may be kept. The tier must have been busy for half of the pause,
// and its mean time, which by Little's law is ∫ level dt / departures, must be stuckFactor times the usual.
func (p *pause) countersShowStall(r *stamp.Reading) bool {
	if r == nil || r.From > p.From+(p.To-p.From)/2 {
		return false
	}
	levels := &r.Active
	if len(levels.Time) == 0 {
		levels = &r.InFlight
	}
	var busy, requestSeconds float64
	for i, spent := range levels.Time {
		if level := levels.First + i; level > 0 {
			busy += spent.Seconds()
			requestSeconds += float64(level) * spent.Seconds()
		}
	}
	return busy >= p.length().Seconds()/2 && requestSeconds >= stuckFactor*p.Usual.Seconds()*float64(r.Departures)
}

// longestWithoutDeparture is the longest part of a visit in which no other request left.
func longestWithoutDeparture(path *stamp.Path, length time.Duration) (longest time.Duration) {
	before := stamp.Point{Others: int32(path.Found), Ahead: int32(path.Found)}
	var since time.Duration
	for _, point := range path.Points {
		if point.Others < before.Others || point.Ahead < before.Ahead {
			longest = max(longest, point.At-since)
			since = point.At
		}
		before = point
	}
	return max(longest, length-since)
}
