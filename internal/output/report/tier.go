package report

import "cmp"

// Tier is the findings for one service. Times are means per visit.
type Tier struct {
	Name string `json:"name"`
	// Rate is arrivals a second over all instances.
	Rate float64 `json:"rate"`
	// RateError is its standard error from instances, or requests, that no counter reading covers.
	RateError float64 `json:"rate_error,omitempty"`
	// ErrorRatio is the share of Rate that failed, timed out or was refused. It is nil
	// where the samplers do not count errors.
	ErrorRatio *float64 `json:"error_ratio"`
	// Silent is true for a tier that should have reported by now, and has not.
	Silent bool `json:"silent"`
	// Silence is set while the tier is silent, and for as long as windows overlap a stall.
	Silence *Silence `json:"silence,omitempty"`
	// Behind is how much older the figures are than the window, because spans come late or not at all.
	Behind float64 `json:"behind,omitempty"`
	// Replicas is how many instances there were at a time, those without a kept visit included.
	Replicas int `json:"replicas,omitempty"`
	// Workers is per instance, and nil where no limit shows.
	Workers *int `json:"workers"`
	// Utilization is the busy share of the workers, and nil where Workers is.
	Utilization *float64 `json:"utilization"`
	// Wait and Service are both nil where the data cannot tell them apart.
	Wait    *Estimate `json:"wait"`
	Service *Estimate `json:"service"`
	// Note says why a figure is missing or doubtful, and what would help.
	Note string `json:"note,omitempty"`

	// Own is wait plus service, which is known even where the split is not.
	Own        Estimate `json:"own"`
	Downstream Estimate `json:"downstream"`
	// OwnSample describes single visits' own time inside their spans.
	OwnSample Sample `json:"own_sample"`
	// Network is nil where no caller's span shows it. A visit without one counts as zero.
	Network *Estimate `json:"network"`
	// QueueLength is the mean number waiting over all instances, and nil where Wait is.
	QueueLength     *float64     `json:"queue_length"`
	WaitPercentiles *Percentiles `json:"wait_percentiles,omitempty"`
	// ClockSkew is how far the tier's clocks are ahead of its callers', where that shows.
	ClockSkew *float64 `json:"clock_skew,omitempty"`

	// Burstiness is the variance of a count of arrivals over its mean: about 1 for
	// Poisson arrivals, more for bursts, and 0 without counters.
	Burstiness float64 `json:"burstiness"`
	// EntryRate is the part of Rate that comes from no other tier.
	EntryRate float64 `json:"entry_rate"`
	// Callers are the tiers that send it the rest, by name.
	Callers []Caller `json:"callers,omitempty"`
	// Instances are sorted by name. A callee without spans has one, with no name.
	Instances  []Instance  `json:"instances,omitempty"`
	Operations []Operation `json:"operations,omitempty"`
	// Queues are the places where its requests wait, those that add most to Wait first.
	Queues []Queue `json:"queues"`

	Model     Model     `json:"model"`
	Inference Inference `json:"inference"`
	// Baseline is the tier in the calm period before, once there has been one.
	Baseline *Baseline `json:"baseline,omitempty"`
	// Steps pass from the estimates to blame, which takes them out of the report.
	Steps []Step `json:"steps,omitempty"`
}

// InstanceCount is Replicas, or the instances listed where that is not given.
func (t *Tier) InstanceCount() int { return cmp.Or(t.Replicas, len(t.Instances), 1) }

// Spanless reports whether the figures come from the tier's callers' spans alone.
func (t *Tier) Spanless() bool {
	return len(t.Instances) == 1 && t.Instances[0].Name == "" && len(t.Callers) > 0 && t.Network == nil
}

// Sample describes how sampled times vary, so that two periods can be compared.
type Sample struct {
	Count  int     `json:"count"`
	StdDev float64 `json:"stddev"`
	// LogMean and LogStdDev are of log(seconds + 0.001), which outliers hardly move.
	LogMean   float64 `json:"log_mean"`
	LogStdDev float64 `json:"log_stddev"`
}

// Percentiles are over a period's sampled visits. One is nil where too few of them lie above it.
type Percentiles struct {
	P50 *float64 `json:"p50"`
	P90 *float64 `json:"p90"`
	P99 *float64 `json:"p99"`
}

