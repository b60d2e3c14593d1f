// Package offline drives the live pipeline's sampling, counting and inference
// from files. Spans in files come in any order, so it sorts them first, on disk
// where they are many. The result depends on neither their order nor the clock.
package offline

import (
	"context"
	"fmt"
	"time"

	"github.com/queuescope/queuescope/internal/input/meaning"
)

// Spans are the spans of some files, in start order. They must be closed.
type Spans struct {
	// Start and End bound the spans.
	Start, End time.Time
	// Count is the number of spans, repeats included.
	Count uint64
	// Warnings are about the files, and the spans that were set aside.
	Warnings []string

	sorter      sorter
	spansByHour spansByHour
	// stamped holds the tiers that have passed a sampler already.
	stamped map[string]bool
	// anyTier is false where every span is a call that names no callee.
	anyTier bool
	// judge has seen all the spans. It is nil where none needs judging.
	judge *meaning.Judge
}

// each visits the spans in start order, and returns the number of repeats that
// it left out. The record is valid only during the call.
func (s *Spans) each(ctx context.Context, visit func(*Record) error) (repeats uint64, err error) {
	var (
		d        decoder
		this     = new(Record)
		previous = new(Record)
	)
	err = s.sorter.each(func(b []byte) error {
		d.decode(b, this)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case s.spansByHour.isOutlier(this.Start):
		case this.sameSpan(previous):
			repeats++
		default:
			this, previous = previous, this
			s.review(previous)
			return visit(previous)
		}
		return nil
	})
	return repeats, err
}

// learn makes a first pass over the spans, so that every span's role rests on the whole input.
func (s *Spans) learn(ctx context.Context) error {
	s.judge = meaning.NewJudge()
	_, err := s.each(ctx, func(*Record) error { return nil })
	s.judge.Settle()
	s.Warnings = append(s.Warnings, s.judge.Warnings()...)
	return err
}

func (s *Spans) review(r *Record) {
	if s.judge != nil && r.stamp == "" {
		s.judge.Review(s.judge.Service(r.Tier), &r.Raw)
	}
}

// Close removes the temporary file, if there is one.
func (s *Spans) Close() { s.sorter.close() }

// warning returns a sentence about n spans, or none if there are none.
func warning(n uint64, format string, args ...any) []string {
	switch n {
	case 0:
		return nil
	case 1:
		return []string{"1 span " + fmt.Sprintf(format, args...)}
	}
	return []string{fmt.Sprintf("%d spans ", n) + fmt.Sprintf(format, args...)}
}

func utc(unixNano int64) time.Time { return time.Unix(0, unixNano).UTC() }
