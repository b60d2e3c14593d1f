package consistent

import (
	"math"
	"slices"
	"strings"

	"github.com/open-telemetry/opentelemetry-collector-contrib/pkg/sampling"

	"github.com/queuescope/queuescope/internal/input/span"
)

// followLinks also keeps a consumer's span if a trace that it links to reaches the
// threshold, so that the engine has both ends of that message.
//
// Traces are independent. A span that came through upstream with probability u,
// whose own trace is kept with probability p, and which links to n other traces that
// each reach the threshold with probability c, is kept with probability
// p + (u − p)(1 − (1 − c)ⁿ).
func (s *Sampler) followLinks(d *Decision, links []span.Link, upstream sampling.Threshold) {
	u, p := upstream.Probability(), d.threshold.Probability()
	c := p
	if d.derived != 0 {
		c = p / u
	}
	s.linked = s.linked[:0]
	for _, link := range links {
		random := sampling.TraceIDToRandomness([16]byte(link.Trace)).Unsigned()
		if d.derived != 0 {
			random = derive(link.Trace, upstream)
		}
		s.linked = append(s.linked, random)
	}
	slices.Sort(s.linked)
	s.linked = slices.Compact(s.linked)
	n := len(s.linked)
	d.linked = (u - p) * (1 - math.Pow(1-c, float64(n)))
	d.onlyLinked = !d.Keep && s.linked[n-1] >= d.threshold.Unsigned()
	d.Keep = d.Keep || d.onlyLinked
}

// withoutThreshold removes ot=th from a tracestate, and keeps the rest.
func withoutThreshold(state string) string {
	var members []string
	for member := range strings.SplitSeq(state, ",") {
		member = strings.TrimSpace(member)
		if value, ok := strings.CutPrefix(member, "ot="); ok {
			fields := slices.DeleteFunc(strings.Split(value, ";"), func(field string) bool { return strings.HasPrefix(field, "th:") })
			member = ""
			if len(fields) > 0 {
				member = "ot=" + strings.Join(fields, ";")
			}
		}
		if member != "" {
			members = append(members, member)
		}
	}
	return strings.Join(members, ",")
}
