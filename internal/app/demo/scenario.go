package demo

import (
	"fmt"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/testkit/shop"
)

// faultableShop is what the scenario needs of the shop.
type faultableShop interface {
	Slow(tier string, factor float64) error
	Truth(from, to time.Time) []shop.Truth
}

type phase int

const (
	calm phase = iota
	faulty
	recovering
	finished
)

// scenario takes the shop from calm through a fault and back. It moves on by the
// Collector's windows, so on a slow machine it takes longer and says the same.
// It only reports the diagnosis, and does not depend on what that is.
type scenario struct {
	cfg     *Config
	shop    faultableShop
	screen  *screen
	started time.Time

	phase phase
	since time.Time
	// last is the latest window shown. Compared says that its table has been shown.
	last     report.Window
	compared bool
}

func newScenario(cfg *Config, s faultableShop, screen *screen, now time.Time) *scenario {
	st := &scenario{cfg: cfg, shop: s, screen: screen, started: now, since: now}
	screen.beginPhase("1. Calm traffic", fmt.Sprintf("Each line covers the last %v. A ? means too few traces to tell yet.", cfg.Window), cfg.Fault.Tier)
	return st
}

func (s *scenario) over() bool { return s.phase == finished }

// show reports a window, unless it has been shown or ended before the phase began.
func (s *scenario) show(w report.Window, now time.Time) error {
	if s.over() || !w.End.After(s.last.End) || !w.End.After(s.since) || len(w.Tiers) == 0 {
		return nil
	}
	s.last = w
	s.compared = false
	s.screen.progress(w.End.Sub(s.started), w, s.shop.Truth(w.Start, w.End), s.cfg.Fault.Tier)
	if !s.phaseIsOver(w) {
		return nil
	}
	s.compare()
	if s.phase != faulty && w.Bottleneck != nil && (w.Bottleneck.Trigger != nil || w.Bottleneck.Tier == s.cfg.Fault.Tier) {
		s.screen.paragraph("The demo is injecting no fault now, but a busy machine slows the shop for real. Compare with the truth.")
	}
	s.phase++
	s.since = now
	fault := s.cfg.Fault
	at := clockTime(now.Sub(s.started))
	switch s.phase {
	case faulty:
		s.screen.beginPhase("2. A fault", fmt.Sprintf("At %s, work at %s starts to take %v times as long. Nobody tells queuescope.", at, fault.Tier, fault.Factor), fault.Tier)
		return s.shop.Slow(fault.Tier, fault.Factor)
	case recovering:
		s.screen.beginPhase("3. Recovery", fmt.Sprintf("At %s, %s is mended.", at, fault.Tier), fault.Tier)
		return s.shop.Slow(fault.Tier, 1)
	default:
		s.screen.conclude(s.cfg.Duration > 0)
		return nil
	}
}

// phaseIsOver reports whether w shows the present phase and nothing of the one before.
func (s *scenario) phaseIsOver(w report.Window) bool {
	if s.phase == calm {
		return w.End.Sub(s.since) >= s.cfg.Calm
	}
	// Queues take a moment to build up and to drain.
	return w.Start.Sub(s.since) >= s.cfg.Step
}

func (s *scenario) compare() {
	s.screen.compare(s.last, s.shop.Truth(s.last.Start, s.last.End), s.started)
	s.compared = true
}

// end shows the latest figures of a phase that was cut short.
func (s *scenario) end() {
	switch {
	case s.last.End.IsZero():
		s.screen.paragraph("The demo ended before its first findings. All of it takes a little over a minute.")
	case !s.compared:
		s.compare()
	}
	s.screen.exitMessage()
}
