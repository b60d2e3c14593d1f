package page

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// The script does no queueing mathematics. It draws what-if tables, which the live page
// asks for as the reader goes and which a file carries with it.

// trafficFactors are the columns of a what-if table.
var trafficFactors = []float64{1, 1.25, 1.5, 2}

// maxSavedWork bounds a file's what-if tables times its tiers, and so the time to write it.
const maxSavedWork = 200

// whatIfTable answers the usual what-if questions about one tier in one period.
type whatIfTable struct {
	// End is that of the window, and zero for the whole period.
	End  time.Time `json:"end,omitzero"`
	Tier string    `json:"tier"`
	// Problem says why there are no rows.
	Problem string    `json:"problem,omitempty"`
	Traffic []float64 `json:"traffic"`
	Rows    []row     `json:"rows"`
	// LimitUnknown is true where some tier may have a limit that is not known, so that
	// latency under more traffic is only a lower bound.
	LimitUnknown bool `json:"hedged"`
	// Summary and Notes are about the system as it is.
	Summary string   `json:"summary"`
	Notes   []string `json:"notes"`
}

// row is one change to the tier, at each of the traffic factors.
type row struct {
	Change   string           `json:"change"`
	Headroom *whatif.Headroom `json:"headroom"`
	Cells    []cell           `json:"cells"`
}

// cell has nil for a figure that grows without bound or is not known.
type cell struct {
	Latency *float64 `json:"latency"`
	Low     *float64 `json:"low"`
	High    *float64 `json:"high"`
	// Saturated is true if any tier is. Behind a message queue, that leaves a latency.
	Saturated bool `json:"saturated"`
	// Wait, Utilization and TierSaturated are the changed tier's own.
	Wait          *float64 `json:"wait"`
	Utilization   *float64 `json:"utilization"`
	TierSaturated bool     `json:"tier_saturated"`
}

// answerWhatIf is about the window that ends at end or, if that is zero, the whole period.
func answerWhatIf(r report.Report, end time.Time, tier string) whatIfTable {
	o := whatIfTable{End: end, Tier: tier, Traffic: trafficFactors}
	w := r.Window
	if !end.IsZero() {
		i := slices.IndexFunc(r.Windows, func(w report.Window) bool { return w.End.Equal(end) })
		if i < 0 {
			o.Problem = "the collector no longer remembers this window"
			return o
		}
		w = r.Windows[i]
	}
	if err := o.predict(w); err != nil {
		o.Problem = err.Error()
		o.Rows = nil
	}
	return o
}

func (o *whatIfTable) predict(w report.Window) error {
	system, err := whatif.FromWindow(w)
	if err != nil {
		return err
	}
	at := system.Index(o.Tier)
	if at < 0 {
		return fmt.Errorf("%s had no requests in this period", o.Tier)
	}
	o.LimitUnknown = system.HasUnknownLimit()
	for i, r := range remedies(system.Tiers[at]) {
		o.Rows = append(o.Rows, row{Change: r.label})
		for _, factor := range trafficFactors {
			p, err := system.Predict(whatif.Change{Traffic: factor, Tiers: map[string]whatif.TierChange{o.Tier: r.change}})
			if err != nil {
				return err
			}
			if factor == 1 {
				o.Rows[i].Headroom = p.Headroom
				if i == 0 {
					o.Summary = p.Summary
					o.Notes = p.Notes
				}
			}
			t := p.Tiers[at]
			o.Rows[i].Cells = append(o.Rows[i].Cells, cell{p.Latency, p.LatencyLow, p.LatencyHigh, p.Saturated, t.Wait, t.Utilization, t.Saturated})
		}
	}
	return nil
}

type remedy struct {
	label  string
	change whatif.TierChange
}

// remedies starts with no change. It offers capacity only where a limit is known.
func remedies(t whatif.Tier) []remedy {
	list := []remedy{{label: "As it is"}}
	if t.Workers > 0 {
		each := ""
		if t.Instances > 1 {
			each = " each"
		}
		step := (t.Workers + 7) / 8
		for _, n := range []int{t.Workers + step, t.Workers + 2*step, max(2*t.Workers, t.Workers+3)} {
			if n <= whatif.MaxCount {
				list = append(list, remedy{fmt.Sprintf("%d workers%s", n, each), whatif.TierChange{Workers: n}})
			}
		}
		n := t.Instances + (t.Instances+3)/4
		list = append(list, remedy{fmt.Sprintf("%d instances", n), whatif.TierChange{Instances: n}})
	}
	return append(list,
		remedy{"20% less work", whatif.TierChange{Faster: 0.2}},
		remedy{"50% less work", whatif.TierChange{Faster: 0.5}})
}

// savedWhatIfs are those of the whole period, of each incident's worst window
// and of the other windows shown, the latest first, for as long as the budget lasts.
func savedWhatIfs(r report.Report, v view) []whatIfTable {
	budget := max(maxSavedWork/max(len(r.Tiers), 1), 1)
	saved := []whatIfTable{}
	save := func(end time.Time, tier string) {
		if len(saved) < budget && !slices.ContainsFunc(saved, func(o whatIfTable) bool { return o.End.Equal(end) && o.Tier == tier }) {
			saved = append(saved, answerWhatIf(r, end, tier))
		}
	}
	if r.Bottleneck != nil {
		save(time.Time{}, r.Bottleneck.Tier)
	}
	for _, in := range slices.Backward(v.Incidents) {
		if in.WorstWindow >= 0 {
			save(v.Windows[in.WorstWindow].End, in.Tier)
		}
	}
	for _, t := range slices.SortedStableFunc(slices.Values(r.Tiers), func(a, b report.Tier) int {
		return cmp.Compare(b.Rate*b.Own.Mean, a.Rate*a.Own.Mean)
	}) {
		save(time.Time{}, t.Name)
	}
	for _, w := range slices.Backward(v.Windows) {
		if w.Bottleneck != nil {
			save(w.End, w.Bottleneck.Tier)
		}
	}
	return saved
}
