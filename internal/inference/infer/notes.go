package infer

import (
	"fmt"
	"strings"

	"github.com/queuescope/queuescope/internal/output/report"
)

// note says why a figure is missing or doubtful, and what would help.
type note string

const (
	noteTooLittle note = "Too little to infer from: a split needs a few dozen sampled requests. Give it more traces, or sample a larger share."
	noteGaps      note = "Much time passes between callers and this tier's spans, and the data cannot tell waiting from network. " +
		"Full counters over every span, or a calmer period to compare with, would."
	noteUnevenGaps note = "Calls lose too uneven a time outside this tier's spans for it to be the network's, so it counts as waiting. " +
		"It may also be pauses in the callers."
	noteUnlinked note = "No producer's span was found for these consumer spans, so a wait in the message queue shows only while all consumers are busy. " +
		"Make the producer's span their parent, or link to it."
	noteNoneServed    note = "No sampled request was served: all were refused or never arrived. The time shown is how long they took to fail."
	noteRisesWithLoad note = "Requests take longer when more are in flight, but not as they would in a queue for workers, so there is no split. " +
		"Look for a lock around part of the work, batching, or a shared resource without spans. A span around the wait would show it."
	noteNoModel  note = "The tier does not behave like any queue that was tried, so there is no split. Priorities or pauses can cause this. Declare the workers if you know them."
	noteInferred note = "Requests wait before their spans open. That wait is inferred from how soon each span follows another, and bursts would make it longer than shown. " +
		"An X-Request-Start header or a traced caller would measure it."
	noteLowerBound note = "Requests wait before their spans open, and the line hardly ever empties, so the wait shown is only a lower bound. " +
		"An X-Request-Start header or a traced caller would measure it."
	noteAlwaysFull note = "Every worker starts a request as soon as it ends one. Either a line never empties before the spans open, or a load test keeps so many connections busy. " +
		"An X-Request-Start header or a traced caller would tell."
	noteHiddenQueue note = "The number of requests in its spans often stops at a limit, so they may wait before their spans open, which is not counted. " +
		"An X-Request-Start header or a traced caller would show how long."
	noteLate   note = "Many of its spans came after their time had been counted, so the split leaves much out."
	noteSteady note = "The counters do not show the whole queue, and it is not served in order of arrival, so the split assumes steady Poisson arrivals. " +
		"Bursts would make service look longer. Run queue_sampler on every span, with full counters."
	noteShared     note = "Several samplers each count part of this queue, so its intervals are wider. Send all of the queue's spans to one sampler for exact figures."
	noteUnseenLine note = "No wait shows inside its spans, but a sample cannot show whether requests wait before their spans open. " +
		"An X-Request-Start header, a traced caller or counting every span would."
	noteAssumedInside note = "The split assumes that requests wait for the declared workers inside their spans, which the sample does not confirm. " +
		"If the spans open only once a worker is free, the wait is longer than shown."
	noteClumps note = "Requests arrive several at a time, and a sample cannot show how long they wait for each other, so service may read too long. " +
		"Run queue_sampler on every span, with full counters."
	noteAbandoned note = "Many calls to it fail. One that its caller gave up on may go on waiting and working there unseen, so its times may read too short. " +
		"Spans from the tier itself would show them."
	notePauses note = "Its process stands still at times, as it would to collect garbage or when its CPU is throttled, and the wait before its spans open is not counted. " +
		"An X-Request-Start header or a traced caller would measure it."
	noteMisfit      note = "The tier does not behave like the queue fitted to it, so treat the split with care."
	noteUnconverged note = "The sampler has not settled, so treat the split with care."
)

// noteAmbiguous names the remedies for a split that hangs on the number of workers, the cheapest first.
func (p *period) noteAmbiguous() note {
	const why = "The data fit both a small pool with a queue and a larger one with slower work. Declare the workers, "
	switch {
	case p.countsWholeQueue():
		return why + "or give it more traces."
	case p.evidence == report.ArrivalCounter:
		return why + "or switch to full counters."
	case p.shared():
		return why + "or send all of the queue's spans to one sampler."
	}
	return why + "sample a larger share, or count every span: with queue_sampler before any sampling, or in the SDK."
}

func noteContradicted(declared, likeliest int) note {
	return note(fmt.Sprintf("The data contradict the declared workers (%s) and point to %s. The figures use what was declared.",
		workersText(declared), workersText(likeliest)))
}

func noteSlowInstance(name string, factor float64) note {
	return note(fmt.Sprintf("Service at instance %s takes %.1f times as long as at the others.", name, factor))
}

func noteWorkers(low, high int) note {
	return note(fmt.Sprintf("It may have from %d to %d workers, and the intervals allow for that. Declare them to narrow these.", low, high))
}

func workersText(workers int) string {
	if workers <= 0 {
		return "no limit"
	}
	return fmt.Sprint(workers)
}

func addNote(tier *report.Tier, n note) { tier.Note = strings.TrimSpace(tier.Note + " " + string(n)) }
