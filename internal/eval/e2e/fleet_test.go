package e2e

import (
	"flag"
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/testkit/workload"
)

var fleetLength = flag.Duration("fleet", 0, "length of the run with 1,000 queues")

const (
	fleetQueues = 1000
	queuesEach  = 3
	fleetMemory = 550e6
	// exportInterval is an SDK's default.
	exportInterval = 5 * time.Second
)

// TestFleet sends all spans of many three-tier systems, each with tiers of its own,
// through the default pipeline while it is scraped and its page is open.
func TestFleet(t *testing.T) {
	if *fleetLength == 0 {
		t.Skip("run it with `make fleet`")
	}
	// The sender has a small heap and much garbage. Collecting that as usual would take a third of a core.
	defer debug.SetGCPercent(debug.SetGCPercent(2000))
	c := Start(t)
	began := time.Now()
	systems := make([]*workload.Run, (fleetQueues+queuesEach-1)/queuesEach)
	for i := range systems {
		systems[i] = workload.New(fleetSystem(i, began), uint64(i), *fleetLength)
	}
	// As Prometheus, an open page and a script would read.
	readers := map[string]*time.Ticker{
		c.MetricsAddress + "/metrics": time.NewTicker(15 * time.Second),
		c.PageAddress + "/page.json":  time.NewTicker(5 * time.Second),
		c.PageAddress + "/api/report": time.NewTicker(time.Minute),
	}
	sent := 0
	for turn := range len(systems) * int(*fleetLength/exportInterval+1) {
		due := exportInterval * time.Duration(turn+1) / time.Duration(len(systems))
		time.Sleep(time.Until(began.Add(due)))
		sent += export(c, systems[turn%len(systems)], due)
		for address, ticker := range readers {
			select {
			case <-ticker.C:
				c.get("http://" + address)
			default:
			}
		}
	}
	took := time.Since(began)
	metrics := c.AwaitWindow(began.Add(*fleetLength - time.Second))
	own := c.Telemetry()
	c.Stop()

	var errors []float64
	for i, run := range systems {
		db := fmt.Sprint("db", i)
		truth := run.Truth(db, *fleetLength-time.Minute, *fleetLength)
		errors = append(errors, math.Abs(metrics.Tier(db, "wait_seconds")/truth.Wait-1))
	}
	errors = slices.DeleteFunc(errors, math.IsNaN)
	slices.Sort(errors)
	windows := own.Sum("otelcol_connector_queue_inference_windows")
	fmt.Printf("sent      %.0f spans a second from %d queues\n", float64(sent)/took.Seconds(), len(systems)*queuesEach)
	fmt.Printf("CPU       %.2f cores; a step's inference took %.2f s\n", c.CPU().Seconds()/took.Seconds(), own.Sum("otelcol_connector_queue_inference_time")/windows)
	fmt.Printf("memory    %.0f MB resident at most\n", float64(c.PeakMemory())/1e6)
	fmt.Printf("db wait   known at %d of %d, with a median error of %.1f%%\n", len(errors), len(systems), 100*errors[len(errors)/2])

	assert.Less(t, took, *fleetLength+2*exportInterval, "the machine did not keep up")
	assert.EqualValues(t, sent, own.Sum(samplerSpans, "outcome", "forwarded")+own.Sum(samplerSpans, "reason", "not_sampled"))
	assert.Empty(t, own.Select("otelcol_processor_queue_sampler_uncounted_spans"))
	assert.Empty(t, own.Select(droppedSpans))
	assert.Less(t, float64(c.PeakMemory()), fleetMemory)
}

// fleetSystem is the three-tier system with numbered names, and one queue to a tier.
func fleetSystem(number int, start time.Time) workload.System {
	system := workload.ThreeTier()
	system.Start, system.Tier("app").Replicas = start, 1
	for i := range system.Tiers {
		tier := &system.Tiers[i]
		tier.Name = fmt.Sprint(tier.Name, number)
		for j := range tier.Calls {
			tier.Calls[j] = fmt.Sprint(tier.Calls[j], number)
		}
	}
	return system
}

// export posts a run's spans up to a time, in batches of an SDK's size.
func export(c *Collector, run *workload.Run, until time.Duration) int {
	var spans []workload.Span
	for s := range run.Spans() {
		if spans = append(spans, s); run.Elapsed() >= until {
			break
		}
	}
	for batch := range slices.Chunk(spans, 512) {
		c.Post(workload.ToTraces(batch))
	}
	return len(spans)
}
