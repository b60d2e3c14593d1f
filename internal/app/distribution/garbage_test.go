package distribution

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestGarbageIsBoundedOnlyForALargeHeap(t *testing.T) {
	assert.Equal(t, 100, gcPercent(0))
	assert.Equal(t, 100, gcPercent(garbageAllowance))
	assert.Equal(t, 50, gcPercent(2*garbageAllowance))
	assert.Equal(t, minGCPercent, gcPercent(100*garbageAllowance))
}

func TestCollectionFollowsTheHeapUnlessTheUserHasSetIt(t *testing.T) {
	collect := func() uint64 {
		runtime.GC()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		metrics.Read(percent)
		return percent[0].Value.Uint64()
	}
	state, before := make([]byte, 8*garbageAllowance), collect()
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "1GiB")
	BoundGarbage()
	assert.Equal(t, before, collect())

	t.Setenv("GOMEMLIMIT", "")
	BoundGarbage()
	assert.EqualValues(t, minGCPercent, collect())
	runtime.KeepAlive(state)
	assert.Eventually(t, func() bool { return collect() == 100 }, time.Minute, time.Millisecond)
}
