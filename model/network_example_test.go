package model_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/queuescope/queuescope/model"
)

func ExampleFitLaw() {
	rng, truth := rand.New(rand.NewPCG(1, 2)), model.NewLogNormal(0.010, 1.5)
	samples := make([]float64, 500)
	for i := range samples {
		samples[i] = truth.Rand(rng)
	}
	law, err := model.FitLaw(samples)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, with a mean of %.0f ms\n", law.Name(), 1000*law.Mean())
	// Output: lognormal, with a mean of 10 ms
}

func ExampleNetwork_Simulate() {
	db := model.Queue{Name: "db", Workers: 2, Service: model.Exponential{Rate: 10}}
	network := model.Tandem(model.Exponential{Rate: 10}, []model.Queue{db})
	tasks, err := network.Simulate(20000, rand.New(rand.NewPCG(1, 2)))
	if err != nil {
		log.Fatal(err)
	}
	var wait float64
	for _, task := range tasks {
		wait += task[0].Wait / float64(len(tasks))
	}
	fmt.Printf("simulated %.0f ms, in theory %.0f ms\n", 1000*wait, 1000*model.MeanWait(2, 10, 0.1, 1))
	// Output: simulated 35 ms, in theory 33 ms
}

func ExampleQueue_LogLikelihood() {
	visits := []model.Visit{{Arrival: 0, Departure: 3}, {Arrival: 1, Departure: 4}}
	q := model.Queue{Workers: 1, Service: model.Exponential{Rate: 1}}
	fmt.Println("log likelihood", q.LogLikelihood(visits))
	fmt.Println("the second waited", visits[1].Wait, "and was served for", visits[1].Service)
	// Output:
	// log likelihood -4
	// the second waited 2 and was served for 1
}
