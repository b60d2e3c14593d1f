package count

import (
	"math"
	"slices"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

// tier is what the instances of one service have in common.
type tier struct {
	key       tierKey
	totals    *totals
	instances []*Instance
	hosts     map[string]*host
	// unconfirmedInstances and unconfirmedPeers count names for admission, and peers is how
	// many peers the tier was the first to call.
	unconfirmedInstances, unconfirmedPeers, peers int
}

// tierKey keeps spans that name no instance apart from the rest. Beside named
// instances they are a proxy's, whose requests the engine must be able to leave out.
type tierKey struct {
	name    string
	unnamed bool
}

// host follows the visits of all a tier's processes on one host, which may take
// them from one socket. It has no kept spans: its excerpts go on the processes' stamps.
type host struct {
	peer
	instances []*Instance
}

func (sh *shared) join(in *Instance, key tierKey, hostName string) {
	t := sh.tiers[key]
	if t == nil {
		t = &tier{key: key, totals: sh.newTotals(), hosts: map[string]*host{}}
		sh.tiers[key] = t
	}
	in.tier = t
	in.queue.totals = t.totals
	t.instances = append(t.instances, in)
	if hostName == "" {
		return
	}
	in.host = t.hosts[hostName]
	if in.host == nil {
		in.host = &host{peer: peer{name: hostName, queue: newQueue(sh, stamp.Inner)}}
		in.host.queue.excerpts.host = stamp.FitText(hostName)
		t.hosts[hostName] = in.host
		sh.hosts = append(sh.hosts, in.host)
	}
	in.host.instances = append(in.host.instances, in)
}

func (sh *shared) leave(in *Instance) {
	without := func(list []*Instance) []*Instance {
		return slices.DeleteFunc(list, func(other *Instance) bool { return other == in })
	}
	t := in.tier
	in.nameState.release(&t.unconfirmedInstances)
	t.instances = without(t.instances)
	if len(t.instances) == 0 {
		delete(sh.tiers, t.key)
	}
	if h := in.host; h != nil {
		h.instances = without(h.instances)
		if len(h.instances) == 0 {
			h.advance(math.MaxInt64)
			delete(t.hosts, h.name)
			sh.hosts = slices.DeleteFunc(sh.hosts, func(other *host) bool { return other == h })
		}
	}
}

// advanceHosts sweeps each host as far as all its processes have come.
func (sh *shared) advanceHosts() {
	for _, h := range sh.hosts {
		h.advance(minOutputWatermark(h.instances, nil))
	}
}

// minOutputWatermark is the least output watermark of the instances, leaving one out.
func minOutputWatermark(instances []*Instance, except *Instance) int64 {
	least := int64(math.MaxInt64)
	for _, in := range instances {
		if in != except {
			least = min(least, in.outputWatermark)
		}
	}
	return least
}
