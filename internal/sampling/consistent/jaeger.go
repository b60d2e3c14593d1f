package consistent

import (
	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/sampling"

	"github.com/queuescope/queuescope/internal/input/span"
)

// jaeger spreads the share that Jaeger's samplers write only on root spans. A
// tier takes the share of the latest marked trace that it was seen to be part of,
// and applies it to all of its spans that have no ot=th.
type jaeger struct {
	shares map[string]float64
	// recent pairs roots with other spans of their traces, whichever comes first.
	recent []sighting

	lastShare     float64
	lastThreshold sampling.Threshold
}

// sighting is a trace's share if its root has been seen, or else a tier in it.
type sighting struct {
	trace uint64
	share float64
	tier  string
}

const (
	maxSightings = 4096
	maxTiers     = 10000
)

// share returns the span's upstream probability, or otherwise if none is known.
func (j *jaeger) share(tier string, sp *span.Raw, otherwise float64) float64 {
	if j.shares == nil && sp.JaegerShare == 0 {
		return otherwise
	}
	return j.learn(tier, sp, otherwise)
}

func (j *jaeger) learn(tier string, sp *span.Raw, otherwise float64) float64 {
	if j.shares == nil {
		j.shares, j.recent = map[string]float64{}, make([]sighting, maxSightings)
	}
	trace := sp.Trace.Hash()
	seen := &j.recent[trace%maxSightings]
	if isShare(sp.JaegerShare) {
		if seen.trace == trace && seen.share == 0 {
			j.set(seen.tier, sp.JaegerShare)
		}
		*seen = sighting{trace: trace, share: sp.JaegerShare}
	}
	if seen.trace == trace && seen.share > 0 {
		j.set(tier, seen.share)
		return seen.share
	}
	if share, ok := j.shares[tier]; ok {
		return share
	}
	*seen = sighting{trace: trace, tier: tier}
	return otherwise
}

func (j *jaeger) set(tier string, share float64) {
	if j.shares[tier] == share {
		return
	}
	if len(j.shares) >= maxTiers {
		clear(j.shares) // the tiers that still send are soon learnt again
	}
	j.shares[tier] = share
}

func (j *jaeger) threshold(share float64) sampling.Threshold {
	if share != j.lastShare {
		j.lastShare, j.lastThreshold = share, threshold(share)
	}
	return j.lastThreshold
}
