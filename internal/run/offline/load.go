package offline

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/config"
	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/otlpspan"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/sampling/count"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// maxTraceState is twice what W3C asks vendors to pass on.
	maxTraceState = 1024
	// maxStampedTiers bounds the tiers that are remembered as having stamps.
	maxStampedTiers = 100_000
	// latestTime, in 2255, leaves room to add windows to a time without overflow.
	latestTime = 9e18
)

// Load reads files and folders. It fills in the attributes that options asks for.
func Load(ctx context.Context, paths []string, naming config.Naming, options tracefile.Options) (*Spans, error) {
	return load(ctx, paths, naming, options, nil)
}

// load also tells tally, which may be nil, how each span was read.
func load(ctx context.Context, paths []string, naming config.Naming, options tracefile.Options, tally *explainer) (*Spans, error) {
	if err := naming.Validate(); err != nil {
		return nil, err
	}
	reader := otlpspan.NewReader(&naming)
	options.TierKeys = reader.TierAttributes()
	options.ResourceKeys = reader.ResourceAttributes()
	options.SpanKeys = slices.Concat(reader.SpanAttributes(), stamp.Attributes[:], []string{"sampler.type", "sampler.param"})
	l := loader{
		Spans:  &Spans{sorter: sorter{limit: runBytes}, spansByHour: spansByHour{}, stamped: map[string]bool{}},
		reader: reader, tally: tally, maxRequest: int64(count.DefaultConfig().MaxRequest),
	}
	var err error
	if l.Warnings, err = tracefile.Read(ctx, paths, options, l.consume); err == nil {
		err = l.finish()
	}
	if err == nil && l.needsJudge {
		err = l.learn(ctx)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l.Spans, nil
}

// loader holds what is needed only while files are read.
type loader struct {
	*Spans
	reader     *otlpspan.Reader
	maxRequest int64
	buffer     []byte
	tally      *explainer
	needsJudge bool

	noID, noTime, backwards, badStamps uint64
	badStamp                           error
}

func (l *loader) consume(traces ptrace.Traces) (err error) {
	anyStamped := false
	for _, resource := range traces.ResourceSpans().All() {
		var r Record
		process := l.reader.Process(resource)
		for _, scope := range resource.ScopeSpans().All() {
			l.reader.Enter(&process, scope.Scope().Name())
			for _, s := range scope.Spans().All() {
				stamped := l.reader.Read(s, &r.Raw)
				r.Process = l.reader.Origin(&process)
				if l.tally != nil {
					l.tally.add(&r, scope.Scope().Name(), l.reader.Rule())
				}
				if stamped {
					anyStamped = true
					continue
				}
				l.needsJudge = l.needsJudge || meaning.NeedsJudge(&r.Raw)
				r.TraceState = r.TraceState[:min(len(r.TraceState), maxTraceState)]
				if err := l.add(&r); err != nil {
					return err
				}
			}
		}
	}
	if !anyStamped {
		return nil
	}
	skipped := l.reader.Stamped(traces, func(s span.Span) {
		if len(l.stamped) < maxStampedTiers {
			l.stamped[s.Tier] = true
		}
		if err == nil {
			raw := span.Raw{Trace: s.Trace, ID: s.ID, Parent: s.Parent, Start: s.Start, End: s.End, Kind: s.Kind, Meaning: s.Meaning, Links: s.Links, Operation: s.Name}
			err = l.add(&Record{Raw: raw, Process: span.Process{Tier: s.Tier, Instance: s.Instance}, stamp: stamp.Encode(&s.Stamp)})
		}
	})
	l.badStamps += uint64(skipped.Undecodable)
	if l.badStamp == nil {
		l.badStamp = skipped.Err
	}
	return err
}

func (l *loader) add(r *Record) error {
	switch {
	case r.Trace == span.TraceID{} || r.ID == 0:
		l.noID++
	case r.Start <= 0 || r.End <= 0 || max(r.Start, r.End) > latestTime:
		l.noTime++
	case r.End < r.Start:
		l.backwards++
	default:
		end := r.End
		if end-r.Start > l.maxRequest {
			end = r.Start // A stream does not stretch the period.
		}
		l.spansByHour.add(r.Start, end)
		l.Count++
		l.anyTier = l.anyTier || r.Kind != span.Client || r.Role != span.ByKind || r.Peer != "" || r.stamp != ""
		l.buffer = r.append(l.buffer[:0])
		return l.sorter.add(l.buffer)
	}
	return nil
}

func (l *loader) finish() error {
	kept, outliers := l.spansByHour.markOutliers()
	l.Start = utc(kept.first)
	l.End = utc(kept.last)
	l.Warnings = slices.Concat(l.Warnings,
		warning(l.noID, "set aside for lacking a trace id or a span id"),
		warning(l.noTime, "set aside for lacking a start or an end"),
		warning(l.backwards, "set aside for ending before the start"),
		warning(l.badStamps, "set aside as unusable (%v)", l.badStamp),
		warning(outliers.spans, "set aside for being dated far from the rest, first at %s", utc(outliers.first).Format(time.RFC3339)))
	if kept.spans == 0 {
		return errors.New("no span can be used: " + strings.Join(l.Warnings, "; "))
	}
	return l.sorter.finish()
}
