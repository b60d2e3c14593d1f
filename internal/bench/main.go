//go:build unix

// Command bench measures the CPU time and allocations of queue_sampler beside
// those of the components that it replaces, on the same batches.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/spantest"
)

const batchSize = 1000

var (
	spans   = flag.Int("spans", 2_000_000, "spans for each component in each round")
	rounds  = flag.Int("rounds", 5, "rounds, of which the median is shown")
	only    = flag.String("only", "", "measure only this component")
	profile = flag.String("cpuprofile", "", "write a CPU profile to this `file`")
)

func main() {
	flag.Parse()
	log.SetFlags(0)
	if *spans < batchSize || *rounds < 1 {
		log.Fatalf("-spans must be at least %d, and -rounds at least 1", batchSize)
	}
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	for _, extra := range []int{0, len(httpAttributes)} {
		fmt.Printf("Batches of %d spans with %d or %d attributes; median of %d rounds of %d spans\n", batchSize, 1+extra, 2+extra, *rounds, *spans)
		compare(extra)
	}
}

func compare(extraAttributes int) {
	ns, allocs := map[string][]float64{}, map[string][]float64{}
	chosen := slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool { return *only != "" && c.name != *only })
	for range *rounds {
		for _, c := range chosen {
			// What it costs to make the batches is measured apart and taken off.
			stage := c.create()
			feed := newFeed(extraAttributes, stage.Capabilities().MutatesData)
			idleNs, idleAllocs := measure(feed, newFunc(func(ptrace.Traces) {}))
			totalNs, totalAllocs := measure(feed, stage)
			ns[c.name] = append(ns[c.name], totalNs-idleNs)
			allocs[c.name] = append(allocs[c.name], max(0, totalAllocs-idleAllocs))
		}
	}
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "component\tCPU ns/span\tallocations/span\tagainst "+reference)
	for _, c := range chosen {
		ratio := "-"
		if base := ns[reference]; base != nil {
			ratio = fmt.Sprintf("%.2f", median(ns[c.name])/median(base))
		}
		fmt.Fprintf(w, "%s\t%.0f\t%.2f\t%s\n", c.name, median(ns[c.name]), median(allocs[c.name]), ratio)
	}
	fmt.Fprintln(w)
	check(w.Flush())
}

// measure runs a stage from start to shutdown, so that work which it puts off,
// or leaves to other goroutines or the garbage collector, is charged too.
func measure(feed func() ptrace.Traces, s stage) (nsPerSpan, allocsPerSpan float64) {
	ctx := context.Background()
	runtime.GC()
	cpu, allocs := used()
	check(s.Start(ctx, host))
	n := 0
	for n < *spans {
		td := feed()
		n += td.SpanCount()
		check(s.ConsumeTraces(ctx, td))
	}
	check(s.Shutdown(ctx))
	cpuAfter, allocsAfter := used()
	return float64(cpuAfter-cpu) / float64(n), float64(allocsAfter-allocs) / float64(n)
}

func used() (cpu time.Duration, allocs uint64) {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), mem.Mallocs
}

// httpAttributes are those that HTTP instrumentation commonly adds.
var httpAttributes = []string{
	"http.route", "http.response.status_code", "url.scheme", "url.path", "server.port",
	"network.peer.address", "network.peer.port", "network.protocol.version", "user_agent.original",
}

// newFeed returns an endless stream of new traces. It goes round a few batches,
// which are then about as warm in the cache as one that was just decoded.
func newFeed(extraAttributes int, copies bool) func() ptrace.Traces {
	const lap = 20 * time.Second
	var ring []ptrace.Traces
	for chunk := range slices.Chunk(spantest.Shop(1, 100, 0.75, lap), batchSize) {
		td := spantest.Batch(chunk...)
		spantest.Each(td, func(s ptrace.Span) {
			for _, key := range httpAttributes[:extraAttributes] {
				s.Attributes().PutStr(key, "value")
			}
		})
		ring = append(ring, td)
	}
	next := 0
	return func() ptrace.Traces {
		td := ring[next%len(ring)]
		next++
		spantest.Renew(td, lap)
		if !copies {
			return td
		}
		out := ptrace.NewTraces()
		td.CopyTo(out)
		return out
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
