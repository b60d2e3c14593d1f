package online_test

import (
	"fmt"
	"math/rand/v2"

	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler/online"
)

// A request finds two others, which leave after 3 and 5 ms, and it leaves after 9.
// How long it waited depends on the structure.
func ExampleChain_Wait() {
	visit := online.Visit{Own: 0.009, Lead: 0.009, InFlight: &online.Path{
		Found:  2,
		Points: []online.Point{{At: 0.003, Others: 1, Ahead: 1}, {At: 0.005}},
	}}
	var chain online.Chain
	for _, s := range []online.Structure{{Workers: 1}, {Workers: 2}, {Workers: 1, Discipline: model.Shared}} {
		fmt.Printf("%d %s: %.0f ms\n", s.Workers, s.Discipline, 1000*chain.Wait(&visit, s, rand.New(rand.NewPCG(1, 1))))
	}
	// Output:
	// 1 fcfs: 5 ms
	// 2 fcfs: 3 ms
	// 1 shared: 3 ms
}

// Requests that each take 10 ms or so for every one that they found show one worker.
func ExampleFilter() {
	random := rand.New(rand.NewPCG(1, 1))
	filter := online.NewFilter(online.Declared{})
	for range 5 {
		var block [online.BlockSize]online.Visit
		for i := range block {
			path, now := &online.Path{Found: random.IntN(4)}, 0.0
			for ahead := int32(path.Found) - 1; ahead >= 0; ahead-- {
				now += 0.008 + 0.004*random.Float64()
				path.Points = append(path.Points, online.Point{At: now, Others: ahead, Ahead: ahead})
			}
			now += 0.008 + 0.004*random.Float64()
			block[i] = online.Visit{Own: now, Lead: now, Weight: 100, InFlight: path}
		}
		filter.Observe(&block, 0, random)
	}
	best := filter.Belief().Chances[0]
	fmt.Printf("%d worker, %s, probability %.2f\n", best.Workers, best.Discipline, best.Probability)
	// Output: 1 worker, fcfs, probability 1.00
}
