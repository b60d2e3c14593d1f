// Command figures measures the accuracy of a built `queuescope demands` on
// simulated closed networks, and prints the tables of docs/accuracy.md.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
)

func main() {
	var b bench
	flag.StringVar(&b.binary, "bin", "bin/queuescope", "the binary to measure")
	flag.Uint64Var(&b.firstSeed, "seed", 1, "the first network's seed")
	flag.IntVar(&b.networks, "networks", 5, "random networks for each row")
	only := flag.String("only", "size,load,spacing,samplers,methods,prior", "the tables to make")
	flag.Parse()
	if err := b.tables(strings.Split(*only, ",")); err != nil {
		log.Fatal(err)
	}
}

func (b bench) tables(names []string) (err error) {
	if b.folder, err = os.MkdirTemp("", "demands"); err != nil {
		return err
	}
	defer os.RemoveAll(b.folder)
	for _, name := range names {
		fmt.Printf("\n| %s | method | mean error | worst network | intervals that hold | effective draws | CPU time, slowest |\n", name)
		fmt.Println("|---|---|---|---|---|---|---|")
		for _, t := range trials()[name] {
			row, err := b.measure(t)
			if err != nil {
				return fmt.Errorf("%s: %w", t.name, err)
			}
			fmt.Println(row)
		}
	}
	return nil
}

func trials() map[string][]trial {
	small := trial{stations: 4, users: []int{7, 7, 6}, workers: 1, observations: 5000, every: 1}
	large := trial{stations: 16, users: []int{40, 40, 40, 40}, workers: 1, observations: 5000, every: 1}
	vary := func(t trial, name string, change func(*trial)) trial {
		t.name = name
		change(&t)
		return t
	}
	cores := func(n int) func(*trial) { return func(t *trial) { t.workers = n } }
	flags := func(f ...string) func(*trial) { return func(t *trial) { t.flags = f } }
	return map[string][]trial{
		"size": {
			vary(small, "4 stations, 3 classes, 20 users, 1 core", cores(1)),
			vary(small, "the same, 2 cores", cores(2)),
			vary(small, "the same, 4 cores", cores(4)),
			vary(large, "16 stations, 4 classes, 160 users, 1 core", cores(1)),
		},
		"load": {
			vary(small, "20 users, a fifth of the demands", func(t *trial) { t.load = 0.2 }),
			vary(small, "20 users, ten times the demands", func(t *trial) { t.load = 10 }),
			vary(large, "160 users, ten times the demands", func(t *trial) { t.load = 10 }),
		},
		"spacing": {
			vary(small, "100 ms apart", func(t *trial) { t.every = 0.1 }),
			vary(small, "20 ms apart", func(t *trial) { t.every = 0.02 }),
			vary(small, "20 ms apart, as means with a count", func(t *trial) {
				t.every = 0.02
				t.asMeans = true
			}),
		},
		"samplers": {
			vary(small, "Gibbs", flags("--sampler", "gibbs", "--draws", "1000")),
			vary(small, "slice", flags("--sampler", "slice", "--draws", "1000")),
			vary(small, "Metropolis-Hastings", flags("--sampler", "metropolis", "--draws", "1000")),
		},
		"methods": {
			vary(small, "Taylor over AQL", flags("--method", "taylor-aql")),
			vary(small, "Taylor over Bard-Schweitzer", flags("--method", "taylor-bs")),
			vary(small, "Monte Carlo integration", flags("--method", "monte-carlo")),
		},
		"prior": {
			vary(small, "25 observations, uniform prior", func(t *trial) { t.observations = 25 }),
			vary(small, "25 observations, prior from 5 earlier runs", func(t *trial) {
				t.observations = 25
				t.earlier = 5
			}),
		},
	}
}
