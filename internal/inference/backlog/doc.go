// Package backlog infers a queue that no span shows: the one in front of a pool of
// workers whose spans open only once a worker has the request.
//
// The requests that wait there are the line. A handover is the time that a worker needs
// between the end of one span and the start of its next.
//
// Starts and ends are seen, and arrivals are latent (Larson, "The queue inference
// engine", 1990). With K workers, the i-th start takes the worker that the (i−K)-th end
// set free. That worker is ready after a handover of random length, and the span
// starts when both it and a request are there:
//
//	start = max(free + handover, arrival)
//
// Arrivals are Poisson at the local rate, and the law of the handover is learned. A
// [Queue] draws the number still waiting after each start, and the mean wait is the area
// under that number, divided by the number of starts (Little's law).
//
// A [Ceiling] finds K, and [Handover.Verdict] tests whether there is a line at all.
//
// It assumes that one line feeds the workers. Bursts, and a line that never empties,
// make the wait look shorter than it is.
package backlog
