// Package silence takes the absence of spans as evidence. It finds the tiers that
// should have reported by now, keeps them in the findings, and says why they are
// silent as far as the other spans show it.
//
// A tier's kept traces are taken to be a Poisson process. A time without any, longer than chance
// explains, is a silence while it lasts and a pause once it has ended. A stall is one
// in which requests were stuck at the tier.
//
//	watch.go       the interface: spans and windows in, findings out
//	activity.go    what has been seen of one tier
//	overdue.go     the test for a silence, and its kind by the tier's own evidence
//	pause.go       whether requests were stuck in a pause, by the visits that end after it
//	explain.go     the kind of each finding by the tiers around it, and its note
//	peers.go       which tier answers to the name that a caller uses
//	checkpoint.go  what a restart keeps
//
// Times are Unix nanoseconds. Those called now are on the wall clock, which the
// caller reads, so that a [Watch] is deterministic.
package silence
