package offline

import (
	"maps"
	"slices"
	"time"
)

// spansByHour tallies spans by the hour in which they start. A file has no wall
// clock to show that a date is wrong, so a span is judged against the others.
type spansByHour map[int64]*spanGroup

// spanGroup is some spans, with their first start and last end.
type spanGroup struct {
	spans       uint64
	first, last int64
	outlier     bool
}

func hourOf(unixNano int64) int64 { return unixNano / int64(time.Hour) }

func (c spansByHour) add(start, end int64) {
	h := c[hourOf(start)]
	if h == nil {
		h = &spanGroup{first: start}
		c[hourOf(start)] = h
	}
	h.spans++
	h.first = min(h.first, start)
	h.last = max(h.last, end)
}

// markOutliers marks the hours of each small group of spans that has an empty hour
// on both sides. Small is a hundredth of the largest group, or a single span beside
// ten or more. It returns the totals of the spans that stay and of the outliers.
func (c spansByHour) markOutliers() (kept, outliers spanGroup) {
	var groups [][]*spanGroup
	var sizes []uint64
	for _, hour := range slices.Sorted(maps.Keys(c)) {
		if c[hour-1] == nil {
			groups = append(groups, nil)
			sizes = append(sizes, 0)
		}
		i := len(groups) - 1
		groups[i] = append(groups[i], c[hour])
		sizes[i] += c[hour].spans
	}
	largest := slices.Max(append(sizes, 0))
	for i, group := range groups {
		total := &kept
		if sizes[i] <= largest/100 || sizes[i] == 1 && largest >= 10 {
			total = &outliers
		}
		for _, h := range group {
			if total.spans == 0 {
				total.first = h.first
			}
			total.spans += h.spans
			total.last = max(total.last, h.last)
			h.outlier = total == &outliers
		}
	}
	return kept, outliers
}

func (c spansByHour) isOutlier(start int64) bool { return c[hourOf(start)].outlier }
