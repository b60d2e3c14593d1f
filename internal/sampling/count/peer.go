package count

import (
	"slices"
	"strings"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// peer is the queue of a callee as its callers see it, merged over all of them.
type peer struct {
	name    string
	buffer  spanBuffer
	queue   queue
	callers int
	// owner is the tier that called it first, and whose limit on names it counts against.
	owner     *tier
	nameState nameState
	limit     int64 // scratch for Counter.AdvancePeers
}

func (p *peer) advance(watermark int64) {
	for r := range p.queue.take(&p.buffer, watermark) {
		q := &p.queue
		q.begin(r.first)
		served := slices.Grow(q.served[:0], r.size)
		for call := range r.all {
			if q.totals == nil || q.addToTotals(call) {
				served = append(served, *call)
			}
		}
		q.served = served
		q.reserve(r.first, r.last, len(served))
		q.arriveAll(served)
		q.applyRun()
	}
	p.queue.drain(watermark)
}

func (sh *shared) dropUnusedPeers() {
	sh.peers = slices.DeleteFunc(sh.peers, func(p *peer) bool {
		unused := p.callers == 0 && p.buffer.empty() && len(p.queue.future) == 0
		if unused {
			p.nameState.release(&p.owner.unconfirmedPeers)
			p.owner.peers--
			delete(sh.peerByName, p.name)
		}
		return unused
	})
}

// link says that an instance calls a peer, and so holds back its watermark.
type link struct {
	name  string
	peer  *peer
	calls rate
	// class is the caller's in the peer's totals, and holds while they have classAge.
	class    uint8
	classAge uint32
}

const (
	noLink       = 0
	overflowLink = -1
)

// linkCall notes a call over the instance's link to the named peer, or to the pooled one.
func (in *Instance) linkCall(call *record, name string, trace uint64) {
	slot := in.lastLink
	if slot == noLink || in.lastPeer != name {
		slot = in.linkByName[name]
		if slot == noLink {
			slot = in.newLink(name, trace)
		}
		in.lastLink = noLink
		if slot != overflowLink && in.links.at(slot).name == name {
			in.lastLink, in.lastPeer = slot, name
		}
	}
	in.setLink(call, slot)
	if slot == overflowLink {
		return
	}
	l := in.links.at(slot)
	l.peer.nameState.observe(&l.peer.owner.unconfirmedPeers, trace)
	if call.role != span.Acquire {
		l.calls.add(call.end, float64(call.weight))
	} else if l.calls.since == 0 {
		l.calls.add(call.end, 0)
	}
	if call.tag.has(isKept) {
		in.kept.at(call.tag.slot()).peer = l.name
	}
}

func (in *Instance) newLink(name string, trace uint64) int32 {
	p := in.peerByName[name]
	if p == nil {
		// One tier leaves most of the room to the others.
		const tiersThatFit = 4
		state := nameState(0)
		admitted := name == stamp.Other
		if len(in.peers) >= min(in.cfg.MaxQueues, maxReference) {
			return overflowLink
		}
		if !admitted && in.tier.peers < max(maxUnconfirmed, in.cfg.MaxQueues/tiersThatFit) {
			state, admitted = in.admission.admit(&in.tier.unconfirmedPeers, name, trace)
		}
		if !admitted {
			in.stats.Pooled++
			if slot := in.linkByName[stamp.Other]; slot != noLink {
				return slot
			}
			return in.newLink(stamp.Other, trace)
		}
		p = &peer{name: strings.Clone(name), queue: newQueue(in.shared, stamp.Call), owner: in.tier, nameState: state}
		p.queue.totals = in.newTotals()
		in.tier.peers++
		in.peerByName[p.name] = p
		in.peers = append(in.peers, p)
	}
	p.callers++
	slot, l := in.links.alloc()
	l.name = p.name
	l.peer = p
	if in.linkByName == nil {
		in.linkByName = map[string]int32{}
	}
	in.linkByName[p.name] = slot
	return slot
}

func (in *Instance) unlink(gone func(*link) bool) {
	for slot := range in.links.items {
		if l := &in.links.items[slot]; l.peer != nil && gone(l) {
			l.peer.callers--
			delete(in.linkByName, l.peer.name)
			in.links.free(int32(slot))
			in.lastLink = noLink
		}
	}
}

// sendToPeer passes a call to its peer's queue, or gives it back if it has none.
func (in *Instance) sendToPeer(r *record) {
	switch link := in.linkOf(r); link {
	case noLink:
		in.emitStamp(r.tag.slot(), stamp.Stamp{Role: stamp.Call, Counters: in.cfg.Counters})
	case overflowLink:
		in.stats.Overflow++
		in.emitStamp(r.tag.slot(), stamp.Stamp{Role: r.callRole(), Counters: stamp.None, Refused: r.outcome == span.Refused})
	default:
		l := in.links.at(link)
		p := l.peer
		if t := p.queue.totals; l.classAge != t.age {
			l.class, l.classAge = t.placeOf(in.name.tier, r.start), t.age
		}
		p.buffer.reserve(&in.pool)
		call := p.buffer.extend(r.start)
		*call = *r
		call.class = l.class
		call.extra = in.serial
		in.buffered++
	}
}

func (r *record) callRole() stamp.Role {
	if r.role == span.Acquire {
		return stamp.Acquire
	}
	return stamp.Call
}
