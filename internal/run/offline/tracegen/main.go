// Command tracegen writes simulated traces as OTLP JSON lines, to measure
// `queuescope analyze` on files of any size. See `make bench-analyze`.
package main

import (
	"flag"
	"log"
	"os"
	"time"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/testkit/workload"
)

func main() {
	megabytes := flag.Int("mb", 200, "how much to write")
	scale := flag.Int("scale", 1, "multiplies the request rate and the workers")
	flag.Parse()

	system := workload.ThreeTier()
	system.Rate *= float64(*scale)
	for i := range system.Tiers {
		system.Tiers[i].Workers *= *scale
	}
	left := *megabytes * 1e6
	for batch := range workload.New(system, 1, 1000*time.Hour).Traces(512) {
		line, err := new(ptrace.JSONMarshaler).MarshalTraces(batch)
		if err == nil {
			_, err = os.Stdout.Write(append(line, '\n'))
		}
		if err != nil {
			log.Fatal(err)
		}
		left -= len(line)
		if left <= 0 {
			return
		}
	}
}
