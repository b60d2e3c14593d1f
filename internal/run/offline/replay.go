package offline

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/consistent"
	"github.com/queuescope/queuescope/internal/sampling/count"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// Sampling says what the sampler would have done with the spans.
type Sampling struct {
	// Probability is the share of all traces to keep, and Upstream the share that
	// is left in input with no mark of having been sampled.
	Probability, Upstream float64
	Counters              stamp.Counters
	// MaxQueues limits the instances, and separately the peers, that are counted.
	MaxQueues int
}

// DefaultSampling keeps every trace, with full counters.
func DefaultSampling() Sampling {
	return Sampling{Probability: 1, Upstream: 1, MaxQueues: count.DefaultConfig().MaxQueues}
}

// Sink takes stamped spans, as the engine does.
type Sink interface {
	Add(span.Span)
	Advance(watermark int64) []report.Window
}

const (
	// The counters are swept after this much span time or this many spans.
	sweepInterval = time.Second
	sweepSpans    = 8192

	// A callee's span may end after its caller's, by clock skew or because the
	// caller gave up. The sink's watermark waits for it, up to maxOverhang.
	maxSkew     = 2 * time.Second
	maxOverhang = 30 * time.Second

	// minPause is the shortest silence that suggests separate captures.
	minPause = 2 * time.Minute

	// source stands for this sampler in stamps. Live ones draw theirs at random.
	source = 1
)

// Replay samples, counts and stamps the spans as a live sampler without a floor
// would, and passes the kept ones to sink. Now and then, and at the end, it tells
// progress how many spans it has done; that may be nil, and stops it by failing.
// It returns warnings.
func (s *Spans) Replay(ctx context.Context, sampling Sampling, sink Sink, progress func(spans uint64) error) ([]string, error) {
	sampler, err := consistent.New(consistent.Config{Probability: sampling.Probability, Upstream: sampling.Upstream})
	if err != nil {
		return nil, err
	}
	cfg := count.DefaultConfig()
	// A file is read once, and accuracy counts for more there than CPU time.
	cfg.AllExcerpts = true
	cfg.Source, cfg.Counters, cfg.MaxQueues = source, sampling.Counters, sampling.MaxQueues
	r := replay{sampler: sampler, sink: sink, progress: progress}
	r.counter = count.New(cfg, func(kept span.Span, st stamp.Stamp) {
		kept.Stamp = st.Clone()
		sink.Add(kept)
	}, nil)
	var unstamped uint64
	repeats, err := s.Each(ctx, func(rec *Record) error {
		// A sampler that passes every span through has counted these in its stamps.
		if rec.stamp == "" && s.stamped[rec.Tier] {
			unstamped++
			return nil
		}
		return r.offer(rec)
	})
	if err != nil {
		return nil, err
	}
	r.counter.Flush()
	if err := r.tell(); err != nil {
		return nil, err
	}

	stats := r.counter.Stats()
	warnings := slices.Concat(
		warning(repeats+stats.Repeats, "dropped as repeated"),
		warning(unstamped, "without a stamp left out, as their tiers have stamps that count them"),
		warning(stats.Streams, "lasting over %v taken for streams, not requests", cfg.MaxRequest),
		warning(stats.Pooled, "counted under %s, as their instances or peers were seen only once or were too many (--max-queues)", stamp.Other),
		warning(stats.Overflow, "not counted, being past the limit of %d instances or peers at a time (--max-queues)", cfg.MaxQueues),
		sampler.Warnings())
	if r.stamped > 0 && (sampling.Probability < 1 || sampling.Upstream < 1 || sampling.Counters != stamp.Full) {
		warnings = append(warnings, warning(r.stamped, "had been stamped by a sampler, and were not sampled or counted again")...)
	}
	if pause := time.Duration(r.pauseTo - r.pauseFrom); pause > max(minPause, s.End.Sub(s.Start)/4) {
		warnings = append(warnings, fmt.Sprintf("no spans between %s and %s: the figures cover both sides of that pause, and one of under ten minutes lowers the rates; choose a side with --from or --to",
			utc(r.pauseFrom).Format(time.RFC3339), utc(r.pauseTo).Format(time.RFC3339)))
	}
	if r.kept+r.stamped == 0 {
		warnings = append(warnings, "no trace was sampled: raise --sample, or leave it out")
	}
	return warnings, nil
}

type replay struct {
	sampler  *consistent.Sampler
	counter  *count.Counter[span.Span]
	sink     Sink
	progress func(uint64) error

	spans, kept, stamped uint64
	// sweptAt and sweptSpans are the start time and the number of spans at the last sweep.
	sweptAt    int64
	sweptSpans uint64
	// overhang is the longest span so far, up to maxOverhang.
	overhang int64
	// pauseFrom and pauseTo bound the longest silence, to within a sweep.
	pauseFrom, pauseTo int64
}

func (r *replay) offer(rec *Record) (err error) {
	if elapsed := rec.Start - r.sweptAt; elapsed >= int64(sweepInterval) || elapsed > 0 && r.spans-r.sweptSpans >= sweepSpans {
		r.sweep(rec.Start)
		if err := r.tell(); err != nil {
			return err
		}
	}
	r.spans++
	r.overhang = min(max(r.overhang, rec.End-rec.Start), int64(maxOverhang))
	if rec.stamp != "" {
		r.stamped++
		kept := rec.span()
		if kept.Stamp, err = stamp.Decode(rec.stamp); err == nil {
			r.sink.Add(kept)
		}
		return err
	}
	d, instance := r.sampler.Decide(rec.Tier, &rec.Raw), r.counter.Instance(rec.Process, rec.Trace)
	if d.Keep {
		r.kept++
		r.counter.Keep(instance, &rec.Raw, d.Weight, d.Probability(), rec.span())
	} else {
		r.counter.Add(instance, &rec.Raw, d.Weight)
	}
	return nil
}

// sweep moves on to now, before which every span has started.
func (r *replay) sweep(now int64) {
	if r.spans > 0 {
		r.sink.Advance(r.counter.Advance(now) - r.overhang - int64(maxSkew))
		if now-r.sweptAt > r.pauseTo-r.pauseFrom {
			r.pauseFrom, r.pauseTo = r.sweptAt, now
		}
	}
	r.sweptAt, r.sweptSpans = now, r.spans
}

func (r *replay) tell() error {
	if r.progress == nil {
		return nil
	}
	return r.progress(r.spans)
}

func (r *Record) span() span.Span {
	s := r.Kept()
	s.Tier, s.Instance = r.Tier, r.Instance
	return s
}
