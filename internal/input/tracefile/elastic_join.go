package tracefile

import (
	"strings"

	"go.opentelemetry.io/collector/pdata/pcommon"
)

// Older APM servers store a transaction's instance, but not that of its spans. A call
// must be at the same instance as its request, so such a span takes its transaction's.

// elasticJoinDistance is how many transactions are remembered at least, and how many spans
// wait for theirs. In time order it covers 20 seconds at 1,000 requests a second.
const elasticJoinDistance = 20_000

type elasticJoin struct {
	// recent and older hold the transactions' resources. The older half is forgotten at once.
	recent, older map[pcommon.SpanID]attributes
	waiting       []waitingSpan
	waitingBytes  int
	recentBytes   int
}

type waitingSpan struct {
	*record
	transaction pcommon.SpanID
}

func (j *jsonReader) joinElastic(s *record, transaction pcommon.SpanID, isTransaction bool) error {
	join := &j.elastic.elasticJoin
	hasInstance := s.resource.get(instanceKey) != ""
	if hasInstance && isTransaction {
		if err := j.rememberTransaction(transaction, s.resource); err != nil {
			return err
		}
	}
	if hasInstance || isTransaction || transaction.IsEmpty() || join.complete(s, transaction) {
		return j.add(s)
	}
	// These are parts of the whole document.
	s.name = strings.Clone(s.name)
	s.scope = strings.Clone(s.scope)
	join.waiting = append(join.waiting, waitingSpan{s, transaction})
	join.waitingBytes += s.size()
	if len(join.waiting) < 2*elasticJoinDistance && join.waitingBytes < batchBytes {
		return nil
	}
	return j.releaseOldest((len(join.waiting) + 1) / 2)
}

func (j *jsonReader) rememberTransaction(id pcommon.SpanID, resource attributes) (err error) {
	join := &j.elastic.elasticJoin
	if join.recent == nil || len(join.recent) == elasticJoinDistance || join.recentBytes > batchBytes {
		// Spans whose transactions are about to be forgotten cannot wait longer.
		err = j.releaseOldest(0)
		join.older = join.recent
		join.recent = map[pcommon.SpanID]attributes{}
		join.recentBytes = 0
	}
	join.recent[id] = resource
	join.recentBytes += resource.size()
	return err
}

// complete gives a span its transaction's resource, and reports whether that is known.
func (e *elasticJoin) complete(s *record, transaction pcommon.SpanID) bool {
	resource, ok := e.recent[transaction]
	if !ok {
		resource, ok = e.older[transaction]
	}
	if ok && resource.get(serviceKey) == s.resource.get(serviceKey) {
		s.resource = resource
	}
	return ok
}

// releaseOldest hands on the first n waiting spans, and any others whose transactions have come.
func (j *jsonReader) releaseOldest(n int) error {
	join := &j.elastic.elasticJoin
	waiting := join.waiting
	join.waiting = nil
	join.waitingBytes = 0
	for i, s := range waiting {
		found := join.complete(s.record, s.transaction)
		if !found && i >= n {
			join.waiting = append(join.waiting, s)
			join.waitingBytes += s.size()
			continue
		}
		if !found {
			j.losses[spansWithoutInstance]++
		}
		if err := j.add(s.record); err != nil {
			return err
		}
	}
	return nil
}

func (j *jsonReader) releaseElastic() error { return j.releaseOldest(len(j.elastic.waiting)) }
