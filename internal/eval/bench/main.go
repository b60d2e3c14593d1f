//go:build linux || darwin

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
	"text/tabwriter"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"
	"golang.org/x/sys/unix"
)

const batchSize = 1000

var (
	length  = flag.Duration("time", 3*time.Second, "how long each component runs in each round")
	warmUp  = flag.Duration("warm-up", 3*time.Second, "how long it runs before that, unmeasured, while its heap grows")
	rounds  = flag.Int("rounds", 5, "rounds, of which the median is shown")
	rate    = flag.Int("rate", 100, "requests a second of span time at each tier")
	clock   = flag.Duration("clock", time.Nanosecond, "the resolution of the spans' times")
	only    = flag.String("only", "", "measure only these components, separated by commas")
	loads   = flag.String("workload", "", "measure only the workloads whose names contain this")
	profile = flag.String("cpuprofile", "", "write a CPU profile to this `file`")
)

func main() {
	flag.Parse()
	log.SetFlags(0)
	if *length <= 0 || *rounds < 1 || *rate < 1 || *clock <= 0 {
		log.Fatal("-time, -rounds, -rate and -clock must be positive")
	}
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("Batches of %d spans; medians of %d rounds of %v, each after a warm-up of %v.\n\n", batchSize, *rounds, *length, *warmUp)
	for _, w := range workloads {
		if strings.Contains(w.name, *loads) {
			fmt.Println(w.name)
			compare(w)
		}
	}
}

func compare(load workload) {
	ns, allocs := map[string][]float64{}, map[string][]float64{}
	chosen := slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool { return *only != "" && !slices.Contains(strings.Split(*only, ","), c.name) })
	for range *rounds {
		for _, c := range chosen {
			// The garbage that making the batches leaves is measured apart and taken off.
			stage := c.create()
			feed := load.feed(stage.Capabilities().MutatesData)
			idleNs, idleAllocs := measure(feed, newFunc(func(ptrace.Traces) {}), 0, *length/4)
			totalNs, totalAllocs := measure(feed, stage, *warmUp, *length)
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

// measure takes the whole process's time, so that work which a stage leaves to other
// goroutines or the garbage collector is charged too. The time that this thread spends
// in feed is not. After a warm-up, a stage has as much work put off at the start as at
// the end. Without one, its shutdown is charged.
func measure(feed func() ptrace.Traces, s stage, warmUp, length time.Duration) (nsPerSpan, allocsPerSpan float64) {
	ctx := context.Background()
	runtime.GC()
	check(s.Start(ctx, host))
	for began := time.Now(); time.Since(began) < warmUp; {
		check(s.ConsumeTraces(ctx, feed()))
	}
	cpu, allocs := used()
	n := 0
	for began := time.Now(); time.Since(began) < length; {
		runtime.LockOSThread()
		before := threadTime()
		td := feed()
		cpu += threadTime() - before
		runtime.UnlockOSThread()
		n += td.SpanCount()
		check(s.ConsumeTraces(ctx, td))
	}
	cpuAfter, allocsAfter := used()
	check(s.Shutdown(ctx))
	if warmUp <= 0 {
		cpuAfter, allocsAfter = used()
	}
	return float64(cpuAfter-cpu) / float64(n), float64(allocsAfter-allocs) / float64(n)
}

func threadTime() time.Duration {
	var t unix.Timespec
	check(unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t))
	return time.Duration(t.Nano())
}

func used() (cpu time.Duration, allocs uint64) {
	var usage unix.Rusage
	check(unix.Getrusage(unix.RUSAGE_SELF, &usage))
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
