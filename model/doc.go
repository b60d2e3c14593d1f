// Package model describes queueing networks: their types, their likelihoods, their
// simulation and their closed forms. Times are seconds, and whatever is random
// takes its generator as an argument. Package sampler infers these networks from
// partial observations.
//
// A [Law] is a distribution of service times, and [FitLaw] chooses one for a sample.
//
// A [Network] is open: tasks enter, move from [Queue] to queue by a state machine,
// and leave. [Network.Simulate] runs one, and [Queue.LogLikelihood] recovers each
// visit's wait and service from arrivals and departures alone. [FlowBalance],
// [MMK] and [MeanWait] give steady states without simulation.
//
// A [Closed] network has a fixed number of users, who think between requests.
package model
