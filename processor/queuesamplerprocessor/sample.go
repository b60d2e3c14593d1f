package queuesamplerprocessor

import (
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/sampling/intake"
)

// pass is one walk over a batch.
type pass struct {
	*sampler
	// position is that of the next scope's first span in the whole batch.
	position int
	taken    []int
	dropped  int
	now      time.Time

	rs ptrace.ResourceSpans
	ss ptrace.ScopeSpans
	// process and service are the resource's. from and origin are the last span's.
	process meaning.Process
	from    span.Process
	origin  intake.Origin
	service *meaning.Service
}

// sample offers every span to the intake. For pass-through, it returns the
// positions of those that it took.
func (p *sampler) sample(td ptrace.Traces, now time.Time) (taken []int) {
	w := pass{sampler: p, now: now}
	for _, rs := range td.ResourceSpans().All() {
		w.process, w.from = p.reader.Process(rs), span.Process{}
		w.service = p.judge.Service(w.process.Tier)
		for _, ss := range rs.ScopeSpans().All() {
			p.reader.Enter(&w.process, ss.Scope().Name())
			w.scope(rs, ss)
		}
	}
	p.intake.EndBatch()
	p.stampReleased()
	p.copier.EndBatch()
	if !p.cfg.PassThrough {
		p.telemetry.add(notSampled, w.dropped)
	}
	return w.taken
}

func (w *pass) scope(rs ptrace.ResourceSpans, ss ptrace.ScopeSpans) {
	w.rs, w.ss = rs, ss
	var raw span.Raw
	for i, s := range ss.Spans().All() {
		if stamped := w.reader.Read(s, &raw); stamped {
			w.forward(s)
			continue
		}
		if w.from.Tier == "" || w.process.Anonymous {
			w.findOrigin(raw.Trace)
		}
		w.judge.ReviewLast(w.service, &raw, w.reader.Reader)
		if outcome := w.intake.Offer(&w.origin, &raw); outcome == intake.Unsampled {
			w.dropped++
		} else {
			w.keep(s, w.position+i, &raw, outcome)
		}
	}
	w.position += ss.Spans().Len()
}

// forward sends on a span that an earlier sampler has stamped.
func (w *pass) forward(s ptrace.Span) {
	if !w.cfg.PassThrough {
		w.outbox.add(w.copier.Copy(w.rs, w.ss, s), alreadyStamped)
	}
}

func (w *pass) findOrigin(trace span.TraceID) {
	if from := w.reader.Origin(&w.process); from != w.from {
		w.from, w.origin = from, w.intake.From(from, trace, w.now)
	}
}

func (w *pass) keep(s ptrace.Span, position int, raw *span.Raw, outcome intake.Outcome) {
	kept := w.copier.Copy(w.rs, w.ss, s)
	if w.cfg.PassThrough {
		// All spans go on, so a threshold would inflate what a backend counts.
		w.taken = append(w.taken, position)
	} else {
		kept.SetTraceState(w.traceState.of(w.intake.Decision(), raw.TraceState))
	}
	if outcome == intake.Uncountable {
		w.outbox.add(kept, uncountable)
		return
	}
	kept.ExpectStamp()
	w.intake.Hold(&w.origin, raw, kept)
}

// traceStates remembers the last tracestate that was written, which as a rule is
// also the next.
type traceStates struct {
	decision      consistent.Decision
	before, after string
}

func (t *traceStates) of(d consistent.Decision, before string) string {
	if d != t.decision || before != t.before {
		*t = traceStates{d, before, d.TraceState(before)}
	}
	return t.after
}
