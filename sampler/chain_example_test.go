package sampler_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"slices"

	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

// The app takes about as long as the db, but only the db needs more workers.
func ExampleChain_StEM() {
	rng := rand.New(rand.NewPCG(1, 2))
	network := model.Tandem(model.Exponential{Rate: 8},
		[]model.Queue{{Name: "app", Workers: 16, Service: model.Exponential{Rate: 2}}},
		[]model.Queue{{Name: "db", Workers: 1, Service: model.Exponential{Rate: 10}}})
	tasks, err := network.Simulate(400, rng)
	if err != nil {
		log.Fatal(err)
	}
	evidence := sampler.Observe(tasks, 0.2, rng)

	start, err := sampler.Guess(network, evidence) // This discards the true rates.
	if err != nil {
		log.Fatal(err)
	}
	chain, err := sampler.NewChain(start, evidence, rng)
	if err != nil {
		log.Fatal(err)
	}
	estimates, err := chain.StEM(context.Background(), sampler.Schedule{BurnIn: 20, Keep: 20})
	if err != nil {
		log.Fatal(err)
	}
	for i, e := range estimates {
		fmt.Printf("%s: %d visits observed, mostly waiting: %t\n", network.Queues[i].Name, e.Observed, e.Wait > e.Service)
	}
	// Output:
	// app: 80 visits observed, mostly waiting: false
	// db: 80 visits observed, mostly waiting: true
}

// One task in five was traced, and each of those stayed for about 4 s.
func ExampleChain_Bayes() {
	evidence := sampler.Evidence{Tasks: make([]model.Task, 20)}
	evidence.Tasks[4] = model.Task{{Arrival: 5.1, Departure: 8.7}}
	evidence.Tasks[9] = model.Task{{Arrival: 9.6, Departure: 14.0}}
	evidence.Tasks[14] = model.Task{{Arrival: 15.2, Departure: 18.9}}
	evidence.Tasks[19] = model.Task{{Arrival: 20.3, Departure: 24.6}}
	unit := model.Exponential{Rate: 1}
	network := model.Tandem(unit, []model.Queue{{Workers: 1, Service: unit}})
	chain, err := sampler.NewChain(network, evidence, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		log.Fatal(err)
	}
	vague := sampler.Prior{Mean: model.NewLogNormal(1, 3)}
	priors := sampler.Priors{Arrivals: vague, Service: []sampler.Prior{vague}}
	draws, err := chain.Bayes(context.Background(), priors, sampler.Schedule{BurnIn: 100, Keep: 1000})
	if err != nil {
		log.Fatal(err)
	}
	waits := slices.Sorted(slices.Values(draws[0].Wait))
	low, high := waits[50], waits[949]
	fmt.Println("the 90% interval of the mean wait lies between 1 and 4 s:", 1 < low && high < 4)
	// Output: the 90% interval of the mean wait lies between 1 and 4 s: true
}
