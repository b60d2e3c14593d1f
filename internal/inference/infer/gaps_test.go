package infer

import (
	"math/rand/v2"
	"testing"
	"unique"

	"github.com/stretchr/testify/assert"
)

func TestTheRankTestFindsAQueueInTheGaps(t *testing.T) {
	// Each gives the gap at a quantile.
	network := func(q float64) float64 { return 0.001 * (1 + q) }
	faint := func(q float64) float64 { return network(q) + 0.0001 }
	waited := func(q float64) float64 { return network(q) + 0.2*q }
	longer := func(q float64) float64 { return waited(q) + 1 }
	for _, c := range []struct {
		name             string
		free, full       int
		freeGap, fullGap func(float64) float64
		startsShowLine   bool
		before, want     bool
	}{
		{name: "full calls wait", free: 100, full: 100, freeGap: network, fullGap: waited, want: true},
		{name: "nobody waits", free: 100, full: 100, freeGap: network, fullGap: network, startsShowLine: true},
		{name: "a faint difference finds no queue", free: 100, full: 100, freeGap: network, fullGap: faint},
		{name: "a faint difference keeps one", free: 100, full: 100, freeGap: network, fullGap: faint, before: true, want: true},
		{name: "the queue has gone", free: 100, full: 100, freeGap: faint, fullGap: network, before: true},
		{name: "no call is free", full: 100, fullGap: waited},
		{name: "no call is free, and the starts show a line", full: 100, fullGap: waited, startsShowLine: true, want: true},
		{name: "free calls wait too", free: 100, full: 100, freeGap: waited, fullGap: longer},
	} {
		m := gapModel{queues: c.before}
		from := unique.Make(edge{caller: "web"})
		for i := range c.free {
			m.recent = append(m.recent, pastCall{from, float32(c.freeGap(float64(i) / float64(c.free))), foundFree})
		}
		for i := range c.full {
			m.recent = append(m.recent, pastCall{from, float32(c.fullGap(float64(i) / float64(c.full))), foundFull})
		}
		m.test(c.startsShowLine)
		assert.Equal(t, c.want, m.queues, c.name)
	}
}

func TestOnlyAFloorThatManyCallsMeetIsALongNetwork(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	networkOf := func(gap func(i int) float64) float64 {
		calls := make([]*call, 60)
		for i := range calls {
			calls[i] = &call{before: gap(i)}
		}
		floors{}.learn(calls)
		return calls[0].network
	}
	longPathWithPauses := func(i int) float64 { return 0.4 + float64(i%2)*random.Float64() }
	standingQueue := func(int) float64 { return 2 + 3*random.Float64() }
	assert.InDelta(t, 0.4, networkOf(longPathWithPauses), 1e-9)
	assert.InDelta(t, maxJitter, networkOf(standingQueue), 1e-9)
}

func TestANetworkTimeIsFoundWhenNoCallIsFree(t *testing.T) {
	from := edge{caller: "web"}
	e := &edgeCalls{calls: []*call{{before: 0.5, after: 0.002, weight: 1, occupancy: foundFull}}}
	tier := NewTier("api", Config{})
	tier.gaps.queues = true

	assert.InDelta(t, 0.004, tier.findNetwork(from, e), 1e-9, "twice the way back is a guess")
	assert.InDelta(t, 0.004, e.network, 1e-9)

	tier.gaps.remember(from, 0.003)
	assert.Zero(t, tier.findNetwork(from, e), "a calmer time is not")
	assert.InDelta(t, 0.003, e.network, 1e-9)
}
