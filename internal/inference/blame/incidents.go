package blame

import (
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// maxIncidents bounds memory, unless all history is kept.
const maxIncidents = 1000

// incident is a [report.Incident] with what it takes to extend and review it.
type incident struct {
	report.Incident
	// Peak is the largest rise in the mean request's time, in seconds.
	Peak float64 `json:"peak"`
	// LastSeen is the end of the last step that showed it.
	LastSeen time.Time `json:"clear"`
	// Summaries has an entry for each tier and cause that a window has named.
	Summaries causeSummaries `json:"accounts,omitempty"`

	// findings and baselines are kept for reviews.
	findings  []pastFinding
	baselines map[string]*report.Baseline
}

type pastFinding struct {
	*finding
	end time.Time
}

// causeSummary sums up the windows that named one tier and one cause.
type causeSummary struct {
	// Bottleneck and Examples are from the one with the largest rise, which was Peak.
	Bottleneck report.Bottleneck `json:"bottleneck"`
	Examples   []string          `json:"examples,omitempty"`
	Peak       float64           `json:"peak"`
	// Total adds up the rises of those in which the cause showed.
	Total float64 `json:"total"`
}

type causeSummaries []causeSummary

func (all *causeSummaries) add(f *finding) {
	at := slices.IndexFunc(*all, func(s causeSummary) bool { return s.Bottleneck.Tier == f.Tier && *s.Bottleneck.Cause == *f.Cause })
	if at < 0 {
		at = len(*all)
		*all = append(*all, causeSummary{Peak: -1})
	}
	s := &(*all)[at]
	if f.explained {
		s.Total += f.rise
	}
	if f.rise > s.Peak && (f.explained || s.Total == 0) {
		s.Bottleneck = f.Bottleneck
		s.Peak = f.rise
		if len(f.examples) > 0 {
			s.Examples = f.examples
		}
	}
}

// leading is the summary that explains most. There must be one.
func (all causeSummaries) leading() *causeSummary {
	best := &all[0]
	for i := range all {
		if s := &all[i]; s.Total > best.Total || s.Total == best.Total && s.Peak > best.Peak {
			best = s
		}
	}
	return best
}

func (in *incident) involves(tier string) bool {
	return in.Tier == tier || slices.ContainsFunc(in.Summaries, func(s causeSummary) bool { return s.Bottleneck.Tier == tier })
}

// incidentOf returns the incident that a finding belongs to: one at the same tier that is
// ongoing or ended within a window, or an ongoing one that began within two windows before it.
// Otherwise it opens one.
func (j *Judge) incidentOf(f *finding, g *graph) *incident {
	var together *incident
	for i := range slices.Backward(j.incidents) {
		in := &j.incidents[i]
		if in.involves(f.Tier) && (in.Ongoing || f.onset.Sub(in.End) <= j.config.Window) {
			return in
		}
		if in.Ongoing && f.onset.Sub(in.Start) <= 2*j.config.Window {
			together = in
		}
	}
	if together != nil {
		return together
	}
	opened := incident{Incident: report.Incident{Start: f.onset.UTC()}}
	if j.config.KeepHistory {
		opened.baselines = map[string]*report.Baseline{}
		for _, n := range g.nodes {
			opened.baselines[n.name] = n.tier.Baseline
		}
	} else if len(j.incidents) >= maxIncidents {
		j.incidents = slices.Delete(j.incidents, 0, 1)
	}
	j.incidents = append(j.incidents, opened)
	return &j.incidents[len(j.incidents)-1]
}

// extend adds a window's finding. Waiting with no visible cause, after a cause has
// shown, is that cause's backlog.
func (in *incident) extend(f *finding, w *report.Window, keepHistory bool) {
	if !f.explained && len(in.Summaries) > 0 && in.Summaries.leading().Total > f.rise {
		was := in.Summaries.leading().Bottleneck
		f.Diagnosis = describeBacklog(f.Tier, &was)
		f.Tier = was.Tier
		f.Trigger = was.Trigger
		f.Cause = was.Cause
		f.Advice = nil
	}
	in.Summaries.add(f)
	lead := in.Summaries.leading()
	b := &lead.Bottleneck
	in.Tier = b.Tier
	in.Mostly = b.Mostly
	in.Trigger = *b.Trigger
	in.Cause = b.Cause
	in.Diagnosis = b.Diagnosis
	in.Examples = lead.Examples
	in.Ongoing = true
	in.End = w.End
	in.Peak = max(in.Peak, f.rise)
	in.LastSeen = latest(in.LastSeen, f.last)
	if keepHistory {
		in.findings = append(in.findings, pastFinding{f, w.End})
	}
}

// closeOthers ends the incidents but the current one, unless one of their tiers is still changed.
func (j *Judge) closeOthers(current *incident, g *graph) {
	for i := range j.incidents {
		in := &j.incidents[i]
		if !in.Ongoing || in == current {
			continue
		}
		if n := g.byName[in.Tier]; current != nil && n != nil && n.alarm() != nil && n.change.total() > 0 {
			in.End = current.End
			in.LastSeen = latest(in.LastSeen, n.alarm().Last)
			continue
		}
		in.Ongoing = false
		if in.LastSeen.After(in.Start) && in.LastSeen.Before(in.End) {
			in.End = in.LastSeen.UTC()
		}
	}
}

// review returns the leading summary of the incidents in a period, with the baselines
// from before it, or nil.
func (j *Judge) review(w *report.Window) (*causeSummary, map[string]*report.Baseline) {
	var best *causeSummary
	baselines := map[string]*report.Baseline{}
	for i := range j.incidents {
		in := &j.incidents[i]
		if !in.Start.Before(w.End) || !in.End.After(w.Start) || len(in.findings) == 0 {
			continue
		}
		var within causeSummaries
		for _, past := range in.findings {
			if past.end.After(w.Start) && past.end.Add(-j.config.Step).Before(w.End) {
				within.add(past.finding)
			}
		}
		if len(within) == 0 {
			// The period holds only its start, before the evidence sufficed.
			within.add(in.findings[0].finding)
		}
		if lead := within.leading(); best == nil || max(lead.Total, lead.Peak) > max(best.Total, best.Peak) {
			best = lead
			baselines = maps.Clone(in.baselines)
		}
	}
	return best, baselines
}

// Incidents returns the incidents so far, oldest first.
func (j *Judge) Incidents() []report.Incident {
	incidents := make([]report.Incident, len(j.incidents))
	for i := range j.incidents {
		incidents[i] = j.incidents[i].Incident
	}
	slices.SortStableFunc(incidents, func(a, b report.Incident) int { return a.Start.Compare(b.Start) })
	return incidents
}
