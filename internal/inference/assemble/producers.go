package assemble

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
)

const (
	// Kept producer spans are remembered for one to two generations. One ends after
	// this time or this number, which take about 5 MB. A message that waits
	// for longer may lose its producer, and its wait is then not measured.
	producerGeneration = int64(time.Hour)
	maxProducers       = 50_000
)

// producers remembers kept producer spans for the consumers that link to them. A
// message may wait for longer than its trace is held.
type producers struct {
	recent, older map[span.Link]producer
	since         int64
}

type producer struct {
	tier        string
	end         int64
	probability float64
}

func (p *producers) add(s *span.Span) {
	if len(p.recent) >= maxProducers || p.recent == nil || s.End-p.since > producerGeneration {
		p.older = p.recent
		p.recent = map[span.Link]producer{}
		p.since = s.End
	}
	p.recent[span.Link{Trace: s.Trace, ID: s.ID}] = producer{s.Tier, s.End, s.Stamp.Probability}
}

// appendMessages adds a call for each of a visit's links whose producer was kept.
func (p *producers) appendMessages(calls []Call, v *Visit, links []span.Link) []Call {
	for _, link := range links {
		from, kept := p.recent[link]
		if !kept {
			from, kept = p.older[link]
		}
		if kept {
			call := v.call(from.tier, from.probability)
			// One message may be delivered twice, and a batch has many.
			call.Trace = link.Trace
			call.ID = link.ID ^ v.ID
			call.Async = true
			call.Timed = true
			call.Before = time.Duration(v.Start - from.end)
			calls = append(calls, call)
		}
	}
	return calls
}
