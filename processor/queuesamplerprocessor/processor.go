package queuesamplerprocessor

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/otlpspan"
	"github.com/queuescope/queuescope/internal/sampling/batches"
	"github.com/queuescope/queuescope/internal/sampling/intake"
)

var (
	errStopped  = errors.New("queue_sampler is shutting down")
	errInFlight = errors.New("queue_sampler is still delivering an earlier copy of this batch")
)

type sampler struct {
	cfg       *Config
	next      consumer.Traces
	reader    *otlpspan.Reader
	telemetry *telemetry
	outbox    *outbox
	ticker    *delivery.Ticker

	// stop ends the ticks, abort the delivery that one may be in, and ticking is
	// closed when both have ended.
	stop, ticking chan struct{}
	abort         context.CancelFunc

	mu         sync.Mutex
	intake     *intake.Intake[batches.Span]
	judge      *meaning.Judge
	ledger     batches.Ledger
	copier     batches.Copier
	traceState traceStates
	stopped    bool
}

func newSampler(set component.TelemetrySettings, cfg *Config, next consumer.Traces) (*sampler, error) {
	t, err := newTelemetry(set)
	if err != nil {
		return nil, err
	}
	p := &sampler{
		cfg: cfg, next: next, reader: otlpspan.NewReader(&cfg.Naming), judge: meaning.NewJudge(), telemetry: t,
		outbox: newOutbox(next, t, cfg.MaxHeldSpans), stop: make(chan struct{}),
		ticker: delivery.NewTicker(min(cfg.SettleTime, cfg.IdleTimeout)),
	}
	p.intake, err = intake.New[batches.Span](cfg.intake())
	return p, err
}

// stampReleased moves the spans that the intake has released to the outbox. The caller holds mu.
func (p *sampler) stampReleased() {
	for released := range p.intake.Take() {
		if released.Repeated {
			p.telemetry.add(repeat, 1)
			continue
		}
		released.Handle.SetStamp(released.Stamp)
		p.outbox.add(released.Handle, sampled)
	}
}

func (p *sampler) Capabilities() consumer.Capabilities {
	return consumer.Capabilities{MutatesData: p.cfg.PassThrough}
}

func (p *sampler) Start(context.Context, component.Host) error {
	ctx, cancel := context.WithCancel(context.Background())
	p.abort, p.ticking = cancel, make(chan struct{})
	go func() {
		defer close(p.ticking)
		for {
			select {
			case <-p.stop:
				return
			case <-p.ticker.C():
				p.ticker.Reset()
				p.tick(ctx, time.Now())
			}
		}
	}()
	return nil
}

func (p *sampler) tick(ctx context.Context, now time.Time) {
	p.mu.Lock()
	p.intake.Tick(now)
	p.stampReleased()
	stats, warnings := p.intake.Stats(), append(p.intake.Warnings(), p.judge.Warnings()...)
	p.mu.Unlock()
	p.outbox.deliver(ctx, now)
	p.telemetry.report(ctx, stats, p.outbox.len(), warnings)
}

// Shutdown stamps and forwards every held span, unless ctx ends first.
func (p *sampler) Shutdown(ctx context.Context) error {
	p.mu.Lock()
	if p.stopped {
		p.mu.Unlock()
		return nil
	}
	p.stopped = true
	p.intake.Flush()
	p.stampReleased()
	stats, warnings := p.intake.Stats(), append(p.intake.Warnings(), p.judge.Warnings()...)
	p.mu.Unlock()

	close(p.stop)
	if p.ticking != nil {
		select {
		case <-p.ticking:
		case <-ctx.Done():
		}
		p.abort()
	}
	err := p.outbox.close(ctx)
	p.telemetry.report(context.WithoutCancel(ctx), stats, 0, warnings)
	p.telemetry.builder.Shutdown()
	return err
}

func (p *sampler) ConsumeTraces(ctx context.Context, td ptrace.Traces) error {
	return p.consume(ctx, td, time.Now())
}

func (p *sampler) consume(ctx context.Context, td ptrace.Traces, now time.Time) error {
	if td.SpanCount() == 0 {
		return nil
	}
	fingerprint := batches.FingerprintOf(td)
	receipt, err := p.admit(td, fingerprint, now)
	if err != nil {
		return err
	}
	p.ticker.Wake()
	if p.outbox.crowded() {
		// The sender waits while its spans go on, which is the back-pressure.
		p.outbox.deliver(context.WithoutCancel(ctx), now)
	}
	if receipt.State == batches.Delivered {
		return nil
	}

	batches.Remove(td, receipt.Taken)
	if n := td.SpanCount(); n > 0 {
		if err = p.next.ConsumeTraces(ctx, td); err == nil {
			p.telemetry.add(passedThrough, n)
		}
	}
	receipt.State = batches.Failed
	if err == nil {
		receipt = batches.Receipt{State: batches.Delivered}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ledger.Put(fingerprint, receipt)
	return err
}

// admit counts a batch unless it has been counted before. The receipt says
// whether the rest of it is to be passed through.
func (p *sampler) admit(td ptrace.Traces, fingerprint batches.Fingerprint, now time.Time) (batches.Receipt, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	receipt, seen := p.ledger.Get(fingerprint)
	switch {
	case p.stopped:
		return receipt, errStopped
	case !seen:
		receipt.Taken = p.sample(td, now)
		if p.cfg.PassThrough {
			receipt.State = batches.Delivering
		}
	case receipt.State == batches.Delivering:
		return receipt, errInFlight
	case receipt.State == batches.Failed:
		receipt.State = batches.Delivering
	default:
		p.telemetry.add(repeat, td.SpanCount())
	}
	p.ledger.Put(fingerprint, receipt)
	return receipt, nil
}
