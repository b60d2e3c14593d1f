package offline

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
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

// Batch is the stamped spans of a stretch of span time.
type Batch struct {
	// Spans is valid until the next batch.
	Spans []span.Span
	// Watermark is the time before which all spans have now been given, in Unix nanoseconds.
	// It is zero in the last batch, after which an engine should be flushed.
	Watermark int64
	// Done is the number of the input's spans that have been replayed so far.
	Done uint64
}

const (
	// A batch ends, and the counters are swept, after this much span time or this many spans.
	// A sweep visits every queue, so more of them cost time, and fewer cost memory.
	sweepInterval = time.Second
	sweepSpans    = 8192

	// A callee's span may end after its caller's, by clock skew or because the caller gave up.
	// The watermark stays behind by maxSkew plus the longest span so far, up to maxOverhang.
	// Larger values keep more such traces whole, and hold more spans in the engine.
	maxSkew     = 2 * time.Second
	maxOverhang = 30 * time.Second

	// minPause is the shortest silence that is warned of as lying between separate captures.
	minPause = 2 * time.Minute

	// source stands for this sampler in stamps. Live ones draw theirs at random.
	source = 1
)

// Replay samples, counts and stamps the spans of some files, as a live sampler without a floor would.
type Replay struct {
	input    *Spans
	sampling Sampling
	counting count.Config
	sampler  *consistent.Sampler
	counter  *count.Counter[span.Span]
	// ready has the stamped spans of the next batch.
	ready []span.Span

	// Of the spans offered, some are kept here and some had been stamped already.
	offered, kept, stamped uint64
	// These count the spans that were left out before that.
	repeats, unstamped uint64
	// sweptAt and sweptOffered are the start time and the spans offered at the last sweep.
	sweptAt      int64
	sweptOffered uint64
	// overhang is the longest span so far, up to maxOverhang.
	overhang int64
	// pauseFrom and pauseTo bound the longest silence, to within a sweep.
	pauseFrom, pauseTo int64
}

// Replay returns a replay that has not begun.
func (s *Spans) Replay(sampling Sampling) (*Replay, error) {
	sampler, err := consistent.New(consistent.Config{Probability: sampling.Probability, Upstream: sampling.Upstream})
	if err != nil {
		return nil, err
	}
	cfg := count.DefaultConfig()
	// A file is read once, and accuracy counts for more there than CPU time.
	cfg.AllExcerpts = true
	cfg.Source = source
	cfg.Counters = sampling.Counters
	cfg.MaxQueues = sampling.MaxQueues
	r := &Replay{input: s, sampling: sampling, counting: cfg, sampler: sampler}
	r.counter = count.New(cfg, func(kept span.Span, st stamp.Stamp) {
		kept.Stamp = st.Clone()
		r.ready = append(r.ready, kept)
	}, nil)
	return r, nil
}

// errStopped ends the walk over the spans when the reader of the batches has left.
var errStopped = errors.New("the replay was stopped")

// Batches gives the kept spans in order of span time. It can be used once, and ends at the first error.
func (r *Replay) Batches(ctx context.Context) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		var err error
		r.repeats, err = r.input.each(ctx, func(rec *Record) error {
			// A sampler that passes every span through has counted these in its stamps.
			if rec.stamp == "" && r.input.stamped[rec.Tier] {
				r.unstamped++
				return nil
			}
			if r.offered == 0 {
				r.sweptAt = rec.Start
			}
			if r.sweepDue(rec.Start) && !yield(r.sweep(rec.Start), nil) {
				return errStopped
			}
			return r.offer(rec)
		})
		switch {
		case errors.Is(err, errStopped):
		case err != nil:
			yield(Batch{}, err)
		default:
			r.counter.Flush()
			yield(r.takeBatch(0), nil)
		}
	}
}

func (r *Replay) sweepDue(now int64) bool {
	elapsed := now - r.sweptAt
	return elapsed >= int64(sweepInterval) || elapsed > 0 && r.offered-r.sweptOffered >= sweepSpans
}

// sweep moves on to now, before which every span has started, and returns what that has released.
func (r *Replay) sweep(now int64) Batch {
	if now-r.sweptAt > r.pauseTo-r.pauseFrom {
		r.pauseFrom = r.sweptAt
		r.pauseTo = now
	}
	r.sweptAt = now
	r.sweptOffered = r.offered
	stampedThrough := r.counter.Advance(now)
	return r.takeBatch(stampedThrough - r.overhang - int64(maxSkew))
}

func (r *Replay) takeBatch(watermark int64) Batch {
	batch := Batch{Spans: r.ready, Watermark: watermark, Done: r.offered}
	r.ready = r.ready[:0]
	return batch
}

func (r *Replay) offer(rec *Record) (err error) {
	r.offered++
	r.overhang = min(max(r.overhang, rec.End-rec.Start), int64(maxOverhang))
	if rec.stamp != "" {
		r.stamped++
		kept := rec.span()
		if kept.Stamp, err = stamp.Decode(rec.stamp); err != nil {
			return err
		}
		r.ready = append(r.ready, kept)
		return nil
	}
	d := r.sampler.Decide(rec.Tier, &rec.Raw)
	instance := r.counter.Instance(rec.Process, rec.Trace)
	if d.Keep {
		r.kept++
		r.counter.Keep(instance, &rec.Raw, d.Weight, d.Probability(), rec.span())
	} else {
		r.counter.Add(instance, &rec.Raw, d.Weight)
	}
	return nil
}

// Warnings describes what was wrong with the input. Call it after the last batch.
func (r *Replay) Warnings() []string {
	stats := r.counter.Stats()
	warnings := slices.Concat(
		warning(r.repeats+stats.Repeats, "dropped as repeated"),
		warning(r.unstamped, "without a stamp left out, as their tiers have stamps that count them"),
		warning(stats.Streams, "lasting over %v taken for streams, not requests", r.counting.MaxRequest),
		warning(stats.Pooled, "counted under %s, as their instances or peers were seen only once or were too many (--max-queues)", stamp.Other),
		warning(stats.Overflow, "not counted, being past the limit of %d instances or peers at a time (--max-queues)", r.counting.MaxQueues),
		r.sampler.Warnings())
	if r.sampling.Probability < 1 || r.sampling.Upstream < 1 || r.sampling.Counters != stamp.Full {
		warnings = append(warnings, warning(r.stamped, "had been stamped by a sampler, and were not sampled or counted again")...)
	}
	if pause := time.Duration(r.pauseTo - r.pauseFrom); pause > max(minPause, r.input.End.Sub(r.input.Start)/4) {
		warnings = append(warnings, fmt.Sprintf("no spans between %s and %s: the figures cover both sides of that pause, and one of under ten minutes lowers the rates; choose a side with --from or --to",
			utc(r.pauseFrom).Format(time.RFC3339), utc(r.pauseTo).Format(time.RFC3339)))
	}
	if r.kept+r.stamped == 0 {
		warnings = append(warnings, "no trace was sampled: raise --sample, or leave it out")
	}
	return warnings
}

func (r *Record) span() span.Span {
	s := r.Kept()
	s.Tier = r.Tier
	s.Instance = r.Instance
	return s
}
