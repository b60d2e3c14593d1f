// Package latent splits sampled requests' durations into wait and service where
// the other requests at their queue were not seen, or only counted.
//
// The model is that of package sampler, after Sutton and Jordan (2008, 2009), for
// one queue: K workers take requests in order of arrival, and the arrivals and
// departures of the unseen requests are latent. Three things are added for live use.
// The arrival rate changes at unknown times. The mean service time drifts, and
// sometimes jumps. K and the family of the service law may be unknown.
//
// A [Sampler] takes one step of time after another, and for each:
//
//  1. draws the arrival rate's path from the counts and the sampled arrivals (rate.go);
//  2. draws the unseen requests with a particle filter, which is the E step of
//     stochastic EM, or one sweep (filter.go, weigh.go);
//  3. moves the law by a Newton step on that sweep's score, and sweeps again if it
//     moved far (track.go);
//  4. weighs each K by how well it predicted the durations (pools.go), and a limit against
//     none by how they depend on each other (dependence.go).
//
// [Draw] then gives posterior draws of the split over any run of steps.
//
// The published chain moves one request at a time, so it needs thousands of sweeps
// where 1% are seen. A sweep here redraws all the requests between two sampled ones
// at once, and the Newton step undoes EM's slowness when most of the data are missing.
package latent
