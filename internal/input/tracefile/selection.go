package tracefile

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

const biasedSample = "they are not a fair sample, and the figures describe only them"

const (
	// minSortedSteps makes an order by chance rarer than one in 10^13.
	minSortedSteps = 15
	// minFailedTraces is the length of a search in Jaeger's UI. Where one trace in
	// two fails, so many do in a row once in a million times.
	minFailedTraces = 20
	// maxWatched bounds the traces whose outcomes are followed, and the searches that are told apart.
	maxWatched = 4096
)

// selection looks for signs that a backend chose which spans to give.
type selection struct {
	// searched is true once the current file has shown itself to be a backend's answer.
	searched bool
	order    durationOrder

	// failed says of the first traces in such files whether any of their spans failed.
	failed map[pcommon.TraceID]bool
	// returned adds up the pages of each search, which all give the same total.
	returned map[total]int64
	// rows counts the rows and hits of which it is not known how many there were to find.
	rows int64

	xray bool
	// leastShare and mostShare bound Elastic's sample rates below 1, and rootShare says that a root had one.
	leastShare, mostShare float64
	rootShare             bool
}

// total is the number of a search's matches, or zero where it is not given.
type total struct {
	matched int64
	atLeast bool
}

// answer is one page of a search.
type answer struct {
	total
	returned int64
}

func newSelection() selection {
	return selection{failed: map[pcommon.TraceID]bool{}, returned: map[total]int64{}}
}

func (s *selection) beginFile() {
	s.searched = false
	s.order = durationOrder{}
}

func (s *selection) seeAnswer(a answer) {
	switch _, known := s.returned[a.total]; {
	case a.returned == 0:
	case a.matched <= 0 || !known && len(s.returned) == maxWatched:
		s.rows += a.returned
	case a.atLeast || a.returned < a.matched:
		s.returned[a.total] += a.returned
	}
}

func (s *selection) seeShare(share float64, isRoot bool) {
	s.leastShare = min(cmp.Or(s.leastShare, share), share)
	s.mostShare = max(s.mostShare, share)
	s.rootShare = s.rootShare || isRoot
}

func (s *selection) seeOutcomes(traces ptrace.Traces) {
	if !s.searched {
		return
	}
	for _, resource := range traces.ResourceSpans().All() {
		for _, scope := range resource.ScopeSpans().All() {
			for _, span := range scope.Spans().All() {
				if failed, known := s.failed[span.TraceID()]; !failed && (known || len(s.failed) < maxWatched) {
					s.failed[span.TraceID()] = span.Status().Code() == ptrace.StatusCodeError
				}
			}
		}
	}
}

// searchedTraces looks at the length of a list of traces.
func (r *reader) searchedTraces(n int) {
	if isUsualLimit(int64(n)) {
		r.warnf("lists exactly %d traces, as a search that reached its limit does; if it did, rates may be too low, so raise the limit or shorten the period", n)
	}
}

// isUsualLimit knows the defaults of Zipkin and Jaeger, and the numbers that people type.
func isUsualLimit(n int64) bool {
	switch n {
	case 10, 20, 50, 100, 200:
		return true
	}
	return n > 0 && n%500 == 0 && len(strings.TrimRight(strconv.FormatInt(n, 10), "0")) <= 2
}

func (s *selection) warnings() (warnings []string) {
	warnf := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	var cut answer
	rows := s.rows
	for t, returned := range s.returned {
		switch {
		case returned < t.matched || t.atLeast && returned == t.matched:
			cut = answer{total{cut.matched + t.matched, cut.atLeast || t.atLeast}, cut.returned + returned}
		case t.atLeast:
			rows += returned
		}
	}
	switch {
	case cut.atLeast:
		warnf("the search matched more than %d spans and returned %d: %s; fetch every page", cut.matched, cut.returned, biasedSample)
	case cut.returned > 0:
		warnf("the search matched %d spans and returned %d: %s; fetch every page", cut.matched, cut.returned, biasedSample)
	case isUsualLimit(rows):
		warnf("there are exactly %d rows or hits, as when a query reaches its limit; if it did, %s", rows, biasedSample)
	}
	if s.allFailed() {
		warnf("each of the %d traces that were checked has a failed span; if they were searched by error, %s", len(s.failed), biasedSample)
	}
	if s.xray {
		warnf("X-Ray does not record how it sampled. By default it keeps the first request of each second and 5%% of the rest, " +
			"which lowers rates and favors quiet moments; use a rule without a reservoir, and declare its rate with --upstream-sample")
	}
	if s.mostShare > 0 {
		warnings = append(warnings, s.shareWarning())
	}
	return warnings
}

func (s *selection) allFailed() bool {
	for _, failed := range s.failed {
		if !failed {
			return false
		}
	}
	return len(s.failed) >= minFailedTraces
}

func (s *selection) shareWarning() string {
	share := fmt.Sprintf("%.4g", s.leastShare)
	if most := fmt.Sprintf("%.4g", s.mostShare); most != share {
		share += " to " + most
	}
	if s.rootShare {
		return fmt.Sprintf("Elastic's agents sampled %s of the traces, and rates are scaled by that", share)
	}
	return fmt.Sprintf("Elastic's agents sampled %s of the traces, but their roots are missing; declare the share with --upstream-sample", share)
}

// durationOrder finds out whether a file's spans are sorted by duration.
type durationOrder struct {
	seen  bool
	trace uint64
	last  int64
	// steps counts the rises and falls that lead to another trace. The spans of one
	// trace nest, so their order means nothing.
	rises, falls, steps int
}

func (o *durationOrder) see(trace uint64, duration int64) {
	if o.seen && duration != o.last {
		if duration > o.last {
			o.rises++
		} else {
			o.falls++
		}
		if trace != o.trace {
			o.steps++
		}
	}
	o.seen = true
	o.trace = trace
	o.last = duration
}

func (o *durationOrder) sorted() bool { return o.steps >= minSortedSteps && min(o.rises, o.falls) == 0 }
