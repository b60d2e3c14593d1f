package window

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// maxLag is how far behind the others a tier can have a window of its own. A larger
	// value serves a slower clock, and lets older spans into the slider.
	maxLag = 10 * time.Minute
	// overdueVisits is how many kept visits must be missing for a tier's window to
	// wait for them. With Poisson arrivals, chance alone does that to one pause in e⁵ ≈ 150.
	overdueVisits = 5
	// maxLostShare is the share of a window's visits that may come too late before its
	// figures are not trusted. A trusted sample then lacks at most about that share.
	maxLostShare = 0.05
)

// progress is how far one tier has come, in steps. A tier whose spans usually come late,
// because of a slow clock or a long queue, has its window end that much earlier than the
// others'. They do not wait for it, and it loses nothing.
type progress struct {
	// closed is the last step of the tier's window, and began the time from which it has data.
	closed, began int64
	// lateness has each number of steps by which visits have come late since the last close.
	lateness []int64
	delay    delivery.Delay
	// least is the smallest lateness of the last visits that came.
	least int64
	// lost has the visits that came too late, for each step that the slider has closed of late.
	lost []lostVisits
}

type lostVisits struct{ step, count int64 }

func (p *progress) observe(lateness int64) {
	if !slices.Contains(p.lateness, lateness) {
		p.lateness = append(p.lateness, lateness)
	}
}

func (p *progress) lose(step int64) {
	if n := len(p.lost); n == 0 || p.lost[n-1].step != step {
		p.lost = append(p.lost, lostVisits{step: step})
	}
	p.lost[len(p.lost)-1].count++
}

// lag returns the steps by which the tier is behind when the slider closes index. It
// waits for no visit that is more than maxSpread later than the tier's quickest.
func (p *progress) lag(index, maxSpread int64) int64 {
	if len(p.lateness) > 0 {
		p.least = slices.Min(p.lateness)
		for _, lateness := range p.lateness {
			if lateness <= p.least+maxSpread {
				p.delay.Observe(index, lateness)
			}
		}
		p.lateness = p.lateness[:0]
	}
	return max(p.least, p.delay.Usual())
}

// lastStep returns the step with which a tier's window ends when the slider closes index.
func (s *Slider) lastStep(t *tier, index int64, flush bool) int64 {
	if s.config.KeepHistory {
		return index
	}
	last := index - t.lag(index, int64(s.config.MaxLateness)/s.step)
	if flush {
		last = max(last, min(t.last, index))
	}
	// Steps from which nothing has come may be empty or only late. Taking them for empty
	// would thin the rate, so the window stands still until it would have nothing left.
	if traces := t.latest.Inference.Traces; traces > 0 && last < t.last+s.steps {
		last = min(last, t.last+int64(math.Ceil(overdueVisits*float64(s.steps)/float64(traces)))-1)
	}
	return max(last, t.closed)
}

// closeTier returns a tier's findings when the slider closes index with a window from start to end.
func (s *Slider) closeTier(t *tier, index, start, end int64, flush bool) report.Tier {
	t.closed = s.lastStep(t, index, flush)
	ownStart := start
	ownEnd := end
	if t.closed < index {
		began := s.run.from
		if t.lagging() {
			// The others' spans say nothing of when this one's began to come.
			began = t.began
		}
		ownEnd = (t.closed + 1) * s.step
		ownStart = min(max(ownEnd-s.steps*s.step, began), ownEnd-1)
	}
	s.guard(t, func() { t.CloseStep(t.closed) })
	found := s.findings(t, ownStart, ownEnd, func(from int64) time.Duration { return time.Duration(ownEnd - from) })
	if found.Name == "" {
		return found
	}
	found.Behind += time.Duration(end - ownEnd).Seconds()
	if behind := time.Duration(end - ownEnd); t.lagging() && behind >= s.config.Window/2 {
		found.PrependNote(fmt.Sprintf("Its spans come %v after the others', so its figures are that much older. "+
			"The cause is a slow clock or exporter there, or requests that take long.", behind.Round(time.Second)))
	}
	t.lost = slices.DeleteFunc(t.lost, func(l lostVisits) bool { return l.step <= index-s.steps })
	var lost int64
	for _, l := range t.lost {
		lost += l.count
	}
	if float64(lost) > maxLostShare*float64(found.Inference.Samples) {
		found.Distrust(fmt.Sprintf("%d of its kept spans came too late to be counted. Check its instances' clocks and exporters, or raise max_lateness.", lost))
	}
	return found
}

func (p *progress) lagging() bool { return max(p.least, p.delay.Usual()) > 0 }
