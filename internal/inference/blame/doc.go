// Package blame names the bottleneck among a window's tiers. In an incident it also says
// what changed against the baseline, which is the calm period before.
//
// [Judge.Judge] takes each window through three stages.
//
// Change detection decides which tiers have an alarm. A CUSUM test adds up, step by step,
// the evidence that one of a tier's signals has risen above its baseline.
//
//	signal.go    the signals that are tested, and their values in one step
//	figures.go   a tier's means over some steps
//	noise.go     the variance that chance gives a signal
//	baseline.go  each signal's usual level and noise, learned from calm steps
//	cusum.go     the test statistic, and the threshold that bounds false alarms
//	history.go   a tier's recent steps, and the search for a change point among them
//	joint.go     the same test on all of one caller's gaps together
//	warmup.go    the exemption for a new instance's first visits
//	stall.go     times in which a tier finished no request
//	alarm.go     whether a change is large enough to matter
//
// Attribution divides the mean request's time, or its rise, among tiers and causes.
//
//	graph.go        the window's tiers as a graph of calls
//	bottleneck.go   the time that each tier is charged, in calm traffic too
//	attribution.go  the rise at the tiers with an alarm, by cause
//	load.go         the causes of a rise in wait
//	gaps.go         the end of a call that a longer gap belongs to
//
// Reporting takes the largest part and puts it into words.
//
//	finding.go     the tier and the cause that one window names
//	incidents.go   findings joined over time
//	advice.go      the size that a pool should have, and the headroom
//	pool.go        the queueing formulas behind that advice
//	diagnosis.go   the sentence
//	clauses.go     the instance, operation or caller that the sentence names
//	checkpoint.go  what a restart keeps
//
// # Constants
//
// A constant bounds memory or work, is derived in its comment, or is a convention whose comment
// says what it trades. No convention is a fitted optimum. Where a comment gives the effect of
// another value in "the incident trial", that is the 32 simulated incidents of
//
//	make accuracy ACCURACY='-parts incidents -runs 2 -days 0'
//
// Of its 966 windows, one that is "lost" no longer shows its incident, and one that is "gained"
// now does. It has too little calm time to show false alarms, which are the usual price of a gain.
package blame
