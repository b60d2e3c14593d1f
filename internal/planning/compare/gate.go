package compare

// Verdict is the gate's answer.
type Verdict string

// The verdicts.
const (
	Pass       Verdict = "pass"
	Regression Verdict = "regression"
	// Undecided means that there is too little data to tell.
	Undecided Verdict = "undecided"
)

// minorShare is the share of all work below which a tier that cannot be judged does
// not hold up the gate. Otherwise one health check would leave every run undecided.
const minorShare = 0.01

// jitterShare is the part of the budget, over all work, that one tier's jitter may take up. In the
// lab on an overloaded host, Node's 2 ms became 3.3 ms with the same code, which was 1.6% of all work.
const jitterShare = 1.0 / 3

// withinDrift reports whether a change is no larger than those within a run. What slows a host
// lasts for minutes, so two runs can differ by as much as two batches do.
func (t *Tier) withinDrift(change ratio) bool {
	return t.Basis == Service && t.driftStdDev > 0 && change.log < 2*t.driftStdDev
}

// added is the seconds of work that the change adds each second.
func (t *Tier) added() float64 { return t.Change.Mean * t.timeBefore * *t.Rate.After }

// judge applies the budget. The gate is built to tell no change from twice the budget.
// A change over the budget fails once no change is ruled out, and one within it passes
// once twice the budget is ruled out. Failing is tested at 5% over all tiers and
// operations together (Bonferroni), so that a large system does not fail by chance.
func (c *Comparison) judge(o Options) {
	tiers := c.common()
	var busy, operations float64
	for _, t := range tiers {
		busy += t.busy
		operations += float64(len(t.Operations))
	}
	verdict := Pass
	if len(tiers) == 0 {
		verdict = Undecided
	}
	for _, t := range tiers {
		t.Verdict = new(t.judge(o, oneSided/2/float64(len(tiers))))
		jitter := t.withinDrift(t.work) && t.added() < o.Budget*jitterShare*busy
		if jitter && *t.Verdict != Pass {
			t.Verdict = new(Undecided)
			t.addNote("Its time varies as much within a run, as on a busy host or while warming up. The change is a small part of all work, and does not decide the gate.")
		}
		t.judgeOperations(o, oneSided/2/operations, jitter)
		switch {
		case *t.Verdict == Regression:
			verdict = Regression
		case *t.Verdict == Undecided && t.busy >= minorShare*busy && !jitter && verdict == Pass:
			verdict = Undecided
		}
	}
	c.Verdict = &verdict
	c.Budget = &o.Budget
}

func (t *Tier) judge(o Options, alpha float64) Verdict {
	// A figure that may include wait rises with load. Its rise shows slower work only
	// if load did not rise, and its staying level shows equal work only if load did not fall.
	load := t.load.change(oneSided / 2)
	busier := t.Basis != Service && (load.Low > 0 || load.High > 2*o.Budget)
	quieter := t.Basis != Service && (load.High < 0 || load.Low < -2*o.Budget)
	over := t.Change.Mean > o.Budget && t.Change.Mean*t.timeBefore > o.Floor
	switch {
	case t.samples < fewSamples:
	case over && busier:
		t.addNote("It may also have had more requests, which could explain the rise. Compare at equal load.")
	case over && t.work.change(alpha).Low > 0:
		return Regression
	case over:
	case t.Change.High*t.timeBefore <= o.Floor && !quieter:
		return Pass
	case quieter:
		t.addNote("It may also have had fewer requests, which could hide slower work. Compare at equal load.")
	case t.Change.High <= 2*o.Budget || t.Change.High*t.timeBefore <= 2*o.Floor:
		return Pass
	}
	return Undecided
}

// judgeOperations fails a tier for one operation. An operation's wait is estimated from
// sampled visits, which is rougher than the tier's, so its whole interval must be over the budget.
func (t *Tier) judgeOperations(o Options, alpha float64, jitter bool) {
	if t.Basis != Service {
		return
	}
	for i := range t.Operations {
		op := &t.Operations[i]
		if op.Change == nil || op.work.change(alpha).Low <= o.Budget || jitter && t.withinDrift(op.work) {
			continue
		}
		// Wait that is given to the wrong operation makes one slower and another faster.
		// So a rise that the wait could explain must show in the tier's total too.
		rise := *op.Service.After - *op.Service.Before
		added := rise * *op.Share.After
		confirmed := added > max(*t.Wait.Before, *t.Wait.After) || t.Change.High*t.timeBefore > added/2
		if rise > o.Floor && confirmed {
			op.Verdict = new(Regression)
			t.Verdict = new(Regression)
		}
	}
}
