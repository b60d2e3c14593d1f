package live

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

var noon = time.Date(2026, time.January, 5, 12, 0, 0, 0, time.UTC)

func testConfig() Config {
	return Config{
		SettleTime: 10 * time.Second, MaxLateness: time.Minute, MaxUnsettled: 1000, QueueSize: 100,
		IdleTimeout: 10 * time.Second, ExpireAfter: 2 * time.Minute, CheckpointInterval: time.Minute,
	}
}

// However fast span time runs, a sender that is less than the settle time behind
// the others on the wall clock finds its windows open.
func TestWatermarkWaitsForSlowerSenders(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		cfg := testConfig()
		c := Clock{cfg: &cfg}
		behind := rapid.IntRange(0, int(cfg.SettleTime/delivery.TickInterval)-1).Draw(t, "ticks behind")
		leaps := rapid.SliceOfN(rapid.Int64Range(0, int64(time.Minute)), 1, 200).Draw(t, "leaps")
		ends := []int64{noon.UnixNano()}
		for i, leap := range leaps {
			ends = append(ends, ends[i]+leap)
			c.observe(source{}, ends[i])
			if i >= behind {
				require.LessOrEqual(t, c.watermark, ends[i-behind])
				c.observe(source{}, ends[i-behind])
			}
			before := c.watermark
			require.Equal(t, c.Tick(noon.Add(time.Duration(i)*delivery.TickInterval)), c.watermark > before)
			require.GreaterOrEqual(t, c.watermark, before)
		}
	})
}

func TestAllWaitOnlyForASourceThatIsUsuallyALittleLate(t *testing.T) {
	cfg := testConfig()
	c, now := Clock{cfg: &cfg}, noon
	slow := source{tier: "slow"}
	lagAfter := func(period, delay time.Duration) time.Duration {
		for range period / time.Second {
			now = now.Add(time.Second)
			c.observe(source{}, now.UnixNano())
			c.Tick(now)
			c.observe(slow, now.Add(-delay).UnixNano())
		}
		return now.Sub(time.Unix(0, c.watermark))
	}
	assert.Equal(t, cfg.SettleTime, lagAfter(time.Minute, 5*time.Second))
	assert.Equal(t, cfg.SettleTime, lagAfter(5*time.Second, 18*time.Second), "once is not usual")
	assert.Equal(t, 19*time.Second, lagAfter(time.Minute, 16*time.Second))
	assert.Equal(t, cfg.SettleTime, lagAfter(2*time.Minute, 30*time.Second), "a later tier has a window of its own")
}

func TestFloodCutsTheSettleTimeShort(t *testing.T) {
	cfg := testConfig()
	c := Clock{cfg: &cfg}
	for i := range 5 * cfg.MaxUnsettled {
		if c.observe(source{}, noon.UnixNano()+int64(i)); i%cfg.QueueSize == 0 {
			c.Tick(noon)
		}
	}
	assert.InDelta(t, cfg.MaxUnsettled, c.maxEnd-c.watermark, float64(cfg.QueueSize))
}
