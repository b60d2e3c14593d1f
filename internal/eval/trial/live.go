package trial

import (
	"time"

	"github.com/queuescope/queuescope/internal/inference/engine"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/intake"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/internal/testkit/workload"
)

// Watch takes a run through a collector's sampler and engine, with default settings, and
// returns its incidents. It holds only the latest windows, so a run may last for days.
// The run's clock stands in for the wall clock.
func Watch(run *workload.Run) ([]report.Incident, error) {
	// The connector's windows close about this long after their end.
	const delay = 20 * time.Second
	config := engine.DefaultConfig()
	config.History = config.Window
	e := engine.New(config)
	sampler, err := intake.New[span.Span](intake.DefaultConfig())
	if err != nil {
		return nil, err
	}

	now := workload.Epoch
	for s := range run.Spans() {
		for workload.Epoch.Add(run.Elapsed()).After(now) {
			sampler.EndBatch()
			now = now.Add(time.Second)
			e.SetTime(now)
			sampler.Tick(now)
			for released := range sampler.Take() {
				if released.Repeated {
					continue
				}
				if released.Handle.Stamp, err = stamp.Decode(released.Stamp); err != nil {
					return nil, err
				}
				e.Add(released.Handle)
			}
			e.Advance(now.Add(-delay).UnixNano())
		}
		raw := s.Raw()
		raw.Operation = s.Name
		origin := sampler.From(span.Process{Tier: s.Tier, Instance: s.Instance}, s.Trace, now)
		if sampler.Offer(&origin, &raw) == intake.Kept {
			sampler.Hold(&origin, &raw, s.Span)
		}
	}
	return e.Report(time.Time{}, time.Time{}).Incidents, nil
}
