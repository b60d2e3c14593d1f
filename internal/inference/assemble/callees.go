package assemble

import (
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// maxCallees bounds memory. It is four times the default max_queues. Callees past it
	// are taken to emit no spans.
	maxCallees = 20_000
	// calleeHalfLife is how fast a callee that gains or loses its instrumentation is noticed.
	// With a shorter one, a quiet callee is judged from fewer kept calls. Halving or doubling
	// it, or minAnsweredShare, changed no report on 36 recordings of real servers sampled at 1%.
	calleeHalfLife = int64(2 * time.Minute)
	// minAnsweredShare is the share of calls that must have a callee's span for the others
	// to count as having lost theirs. A higher share makes a phantom tier of a callee that
	// loses many spans. A lower one hides a peer without spans that now and then has a child.
	minAnsweredShare = 0.1
	// minSoleShare is the share of a peer's answers that one tier must give to be that peer.
	// A gateway in front of several tiers is none of them. The peer's totals are credited to
	// the tier, so they overstate its calls by at most the remaining share.
	minSoleShare = 0.95
	// A callee is forgotten once both of its counts have decayed below these. One call lasts
	// 4 half-lives. One answer lasts 50, or 100 minutes, so that the calls that fail during a
	// long outage still go to the tier.
	forgetCalls   = 0.1
	forgetAnswers = 1e-15
)

// callees learns which peers emit spans, and as which tier. A call to one of those
// without the callee's span has lost it, and must not become a visit to a phantom tier.
type callees struct {
	byName    map[calleeName]*answers
	decayedAt int64
}

type calleeName struct {
	name string
	as   nameKind
}

// nameKind is what sort of name a callee is known by.
type nameKind uint8

const (
	asPeer nameKind = iota
	asTier
	// asProxy is a tier's spans that name no instance, and are answered by those that do.
	asProxy
)

// answers counts the calls to a callee, and those that have its span below them.
// They are weighted by the inverse of their chance of being kept, since a caller's
// sampler may keep many traces that its callee's drops.
type answers struct {
	calls, answered float64
	// tier gives most of the answers, and sole is how many.
	tier string
	sole float64
}

func newCallees() callees { return callees{byName: map[calleeName]*answers{}} }

func (c *callees) learn(t *trace, watermark int64) {
	for i := range t.nodes {
		n := &t.nodes[i]
		if n.End >= watermark {
			continue
		}
		weight := Weight(n.Stamp.Probability)
		// Either side may come long after the other has been released.
		if call := t.callAbove(n); n.Stamp.Role == stamp.Visit && !n.countedAsAnswer && call != nil && call.namesPeer() {
			n.countedAsAnswer = true
			c.of(calleeName{call.Stamp.Peer, asPeer}).answer(n.Tier, max(weight, Weight(call.Stamp.Probability)))
		}
		switch {
		case n.released:
		case n.Stamp.Role == stamp.Visit:
			c.of(calleeName{span.PlainName(n.Tier), asTier}).answer(n.Tier, weight)
			if a := c.byName[calleeName{n.Tier, asProxy}]; a != nil && n.Instance == "" {
				a.calls += weight
			}
		case n.Stamp.Role == stamp.Hop && n.Role != span.Proxy && n.Kind != span.Client:
			a := c.of(calleeName{n.Tier, asProxy})
			a.calls += weight
			a.answer(n.Tier, weight)
		case n.namesPeer() && (n.answered || n.Outcome == span.Served):
			// A call that failed says nothing of whether its callee emits spans.
			c.of(calleeName{n.Stamp.Peer, asPeer}).calls += weight
		}
	}
}

func (c *callees) of(name calleeName) *answers {
	a := c.byName[name]
	if a == nil {
		a = new(answers)
		if len(c.byName) < maxCallees {
			c.byName[name] = a
		}
	}
	return a
}

func (a *answers) answer(tier string, weight float64) {
	if a.tier != tier && 2*a.sole <= a.answered {
		a.tier = tier
		a.sole = 0
	}
	a.answered += weight
	if a.tier == tier {
		a.sole += weight
	}
}

// tierBehind returns the tier that mostly answers for a peer, or "" if the peer emits no
// spans. sole is false where other tiers answer too.
func (c *callees) tierBehind(peer string) (tier string, sole bool) {
	a := c.byName[calleeName{peer, asPeer}]
	if a == nil || a.answered == 0 {
		name := span.ServiceName(peer)
		// Kubernetes names a Service as name.namespace.svc.
		if labels := strings.SplitN(name, ".", 4); len(labels) > 2 && labels[2] == "svc" {
			name = labels[0]
		}
		a = c.byName[calleeName{name, asTier}]
	}
	if a == nil || a.answered < minAnsweredShare*a.calls {
		return "", false
	}
	return a.tier, a.sole >= minSoleShare*a.answered
}

// isProxy reports whether a tier's spans without an instance are mostly a proxy's.
func (c *callees) isProxy(tier string) bool {
	a := c.byName[calleeName{tier, asProxy}]
	return a != nil && a.answered > a.calls/2
}

// decay halves what has been learned, once in each half-life.
func (c *callees) decay(now int64) {
	if now-c.decayedAt < calleeHalfLife {
		return
	}
	c.decayedAt = now
	for name, a := range c.byName {
		a.calls /= 2
		a.answered /= 2
		a.sole /= 2
		if a.answered < forgetAnswers && a.calls < forgetCalls {
			delete(c.byName, name)
		}
	}
}
