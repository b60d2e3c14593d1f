package assemble

import (
	"time"
	"unique"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// compactNode is a released node in a quarter of the memory. Most of the traces that an
// assembler holds have been released, and are kept only in case another span comes.
type compactNode struct {
	label                      unique.Handle[label]
	id, parent                 span.ID
	start, end, queuedAt       int64
	downstream, lead, acquired time.Duration
}

// label is the part of a released node that many have in common.
type label struct {
	tier, instance, name, peer string
	kind                       span.Kind
	role                       span.Role
	outcome                    span.Outcome

	stampRole             stamp.Role
	counters              stamp.Counters
	source                uint64
	probability           float64
	late, refused, pooled bool

	callReleased, countedAsAnswer bool
}

// size is the number of spans.
func (t *trace) size() int { return len(t.nodes) + len(t.compacted) }

// compact replaces the nodes, unless one is pending or still has links or paths.
func (t *trace) compact() {
	for i := range t.nodes {
		if n := &t.nodes[i]; !n.released || n.Links != nil || n.Stamp.InFlight != nil || n.Stamp.Active != nil {
			return
		}
	}
	t.compacted = make([]compactNode, len(t.nodes))
	for i := range t.nodes {
		n := &t.nodes[i]
		st := &n.Stamp
		t.compacted[i] = compactNode{
			label: unique.Make(label{
				tier: n.Tier, instance: n.Instance, name: n.Name, peer: st.Peer, kind: n.Kind, role: n.Role, outcome: n.Outcome,
				stampRole: st.Role, counters: st.Counters, source: st.Source, probability: st.Probability,
				late: st.Late, refused: st.Refused, pooled: st.Pooled,
				callReleased: n.callReleased, countedAsAnswer: n.countedAsAnswer,
			}),
			id: n.ID, parent: n.Parent, start: n.Start, end: n.End, queuedAt: n.QueuedAt,
			downstream: st.Downstream, lead: st.Lead, acquired: n.acquired,
		}
	}
	t.nodes = nil
	t.index = nil
}

// expand undoes compact. The tree is built again at the next release.
func (t *trace) expand() {
	for i, c := range t.compacted {
		l := c.label.Value()
		t.add(span.Span{
			Trace: t.id, ID: c.id, Parent: c.parent, Start: c.start, End: c.end,
			Tier: l.tier, Instance: l.instance, Name: l.name, Kind: l.kind,
			Meaning: span.Meaning{Role: l.role, Outcome: l.outcome, QueuedAt: c.queuedAt},
			Stamp: stamp.Stamp{
				Role: l.stampRole, Counters: l.counters, Source: l.source, Probability: l.probability, Peer: l.peer,
				Downstream: c.downstream, Lead: c.lead, Late: l.late, Refused: l.refused, Pooled: l.pooled,
			},
		})
		n := &t.nodes[i]
		n.acquired = c.acquired
		n.callReleased = l.callReleased
		n.countedAsAnswer = l.countedAsAnswer
		n.released = true
		t.pending--
	}
	t.compacted = nil
}
