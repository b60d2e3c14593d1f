package sampler_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

func ExampleEstimateDemands() {
	network := model.Closed{
		Classes:  []model.Class{{Name: "browse", Users: 10, Think: 1}},
		Stations: []model.Station{{Name: "web", Workers: 2}, {Name: "db", Workers: 1}},
	}
	// A gauge of requests in flight was read 5,000 times, with these means.
	data := sampler.DemandData{Lengths: [][]float64{{1.6, 0.5}}, Count: 5000}

	rng := rand.New(rand.NewPCG(1, 2))
	posterior, err := sampler.EstimateDemands(context.Background(), network, data, sampler.DemandOptions{}, rng)
	if err != nil {
		log.Fatal(err)
	}
	for i, station := range network.Stations {
		fmt.Printf("%s: %.2f s\n", station.Name, posterior.Demands[network.Index(i, 0)].Mean)
	}

	network.Classes[0].Users = 200
	means, _ := network.Solve(posterior.Means())
	fmt.Printf("200 users: %.0f requests a second\n", means.Throughputs[0])
	// Output:
	// web: 0.15 s
	// db: 0.04 s
	// 200 users: 13 requests a second
}

func ExampleFitDemandPrior() {
	network := model.Closed{
		Classes:  []model.Class{{Name: "browse", Users: 10, Think: 1}},
		Stations: []model.Station{{Name: "db", Workers: 1}},
	}
	prior, err := sampler.FitDemandPrior(network, []sampler.Demand{{Mean: 0.048}}, []sampler.Demand{{Mean: 0.052}})
	if err != nil {
		log.Fatal(err)
	}
	few := sampler.DemandData{Lengths: [][]float64{{0}, {2}, {0}, {1}, {3}}}
	rng := rand.New(rand.NewPCG(1, 2))
	posterior, err := sampler.EstimateDemands(context.Background(), network, few, sampler.DemandOptions{Prior: prior}, rng)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2f s\n", posterior.Demands[0].Mean)
	// Output: 0.05 s
}
