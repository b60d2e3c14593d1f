package compare

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/queuescope/queuescope/internal/output/render"
)

// mostNamed bounds the tiers or operations that one sentence lists.
const mostNamed = 5

func (c *Comparison) summarize() string {
	sentences := []string{c.finding(), c.Latency.sentence(), c.headroomSentence()}
	return strings.Join(slices.DeleteFunc(sentences, func(s string) bool { return s == "" }), " ")
}

// finding is the sentence about service time.
func (c *Comparison) finding() string {
	tiers := c.common()
	if len(tiers) == 0 {
		return "Too little data: no tier has requests in both runs."
	}
	slices.SortStableFunc(tiers, func(a, b *Tier) int { return cmp.Compare(b.Change.Mean*b.busy, a.Change.Mean*a.busy) })
	if c.Verdict == nil {
		changed := describe(tiers, func(t *Tier) bool {
			sure := t.work.change(oneSided / float64(len(tiers)))
			return sure.Low > 0 || sure.High < 0
		})
		if changed == "" {
			return "No tier's service time changed by more than chance explains."
		}
		return "Changed: " + changed + "."
	}
	budget := percent(*c.Budget)
	listed := describe(tiers, func(t *Tier) bool { return *t.Verdict == *c.Verdict })
	switch *c.Verdict {
	case Regression:
		return fmt.Sprintf("Regression over the budget of %s: %s.", budget, listed)
	case Undecided:
		return fmt.Sprintf("Too little data to judge against the budget of %s: %s. Record for longer, or see the tiers' notes.", budget, listed)
	default:
		if open := describe(tiers, func(t *Tier) bool { return *t.Verdict == Undecided }); open != "" {
			return fmt.Sprintf("No regression over the budget of %s. Undecided, but a small part of all work: %s.", budget, open)
		}
		return fmt.Sprintf("No regression: no tier's service time rose by more than the budget of %s allows.", budget)
	}
}

// describe lists the changes of the chosen tiers, or of their operations that regressed.
func describe(tiers []*Tier, chosen func(*Tier) bool) string {
	var items []string
	for _, t := range tiers {
		if !chosen(t) {
			continue
		}
		figure := "service time"
		if t.Basis == Own {
			figure = "wait and service"
		}
		item := fmt.Sprintf("%s %s %s", t.Name, figure, t.Change)
		regressed := slices.IndexFunc(t.Operations, func(o Operation) bool { return o.Verdict != nil })
		if regressed >= 0 && len(t.Operations) > 1 {
			item += fmt.Sprintf(", with %s %s", t.Operations[regressed].Name, t.Operations[regressed].Change)
		}
		items = append(items, item)
	}
	if more := len(items) - mostNamed; more > 0 {
		items = append(items[:mostNamed], fmt.Sprintf("and %d more", more))
	}
	return strings.Join(items, "; ")
}

func (l *Latency) sentence() string {
	if l == nil {
		return ""
	}
	text := fmt.Sprintf("Mean latency went from %s to %s", render.Duration(l.Before), render.Duration(l.After))
	change := l.After - l.Before
	const (
		// notableChange is the share of the latency below which a change is mostly chance.
		notableChange = 0.1
		// notablePart is the share of the change from which a cause is named.
		notablePart = 0.2
	)
	if l.Causes == nil || math.Abs(change) < notableChange*l.Before {
		return text + "."
	}
	causes := l.Causes.list()[:causeCount]
	slices.SortStableFunc(causes, func(a, b cause) int { return cmp.Compare(math.Abs(b.seconds), math.Abs(a.seconds)) })
	separator := ": "
	for _, c := range causes {
		if math.Abs(c.seconds) > notablePart*math.Abs(change) {
			text += separator + signedDuration(c.seconds) + " from " + c.name
			separator = ", "
		}
	}
	return text + "."
}

func signedDuration(seconds float64) string {
	if seconds > 0 {
		return "+" + render.Duration(seconds)
	}
	return render.Duration(seconds)
}

type cause struct {
	name    string
	seconds float64
}

func (c *Causes) list() []cause {
	return []cause{{"traffic", c.Traffic}, {"mix", c.Mix}, {"capacity", c.Capacity}, {"work", c.Work}, {"network", c.Network}, {"other", c.Other}}
}

func (c *Comparison) headroomSentence() string {
	before := c.Before.Headroom
	after := c.After.Headroom
	if before == nil || after == nil {
		return ""
	}
	return fmt.Sprintf("Headroom went from %s to %s.", before, after)
}

func (h *Headroom) String() string {
	name := h.Tier
	if h.Pool != "" {
		name += "/" + h.Pool
	}
	return fmt.Sprintf("%s times the traffic (%s saturates at %s requests/s)", render.Number(h.Factor), name, render.Number(h.Rate))
}

// String writes a change as "+20% (+17% to +23%)".
func (c *Change) String() string {
	if c == nil {
		return "-"
	}
	return fmt.Sprintf("%s (%s to %s)", signedPercent(c.Mean), signedPercent(c.Low), signedPercent(c.High))
}

func signedPercent(share float64) string {
	if math.Abs(share) < 0.0995 {
		return fmt.Sprintf("%+.1f%%", 100*share)
	}
	return fmt.Sprintf("%+.0f%%", 100*share)
}

func percent(share float64) string { return fmt.Sprintf("%.6g%%", 100*share) }
