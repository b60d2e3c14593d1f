package distribution

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// garbageAllowance is how much garbage a heap may always gather, if it is that large itself.
	// It trades memory for CPU time, and was set so that `make fleet` takes about one core and 550 MB.
	garbageAllowance = 64 << 20
	// minGCPercent bounds the CPU time that collecting takes, for any heap.
	minGCPercent = 14
)

// BoundGarbage has a large heap collected before it has doubled, from now on, unless
// GOGC or GOMEMLIMIT says otherwise. Most of a large Collector's heap is the queues'
// lasting state, and Go's default would let the receivers' garbage take as much again.
func BoundGarbage() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		afterCollection(100)
	}
}

// afterCollection sets the percentage to suit the live heap, and arranges to be called again.
func afterCollection(before int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := gcPercent(live[0].Value.Uint64())
	if percent != before {
		debug.SetGCPercent(percent)
	}
	// An object with a pointer is allocated alone, so the next collection frees it.
	runtime.AddCleanup(new(*int), afterCollection, percent)
}

func gcPercent(live uint64) int {
	return int(max(minGCPercent, min(100, 100*garbageAllowance/max(1, live))))
}
