package compare

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"

	"github.com/queuescope/queuescope/internal/output/report"
)

// Periods reports on one capture from one time to another. The zero time is no bound.
type Periods func(from, to time.Time) report.Report

// SplitAt returns a capture's runs before and after a time. A step that holds
// that time belongs to neither.
func SplitAt(periods Periods, from, at, to time.Time, step time.Duration) (before, after Run) {
	end := time.Unix(0, at.UnixNano()/int64(step)*int64(step)).UTC()
	start := end
	if end.Before(at) {
		start = end.Add(step)
	}
	return Run{"until " + end.Format(time.RFC3339), periods(from, end)}, Run{"from " + start.Format(time.RFC3339), periods(start, to)}
}

// Split divides a capture by a resource attribute. Each value of it makes a tier of its
// own, with its own queues, while the tiers that all of them call stay whole.
type Split struct {
	Key string
	// Before and After are values of the attribute. Either may be empty.
	Before, After string
}

const (
	// The value is added to a resource's environment, which qualifies the names of
	// tiers that would otherwise be one. The mark is Unicode's invisible separator.
	environmentKey    = "deployment.environment.name"
	oldEnvironmentKey = "deployment.environment"
	valueMark         = "\u2063"
)

// Relabel marks a resource with its value, before its spans are analyzed.
func (s Split) Relabel(resource pcommon.Map) {
	text := func(key string) string {
		if v, ok := resource.Get(key); ok {
			return v.AsString()
		}
		return ""
	}
	if value := text(s.Key); value != "" {
		environment := cmp.Or(text(environmentKey), text(oldEnvironmentKey))
		if s.Key == environmentKey || s.Key == oldEnvironmentKey {
			environment = ""
		}
		resource.PutStr(environmentKey, environment+valueMark+value)
	}
}

// variant is a tier's instances that have one value.
type variant struct {
	name, value string
	requests    float64
	// from and to bound the steps in which it had requests.
	from, to time.Time
}

// Pairs returns the two runs of each tier that has two values.
func (s Split) Pairs(periods Periods, from, to time.Time, step time.Duration) ([][2]Run, error) {
	whole := periods(from, to)
	byTier := map[string][]variant{}
	for _, t := range whole.Tiers {
		if tier, value, marked := strings.Cut(t.Name, valueMark); marked {
			tier = strings.TrimSuffix(tier, "@")
			v := variant{name: t.Name, value: value, requests: t.Rate}
			v.findLifetime(whole, step)
			byTier[tier] = append(byTier[tier], v)
		}
	}
	var pairs [][2]Run
	var found []string
	for _, tier := range slices.Sorted(maps.Keys(byTier)) {
		variants := byTier[tier]
		found = append(found, fmt.Sprintf("%s has %s", tier, listValues(variants)))
		chosen, err := s.choose(variants, step)
		if err != nil {
			return nil, fmt.Errorf("--split-by: %s %w", tier, err)
		}
		if chosen != nil {
			pairs = append(pairs, [2]Run{s.run(tier, chosen[0], periods), s.run(tier, chosen[1], periods)})
		}
	}
	pairs = slices.DeleteFunc(pairs, func(p [2]Run) bool { return len(p[0].Report.Tiers) == 0 || len(p[1].Report.Tiers) == 0 })
	if len(pairs) == 0 {
		return nil, fmt.Errorf("--split-by: no tier has two values of the resource attribute %q to compare: %s",
			s.Key, cmp.Or(strings.Join(found, "; "), "each has one, or none"))
	}
	return pairs, nil
}

func (v *variant) findLifetime(whole report.Report, step time.Duration) {
	v.from = whole.Start
	v.to = whole.End
	has := func(w report.Window) bool { return find(w, v.name) != nil }
	if first := slices.IndexFunc(whole.Windows, has); first > 0 {
		v.from = whole.Windows[first-1].End
	}
	for last, w := range slices.Backward(whole.Windows) {
		if has(w) {
			if last < len(whole.Windows)-1 {
				v.to = w.Start.Add(step)
			}
			return
		}
	}
}

// run returns a variant's lifetime, with that tier alone and under its plain name.
func (s Split) run(tier string, v variant, periods Periods) Run {
	only := func(w report.Window) report.Window {
		kept := report.Window{Start: w.Start, End: w.End}
		if o := find(w, v.name); o != nil {
			kept.Tiers = []report.Tier{*o.Tier}
			kept.Tiers[0].Name = tier
		}
		return kept
	}
	r := periods(v.from, v.to)
	r.Window = only(r.Window)
	r.Windows = slices.Clone(r.Windows)
	for i, w := range r.Windows {
		r.Windows[i] = only(w)
	}
	return Run{Label: fmt.Sprintf("%s with %s=%s", tier, s.Key, v.value), Report: r}
}

// choose returns the earlier and the later variant, or nil if the tier lacks one.
func (s Split) choose(variants []variant, step time.Duration) ([]variant, error) {
	with := func(value, other string) []variant {
		return slices.DeleteFunc(slices.Clone(variants), func(v variant) bool { return v.value == other || value != "" && v.value != value })
	}
	before := with(s.Before, s.After)
	after := with(s.After, s.Before)
	switch named := s.Before != "" || s.After != ""; {
	case len(variants) < 2 || len(before) == 0 || len(after) == 0:
		return nil, nil
	case named && len(before) == 1 && len(after) == 1:
		return []variant{before[0], after[0]}, nil
	case len(variants) > 2:
		return nil, fmt.Errorf("has the values %s; choose two with --before and --after", listValues(variants))
	}
	switch order := olderFirst(variants[0], variants[1], step); {
	case order < 0:
		return variants, nil
	case order > 0:
		return []variant{variants[1], variants[0]}, nil
	}
	return nil, fmt.Errorf("has the values %s, and nothing shows which is new; name it with --after", listValues(variants))
}

// olderFirst orders by version number, or else by first request, or else takes the
// one with clearly less traffic for the canary.
func olderFirst(a, b variant, step time.Duration) int {
	// A canary takes a small part of the traffic. Below this ratio, uneven balancing could explain the difference.
	const canaryRatio = 1.5
	x := versionNumbers(a.value)
	y := versionNumbers(b.value)
	switch {
	case x != nil && y != nil && !slices.Equal(x, y):
		return slices.Compare(x, y)
	case a.from.Sub(b.from).Abs() > 2*step:
		return a.from.Compare(b.from)
	case max(a.requests, b.requests) > canaryRatio*min(a.requests, b.requests):
		return cmp.Compare(b.requests, a.requests)
	}
	return 0
}

// version matches v2 or 1.4.0-rc1, and no commit hash.
var version = regexp.MustCompile(`^[vV]?(\d{1,9}(?:\.\d{1,9})+)(?:[-+].*)?$|^[vV](\d{1,9})$|^(\d{1,6})$`)

func versionNumbers(value string) []int {
	match := version.FindStringSubmatch(value)
	if match == nil {
		return nil
	}
	var numbers []int
	for part := range strings.SplitSeq(cmp.Or(match[1:]...), ".") {
		n, _ := strconv.Atoi(part) // It is digits.
		numbers = append(numbers, n)
	}
	return numbers
}

func listValues(variants []variant) string {
	var values []string
	for _, v := range variants[:min(len(variants), 2*mostNamed)] {
		values = append(values, strconv.Quote(v.value))
	}
	return strings.Join(values, ", ")
}
