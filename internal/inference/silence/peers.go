package silence

import (
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
)

// maxEntries bounds the memory of each of the maps in [peers].
const maxEntries = 1 << 14

// peers learns which tier answers to a peer's name, such as api to api.shop.svc. It joins
// calls with their visits. One match is enough, so it may lose any number of others.
type peers struct {
	// tiers has an empty name for a peer at which several answer, such as a gateway.
	tiers map[string]string
	// calls and visits hold the peer, or the tier, of the side that came first. They
	// were last emptied at clearedAt, and are so again after a window.
	calls, visits map[callID]string
	clearedAt     int64
	window        time.Duration
}

type callID struct {
	trace span.TraceID
	id    span.ID
}

func newPeers(window time.Duration) peers {
	return peers{tiers: map[string]string{}, calls: map[callID]string{}, visits: map[callID]string{}, window: window}
}

// observeCall returns the tier that a call goes to or, where that is not known, its peer.
func (p *peers) observeCall(s *span.Span, now int64) string {
	if tier, ok := p.join(callID{s.Trace, s.ID}, s.Stamp.Peer, p.calls, p.visits, now); ok {
		p.record(s.Stamp.Peer, tier)
	}
	if tier := p.tiers[s.Stamp.Peer]; tier != "" {
		return tier
	}
	return s.Stamp.Peer
}

func (p *peers) observeVisit(s *span.Span, now int64) {
	if s.Parent == 0 {
		return
	}
	if peer, ok := p.join(callID{s.Trace, s.Parent}, s.Tier, p.visits, p.calls, now); ok {
		p.record(peer, s.Tier)
	}
}

// join returns the name from the call's other side if that has come, and otherwise stores this side's.
func (p *peers) join(id callID, name string, own, other map[callID]string, now int64) (string, bool) {
	if found, ok := other[id]; ok {
		delete(other, id)
		return found, true
	}
	if now-p.clearedAt > int64(p.window) {
		clear(own)
		clear(other)
		p.clearedAt = now
	}
	if len(own) < maxEntries {
		own[id] = name
	}
	return "", false
}

func (p *peers) record(peer, tier string) {
	known, ok := p.tiers[peer]
	switch {
	case !ok:
		if len(p.tiers) >= maxEntries {
			clear(p.tiers)
		}
		p.tiers[peer] = tier
	case known != tier:
		p.tiers[peer] = ""
	}
}
