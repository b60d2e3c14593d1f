// Package sampler infers waiting and service times in queueing networks from
// partial observations, by Markov chain Monte Carlo.
//
// # Open networks
//
// A trace shows when a task arrived at each queue and when it departed. Were all
// tasks traced, those times would determine every wait and every service. A [Chain]
// takes the tasks that were not traced as latent, and samples them, after Sutton
// and Jordan, "Probabilistic inference in queueing networks" (2008) and "A
// graphical modeling viewpoint on queueing networks" (2009).
//
// Gather the [Evidence], scale the network's laws to it with [Guess], and start a
// chain with [NewChain]. Then [Chain.StEM] gives estimates, and [Chain.Bayes] gives
// draws from the posterior. The steps that they are made of are exported too.
//
// A chain starts by adding the untraced tasks one at a time, where they contradict
// nothing. At a single first-come-first-served worker, their departures are
// interpolated between their neighbours'. A sweep then updates:
//
//   - times between such workers with exponential work, by Gibbs sampling from the
//     three-piece conditional;
//   - other times by slice sampling, scoring again only the jobs that a move touches;
//   - routes by Metropolis-Hastings, proposing a new route and times for one task.
//
// If arrival counters are given, each arrival by which a state differs from them
// costs a factor of e. A stricter rule would keep tasks from exchanging routes.
//
// The routing, the workers and the disciplines must be known. A sweep visits every
// unobserved task, and the fewer are observed, the more sweeps are needed. Package
// online is the engine's sampler, whose cost follows only the observed tasks.
//
// # Closed networks
//
// [EstimateDemands] infers the work that each class of request needs at each
// station from queue lengths, after Wang, Casale and Sutton, "A Bayesian approach
// to parameter inference in queueing networks" (2016).
package sampler
