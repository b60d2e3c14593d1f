package infer

import "github.com/queuescope/queuescope/internal/inference/backlog"

// How sure a finding must be. These are conventions.
const (
	// confidence is the probability that an interval holds the truth, as report.Z90 has it.
	// A limit on the workers is reported from the same probability.
	confidence = 0.9
	// tail is the probability on each side of an interval.
	tail = (1 - confidence) / 2
	// minFit is the p-value below which a model is rejected. It is low because every tier
	// is tested at every step.
	minFit = 0.001
	// minScore is the number of standard errors from which a difference is not chance.
	minScore = backlog.MinScore
)

// How large a share of a time or a count must be to matter. These are conventions too.
// Smaller ones would give more notes, and fewer trusted splits.
const (
	// negligibleShare is too little to report.
	negligibleShare = 0.01
	// materialShare is the most that an estimate may leave out without saying so.
	materialShare = 0.1
	// ambiguousShare is the most of own time that may be in doubt between wait and something
	// else. Beyond it there is no split.
	ambiguousShare = 1.0 / 3
	// nearlyAll is the share of some requests that can stand for all of them.
	nearlyAll = 1 - materialShare
)
