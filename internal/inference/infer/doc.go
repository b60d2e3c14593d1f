// Package infer estimates one tier's wait and service time from its visits, the calls to
// it and its counter readings. Tiers do not depend on each other, so they can be estimated
// in parallel or in different processes. docs/method.md gives the method in prose.
//
// A request can wait inside its span or before it, and the two waits are found apart:
//
//	caller's span  |-----------------------------------------------------|
//	tier's span                     |--------------------------|
//	the time is    | network | wait | wait | service and calls | network |
//
// # One step of one tier
//
// First, [Tier.AddVisit] and [Tier.AddCall] file each record under the step in which it ended.
//
//	tier.go        the entry points, and the list of steps
//	step.go        a step, and its bounded sample of visits and calls
//	readings.go    the time that each instance spent at each level
//	totals.go      exact counts of requests, errors and time
//	excerpts.go    short stretches with every start and end at an instance
//	clock.go       the resolution of the timestamps
//	history.go     the sample of the steps that have left the window
//
// Second, [Tier.CloseStep] learns from the new records. What it learns outlasts the window.
//
//	learn.go       the order of the work below
//	replay.go      the levels and paths that an excerpt implies
//	learner.go     the posterior over the workers and their discipline
//	scope.go       whether pools belong to the tier, an instance or a class
//	fit.go         tests of that model against the visits
//	gaps.go        whether the gaps of calls hold a queue
//	floor.go       whether they hold pauses
//	lines.go       the line before the spans, from starts and ends alone
//	unseen.go      the requests that the counters did not see
//	checkpoint.go  the part of all this that survives a restart
//
// Third, [Tier.Estimate] adds up the steps of a period and splits its time.
//
//	estimate.go      the order of the work below
//	coverage.go      whether the counters saw the whole queue
//	period.go        mean own and downstream time
//	traffic.go       rates and errors
//	outside.go       the wait before the spans
//	inside.go        the wait inside them, where the counters saw the whole queue
//	pools.go         the same, with a pool for each instance or class
//	split_unseen.go  the same, where the counters did not
//	trust.go         the checks on the split, with pauses.go and notes.go
//
// The other parts of the report come from callers.go, instances.go, operations.go,
// queues.go, law.go, percentiles.go, skew.go and step_report.go. request.go splits single
// requests. moments.go, draws.go and thresholds.go hold the statistics that all share.
//
// # The estimators of wait
//
//	where    evidence                  wait                               function
//	inside   full counters             ∫ max(0, level − K) dt ÷ requests  queueLevels.waited
//	inside   spans without kinds       mean of the sampled visits' waits  meanWaits.fromSample
//	inside   partial or no counters    drawn by package latent            Tier.splitUnseen
//	before   a caller's span, header   gap − network time                 Tier.splitGaps
//	before   starts and ends alone     drawn by package backlog           lineModel.estimate
//	before   a span around the wait    its mean duration                  period.acquired
//
// Service is what remains of the time inside the spans, less calls. waitInPauses is a rough
// seventh estimator, which is used only to doubt a split.
//
// # Words
//
// A level is the number of requests present at an instance. It counts either those in
// flight or those that are active, which leaves out the ones in a call. A class is an
// operation or, at a peer, a calling tier. A peer is a callee without spans. The line is
// the queue before the spans. Times in floats are seconds, and in integers Unix nanoseconds.
package infer
