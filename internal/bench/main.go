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
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"
)

const batchSize = 1000

var (
	spans   = flag.Int("spans", 2_000_000, "spans for each component in each round")
	rounds  = flag.Int("rounds", 5, "rounds, of which the median is shown")
	only    = flag.String("only", "", "measure only these components, separated by commas")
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
	fmt.Printf("Batches of %d spans; medians of %d rounds of %d spans.\n\n", batchSize, *rounds, *spans)
	for _, w := range workloads {
		fmt.Println(w.name)
		compare(w)
	}
}

func compare(load workload) {
	ns, allocs := map[string][]float64{}, map[string][]float64{}
	chosen := slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool { return *only != "" && !slices.Contains(strings.Split(*only, ","), c.name) })
	for range *rounds {
		for _, c := range chosen {
			// What it costs to make the batches is measured apart and taken off.
			stage := c.create()
			feed := load.feed(stage.Capabilities().MutatesData)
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
			// Within a round, both met about the same noise.
			ratios := slices.Clone(ns[c.name])
			for i := range ratios {
				ratios[i] /= base[i]
			}
			ratio = fmt.Sprintf("%.2f", median(ratios))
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
