// Package whatif predicts latency and headroom under other traffic, workers or
// speeds. A System comes from the engine's findings or from a model file.
//
// With exponential work and requests that move on from tier to tier, the answer
// is that of an open Jackson network, and exact. Around that core it corrects for
// variable work, for bursts, for workers that are held during calls, for calls
// made in parallel and for callers that have few workers to call from.
package whatif

import (
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// System is an open network of tiers. Times are seconds.
type System struct {
	Tiers []Tier
	// Observed is the latency in the period to which the system was fitted, or nil.
	Observed *Observed
}

// Observed is the durations of root spans over so many seconds.
type Observed struct {
	report.Latency
	Seconds float64
}

// Tier is a service: identical instances, each with a queue of its own.
type Tier struct {
	Name string
	// EntryRate is the requests a second that come from outside.
	EntryRate float64
	// Instances is at least 1.
	Instances int
	// Shares is each instance's part of the traffic, or nil for an even split.
	Shares []float64
	// Workers is per instance, and 0 where there is no limit or none is known.
	Workers int
	Limit   Limit
	// Pools, if set, are the queues among which the tier's requests divide, in place of
	// one for each instance. Workers is then 0, and Limit is about the pools without a size.
	Pools []Pool
	// Service is the mean own work, and CV its standard deviation over its mean.
	Service, CV float64
	// Law is the family of the work's distribution, or empty to go by CV.
	Law string
	// Operations, if set, divide the work into kinds with means of their own.
	Operations []Operation
	// Doubt is the half-width of the 90% interval of Service, as a share of it.
	Doubt float64
	// Shared is true under processor sharing.
	Shared bool
	// Random is true where any waiting request may be next.
	Random bool
	// WaitsOutside is true where requests wait before their span opens.
	WaitsOutside bool
	// Held is true where a worker stays with its request during calls.
	Held bool
	// ArrivalCV is the variation of the time between arrivals, or nil to derive
	// it from the tiers before. It is 1 for Poisson arrivals, and more in bursts.
	ArrivalCV *float64
	// Network is the time of a visit that is spent outside the tier.
	Network float64
	Edges   []Edge
	// Overlap is 0 where calls are made one after another, and nears 1 where only
	// the longest counts. With callee times t, the calls take (Σ tᵖ)^(1/p) for
	// p = 1/(1 − Overlap), which at about 0.4 is the mean of the longest of a few
	// exponential calls.
	Overlap float64
	// CallScale multiplies that time. It is 1 unless this tier's calls are cheaper
	// or dearer than its callees' average visit.
	CallScale float64
	// Note is a doubt about the tier that every prediction repeats.
	Note string
}

// Limit says how much is known of a tier's number of workers.
type Limit string

// What can be known of a tier's limit.
const (
	// Known means that Workers is the limit, or that there is none.
	Known Limit = ""
	// Unseen means that no request was seen to wait. More traffic may find a limit.
	Unseen Limit = "unseen"
	// Unsplit means that Service is wait and work together.
	Unsplit Limit = "unsplit"
)

// HasUnknownLimit reports whether some tier may have a limit that is not known. Latency
// under more traffic is then only a lower bound.
func (s System) HasUnknownLimit() bool {
	return slices.ContainsFunc(s.Tiers, func(t Tier) bool { return t.Limit != Known })
}

// Edge leads from one tier to another.
type Edge struct {
	// To is an index into the system's tiers.
	To   int
	Kind EdgeKind
	// Visits is the mean number of times that a visit takes the edge.
	Visits float64
}

// EdgeKind says who waits for the visit that an edge leads to.
type EdgeKind uint8

// The kinds of edge.
const (
	// Call is awaited by the calling visit.
	Call EdgeKind = iota
	// Message is awaited by nobody: it adds load, but no latency.
	Message
	// Forward is the request moving on, once its visit has ended.
	Forward
)

// holds reports whether the tier's workers are kept busy by its calls.
func (t *Tier) holds() bool { return t.Held && !t.Shared }

// share is the part of the traffic that an instance gets.
func (t *Tier) share(instance int) float64 {
	if t.Shares == nil {
		return 1 / float64(t.Instances)
	}
	return t.Shares[instance]
}