// Caller is an edge into a tier.
type Caller struct {
	Tier string `json:"tier"`
	// Rate is calls a second.
	Rate float64 `json:"rate"`
	// ErrorRatio is the share of those calls that failed, timed out or were refused.
	ErrorRatio float64 `json:"error_ratio,omitempty"`
	// Async is true for messages, which the caller does not wait for.
	Async bool `json:"async,omitempty"`
	// Gap is the mean time of a call outside the callee's span, or nil where
	// only one side has a span.
	Gap *Estimate `json:"gap,omitempty"`
	// GapWait is the part of Gap that counts as the tier's wait.
	GapWait float64 `json:"gap_wait,omitempty"`
	// GapSample describes single calls' gaps.
	GapSample Sample `json:"gap_sample,omitzero"`
}

// Instance is one queue of a tier.
type Instance struct {
	Name        string    `json:"name"`
	Rate        float64   `json:"rate"`
	Utilization *float64  `json:"utilization"`
	Wait        *Estimate `json:"wait"`
	Service     *Estimate `json:"service"`
	Downstream  Estimate  `json:"downstream"`
	QueueLength *float64  `json:"queue_length"`
}

// OtherOperations is the name under which operations past the limit are merged.
const OtherOperations = "(other)"

// Operation is the visits of one span name.
type Operation struct {
	Name    string   `json:"name"`
	Rate    float64  `json:"rate"`
	Service Estimate `json:"service"`
}

// QueueKind says what requests wait for.
type QueueKind string

// The kinds of queue.
const (
	// WorkersQueue is an instance's threads, processes or event loop, before or inside the span.
	WorkersQueue QueueKind = "workers"
	// OperationQueue is a limit on one endpoint.
	OperationQueue QueueKind = "operation"
	// ConnectionsQueue is a caller's pool of connections to the tier.
	ConnectionsQueue QueueKind = "connections"
	// MessagesQueue is a topic or a job queue in front of consumers.
	MessagesQueue QueueKind = "messages"
)

// Queue is one place where a tier's requests wait. What does not apply is nil.
type Queue struct {
	Kind QueueKind `json:"kind"`
	// Instance is the tier's instance, or the host whose processes share a socket. For
	// connections it is the caller's instance. It is nil for an entry that stands for several alike.
	Instance  *string `json:"instance"`
	Operation *string `json:"operation"`
	// Caller is the tier that owns a pool of connections.
	Caller *string `json:"caller"`
	// Workers is the size of one such pool.
	Workers *int `json:"workers"`
	// Pools is how many pools the entry stands for.
	Pools int `json:"pools"`
	// Rate is the requests a second that pass through it.
	Rate        float64  `json:"rate"`
	Utilization *float64 `json:"utilization"`
	// Wait is the mean over those requests.
	Wait *Estimate `json:"wait"`
}

// Model is the kind of queue that the engine took a tier for.
type Model struct {
	// Discipline is "fcfs", "random", "shared", "unlimited" or "unknown".
	Discipline string `json:"discipline"`
	// Held is true where a worker stays with its request during calls.
	Held bool `json:"held"`
	// WaitsOutside is true where requests wait before their span opens.
	WaitsOutside bool `json:"waits_outside"`
	// Declared is true where the user gave the number of workers.
	Declared bool `json:"declared"`
	// Confidence is the posterior probability of the number of workers shown.
	Confidence float64 `json:"confidence"`
	// Law is the family that fits the service times best, and CV their standard
	// deviation over their mean. They are empty where there is no split.
	Law string  `json:"law,omitempty"`
	CV  float64 `json:"cv,omitempty"`
}

// Evidence names what the engine had to go on.
type Evidence string

// The strengths of evidence, strongest first.
const (
	FullCounters    Evidence = "full"
	PartialCounters Evidence = "partial"
	ArrivalCounter  Evidence = "arrivals"
	NoCounters      Evidence = "none"
)

// Inference is the health of a tier's estimates.
type Inference struct {
	Evidence Evidence `json:"evidence"`
	// Samples is the number of kept visits, and Traces about how many they belong to.
	Samples int `json:"samples"`
	Traces  int `json:"traces,omitempty"`
	Sweeps  int `json:"sweeps"`
	// RHat compares the halves of the chain. Near 1, they agree.
	RHat float64 `json:"r_hat"`
	// Fit is a p-value for the model. Near 0, the tier does not behave like it.
	Fit float64 `json:"fit"`
	// RisesWithLoad is true where no queue explains why requests take longer when more are
	// in flight, as behind a lock. More workers would not help then.
	RisesWithLoad bool `json:"rises_with_load,omitempty"`
	// Trusted is true where there is a split, and it passed every check in docs/method.md.
	Trusted bool `json:"trusted"`
}

// Baseline is a tier's calm figures.
type Baseline struct {
	Rate    float64  `json:"rate"`
	Own     float64  `json:"own"`
	Wait    *float64 `json:"wait"`
	Service *float64 `json:"service"`
	Network float64  `json:"network"`
}
