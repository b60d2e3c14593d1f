// Package live runs an engine on spans as they come. The engine knows only span
// time; this package decides, by the wall clock, when span time has moved on,
// when traffic has stopped and when findings are too old to show.
package live

import (
	"context"
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Engine is what a [Loop] needs of an [engine.Engine], which it drives from one goroutine.
type Engine interface {
	// SetTime comes before all else that depends on the wall clock.
	SetTime(time.Time)
	Add(span.Span)
	Advance(watermark int64) []report.Window
	Flush() []report.Window
	// Revise returns the latest window anew if a silence has changed it.
	Revise() (w report.Window, revised bool)
	Report(from, to time.Time) report.Report
	// Dropped returns a new map of cumulative counts by reason.
	Dropped() map[string]uint64
	// Failures returns those since the last call.
	Failures() []window.Failure
	Checkpoint(io.Writer) error
	Restore(io.Reader) error
}

// Sink is the stage after a [Loop], as the next consumer is in a Collector's pipeline.
// It is called on the loop's goroutine, and returns nothing to it.
type Sink interface {
	// Show replaces the current findings. Nil withdraws them.
	Show(context.Context, *report.Window)
	// Dropped counts n more spans that did not reach the estimates.
	Dropped(ctx context.Context, reason string, n uint64)
	// Failed tells of a tier whose inference has started afresh.
	Failed(context.Context, window.Failure)
	// Closed tells of windows closed, the time that took, and the lateness allowed.
	Closed(ctx context.Context, windows int, took, allowance time.Duration)
}

// Config sets up a live engine. All of it must be set.
type Config struct {
	Engine engine.Config
	// SettleTime is how long, on the wall clock, spans may overtake each other.
	SettleTime time.Duration
	// MaxLateness caps how long a window waits for late spans.
	MaxLateness time.Duration
	// MaxUnsettled is how many spans may wait out SettleTime before it is cut short.
	MaxUnsettled int
	// IdleTimeout is the silence after which the open windows close.
	IdleTimeout time.Duration
	// ExpireAfter is how long a window is shown if no other follows. Its silent tiers stay longer.
	ExpireAfter        time.Duration
	CheckpointInterval time.Duration
	// QueueSize is how many spans may wait for the engine.
	QueueSize int
}

// Loop owns the engine and the goroutine that runs it.
type Loop struct {
	cfg       Config
	newEngine func() Engine
	sink      Sink
	log       *zap.Logger

	inbox   *inbox
	ticker  *delivery.Ticker
	reports reportCache
	// unstamped is set once a span without a stamp has come.
	unstamped atomic.Bool
	stop      chan context.Context
	done      chan struct{}

	// The rest belongs to the loop's goroutine.
	timelines timelines
	// latestEnd is the largest end that was accepted, in Unix nanoseconds.
	latestEnd int64
	// shown is the timeline on the page, and showing the window in the sink.
	shown   *timeline
	showing *report.Window
	store   Store
	unsaved bool
	// saved describes the checkpoint in the store.
	saved manifest
	warnings
}

// New returns a loop that has not started. It accepts spans already.
func New(cfg Config, sink Sink, log *zap.Logger) *Loop {
	l := &Loop{
		cfg:       cfg,
		newEngine: func() Engine { return engine.New(cfg.Engine) },
		sink:      sink,
		log:       log,
		inbox:     newInbox(cfg.QueueSize),
		ticker:    delivery.NewTicker(min(cfg.SettleTime, cfg.IdleTimeout)),
		reports:   reportCache{wanted: make(chan struct{}, 1)},
		stop:      make(chan context.Context, 1),
		warnings:  warnings{setAside: map[string]uint64{}},
	}
	l.reports.report = l.buildReport()
	return l
}

// Start continues from the checkpoint in store, which may be nil, and starts the loop.
func (l *Loop) Start(ctx context.Context, store Store) {
	l.store = store
	if store != nil {
		if err := l.restore(ctx); err != nil {
			l.log.Warn("Cannot use the checkpoint; starting cold", zap.Error(err))
		}
		l.reports.invalidate()
	}
	l.done = make(chan struct{})
	go l.run(context.WithoutCancel(ctx))
}

// Add hands over kept spans. It waits while the queue is full, and takes none
// of them if it returns an error.
func (l *Loop) Add(ctx context.Context, spans []span.Span) error {
	defer l.ticker.Wake()
	return l.inbox.put(ctx, spans)
}

// Stop closes the open windows, shows the last and saves a checkpoint. It
// waits for that until ctx ends.
func (l *Loop) Stop(ctx context.Context) error {
	if l.done == nil {
		return nil
	}
	select {
	case l.stop <- ctx:
	default:
	}
	select {
	case <-l.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Loop) run(ctx context.Context) {
	defer close(l.done)
	checkpoints := time.NewTicker(l.cfg.CheckpointInterval)
	defer checkpoints.Stop()
	for {
		select {
		case <-l.inbox.filling:
			l.admit(ctx, l.inbox.take(false))
			l.advance(ctx, l.cfg.IdleTimeout)
		case <-l.ticker.C():
			l.ticker.Reset()
			l.admit(ctx, l.inbox.take(false))
			l.advance(ctx, l.cfg.IdleTimeout)
			l.checkStamps()
		case <-l.reports.wanted:
			l.reports.refresh(l.buildReport)
		case <-checkpoints.C:
			l.save(ctx)
		case ctx := <-l.stop:
			l.admit(ctx, l.inbox.take(true))
			l.advance(ctx, 0)
			l.save(ctx)
			return
		}
	}
}
