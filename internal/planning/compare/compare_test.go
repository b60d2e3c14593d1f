package compare

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/run/offline"
	"github.com/queuescope/queuescope/internal/testkit/workload"
	"github.com/queuescope/queuescope/model"
)

func exact(x float64) report.Estimate { return report.Estimate{Mean: x, Low: x, High: x} }

// mmk is the report of one M/M/K queue in its steady state.
func mmk(rate, service float64, workers int, length time.Duration) Run {
	wait := model.MeanWait(workers, rate, service, 1)
	tier := report.Tier{
		Name: "db", Rate: rate, EntryRate: rate, Workers: &workers, Utilization: new(rate * service / float64(workers)),
		Wait: new(exact(wait)), Service: new(exact(service)), Own: exact(wait + service),
		OwnSample: report.Sample{Count: int(rate * length.Seconds()), StdDev: wait + service},
		Model:     report.Model{Discipline: "fcfs", Law: "exponential", CV: 1}, Inference: report.Inference{Trusted: true},
	}
	return Run{Report: report.Report{Window: report.Window{Start: workload.Epoch, End: workload.Epoch.Add(length), Tiers: []report.Tier{tier}}}}
}

func (r Run) with(alter func(*report.Tier)) Run {
	alter(&r.Report.Tiers[0])
	return r
}

func mustCompare(t *testing.T, before, after Run) Comparison {
	c, err := Runs(before, after, gate)
	require.NoError(t, err)
	_, err = json.Marshal(c)
	require.NoError(t, err)
	return c
}

func TestCausesAreShapleyValuesOfTheQueue(t *testing.T) {
	timeWithoutCalls := func(rate, service float64) float64 { return service / (1 - rate*service) }
	c := mustCompare(t, mmk(50, 0.010, 1, time.Hour), mmk(70, 0.012, 1, time.Hour))
	traffic := (timeWithoutCalls(70, 0.010) - timeWithoutCalls(50, 0.010) + timeWithoutCalls(70, 0.012) - timeWithoutCalls(50, 0.012)) / 2
	assert.InEpsilon(t, traffic, c.Latency.Causes.Traffic, 1e-6)
	assert.InEpsilon(t, timeWithoutCalls(70, 0.012)-timeWithoutCalls(50, 0.010)-traffic, c.Latency.Causes.Work, 1e-6)
	assert.InDelta(t, 0, c.Latency.Causes.Other, 1e-9)
	assert.InEpsilon(t, 2, c.Before.Headroom.Factor, 1e-6)
	assert.InEpsilon(t, 1/0.84, c.After.Headroom.Factor, 1e-6)

	// The later traffic would swamp the earlier workers, so the workers are added first.
	c = mustCompare(t, mmk(80, 0.010, 1, time.Hour), mmk(160, 0.010, 2, time.Hour))
	assert.InEpsilon(t, model.MeanWait(2, 80, 0.010, 1)-model.MeanWait(1, 80, 0.010, 1), c.Latency.Causes.Capacity, 1e-6)
	assert.InDelta(t, 0, c.Latency.Causes.Work, 1e-12)

	overloaded := mmk(50, 0.010, 1, time.Hour).with(func(t *report.Tier) {
		t.Rate, t.EntryRate, t.Wait, t.Own = 120, 120, new(exact(30)), exact(30.01)
	})
	c = mustCompare(t, mmk(50, 0.010, 1, time.Hour), overloaded)
	assert.Equal(t, Pass, *c.Verdict)
	assert.InEpsilon(t, 29.99, c.Latency.Causes.Traffic, 1e-6)
}

func TestAChangeOfMixIsNoRegression(t *testing.T) {
	mixed := func(heavyShare, heavy float64) Run {
		return mmk(50, (1-heavyShare)*0.005+heavyShare*heavy, 4, time.Hour).with(func(t *report.Tier) {
			t.Operations = []report.Operation{
				{Name: "read", Rate: 50 * (1 - heavyShare), Service: exact(0.005)},
				{Name: "report", Rate: 50 * heavyShare, Service: exact(heavy)},
			}
		})
	}
	c := mustCompare(t, mixed(0.1, 0.05), mixed(0.3, 0.05))
	assert.Equal(t, Pass, *c.Verdict)
	assert.InDelta(t, 0, c.Tiers[0].Change.Mean, 1e-9)
	assert.InEpsilon(t, c.Latency.After-c.Latency.Before, c.Latency.Causes.Mix, 1e-6)
	read := c.Tiers[0].Operations[1]
	assert.Equal(t, "read", read.Name)
	assert.InEpsilon(t, *c.Tiers[0].Wait.After-*c.Tiers[0].Wait.Before, read.Latency.Causes.Mix, 1e-6, "it waits behind the reports")

	// Fewer reports hide that each is slower.
	c = mustCompare(t, mixed(0.3, 0.05), mixed(0.1, 0.07))
	assert.Equal(t, Regression, *c.Verdict)
	assert.InEpsilon(t, 0.0115/0.0095-1, c.Tiers[0].Change.Mean, 1e-9)

	// One operation is over the budget while the tier is within it.
	c = mustCompare(t, mixed(0.01, 0.05), mixed(0.01, 0.075))
	assert.Less(t, c.Tiers[0].Change.High, 0.1)
	assert.Equal(t, Regression, *c.Verdict)
	assert.Contains(t, c.Summary, "with report +50%")
}

func TestAnOperationWithItsOwnLimitHasItsOwnCauses(t *testing.T) {
	limited := func(rate float64) Run {
		wait := model.MeanWait(1, rate/2, 0.01, 1)
		return mmk(rate, 0.01, 9, time.Hour).with(func(t *report.Tier) {
			t.Workers, t.Utilization, t.Wait, t.Own = nil, nil, new(exact(wait/2)), exact(wait/2+0.01)
			t.Operations = []report.Operation{{Name: "a", Rate: rate / 2, Service: exact(0.01)}, {Name: "b", Rate: rate / 2, Service: exact(0.01)}}
			t.Queues = []report.Queue{{
				Kind: report.OperationQueue, Operation: new("a"), Workers: new(1), Pools: 1,
				Rate: rate / 2, Utilization: new(rate / 2 * 0.01), Wait: new(exact(wait)),
			}}
		})
	}
	c := mustCompare(t, limited(100), limited(160))
	operations := c.Tiers[0].Operations
	assert.InEpsilon(t, 0.04-0.01, operations[0].Latency.Causes.Traffic, 1e-6)
	assert.Equal(t, Latency{Before: 0.01, After: 0.01, Causes: &Causes{}}, *operations[1].Latency)
	assert.Contains(t, c.Summary, "(db/a saturates at 200 requests/s)")
}

func TestAReportInALegacyCodePageIsRefused(t *testing.T) {
	_, err := ReadReport(strings.NewReader("{\"tiers\": [{\"name\": \"caf\xe9\"}]}"))
	assert.ErrorContains(t, err, "legacy code page")
}

func TestVerdicts(t *testing.T) {
	unsplit := func(t *report.Tier) { t.Wait, t.Service, t.Workers, t.Utilization = nil, nil, nil, nil }
	distrusted := func(t *report.Tier) { t.Inference.Trusted = false }
	for name, c := range map[string]struct {
		before, after Run
		want          Verdict
	}{
		"faster":                     {mmk(50, 0.01, 1, time.Hour), mmk(50, 0.005, 1, time.Hour), Pass},
		"within the budget":          {mmk(50, 0.01, 1, time.Hour), mmk(50, 0.0107, 1, time.Hour), Pass},
		"slower and quieter":         {mmk(80, 0.01, 1, time.Hour), mmk(20, 0.012, 1, time.Hour), Regression},
		"a second of equal work":     {mmk(50, 0.01, 1, time.Second), mmk(50, 0.01, 1, time.Second), Undecided},
		"a second of slower work":    {mmk(50, 0.01, 1, time.Second), mmk(50, 0.012, 1, time.Second), Undecided},
		"below the floor":            {mmk(50, 100e-6, 1, time.Hour), mmk(50, 150e-6, 1, time.Hour), Pass},
		"no split, equal load":       {mmk(50, 0.01, 1, time.Hour).with(unsplit), mmk(50, 0.012, 1, time.Hour), Regression},
		"no split, busier":           {mmk(50, 0.01, 1, time.Hour).with(unsplit), mmk(75, 0.01, 1, time.Hour), Undecided},
		"no split, busier and level": {mmk(50, 0.01, 9, time.Hour).with(unsplit), mmk(75, 0.01, 9, time.Hour), Pass},
		"no split, quieter":          {mmk(75, 0.01, 1, time.Hour).with(unsplit), mmk(50, 0.012, 1, time.Hour), Undecided},
		"untrusted and busier":       {mmk(50, 0.01, 1, time.Hour), mmk(75, 0.012, 1, time.Hour).with(distrusted), Undecided},
		"nothing after":              {mmk(50, 0.01, 1, time.Hour), Run{}, Undecided},
	} {
		assert.Equal(t, c.want, *mustCompare(t, c.before, c.after).Verdict, name)
	}
	_, err := Runs(mmk(50, 0.01, 1, time.Hour), mmk(50, 0.01, 1, time.Hour).with(func(t *report.Tier) { t.Name = "other" }), gate)
	assert.ErrorContains(t, err, "no tier in common")
}

// The host's speed wanders by 10% from minute to minute, far more than chance in the requests.
func TestIntervalsCoverAMeanThatDrifts(t *testing.T) {
	const trials, minutes = 400, 8
	rng := rand.New(rand.NewPCG(1, 2))
	drifting := func() Run {
		var windows []report.Window
		var total float64
		for i := range minutes {
			service := 0.005 * math.Exp(0.1*rng.NormFloat64())
			w := mmk(100, service, 2, time.Minute).Report.Window
			offset := time.Duration(i) * time.Minute
			w.Start, w.End = w.Start.Add(offset), w.End.Add(offset)
			windows, total = append(windows, w), total+service
		}
		run := mmk(100, total/minutes, 2, minutes*time.Minute)
		run.Report.Windows = windows
		return run
	}
	var covered float64
	for range trials {
		if change := compareTiers(drifting(), drifting(), 0)[0].Change; change.Low <= 0 && change.High >= 0 {
			covered++
		}
	}
	assert.InDelta(t, 0.9, covered/trials, 0.04)
}

func TestJitterInASmallTierDoesNotDecideTheGate(t *testing.T) {
	// run has a steady db, and a web tier whose work is a factor above and below its mean by turns.
	run := func(db, web, swing float64) Run {
		window := func(web float64, length time.Duration) report.Window {
			w := mmk(50, db, 9, length).Report.Window
			w.Tiers = append(w.Tiers, mmk(50, web, 9, length).Report.Tiers[0])
			w.Tiers[1].Name = "web"
			return w
		}
		r := report.Report{Window: window(web, 10*time.Minute)}
		for i := range 10 {
			w := window(web*math.Pow(swing, float64(i%2*2-1)), time.Minute)
			offset := time.Duration(i) * time.Minute
			w.Start, w.End = w.Start.Add(offset), w.End.Add(offset)
			r.Windows = append(r.Windows, w)
		}
		return Run{Report: r}
	}
	c := mustCompare(t, run(0.07, 0.002, 1.2), run(0.07, 0.003, 1.2))
	assert.Equal(t, Pass, *c.Verdict)
	assert.Contains(t, c.Summary, "Undecided, but a small part of all work: web service time +50%")

	for name, runs := range map[string][2]Run{
		"it is steady":            {run(0.07, 0.002, 1), run(0.07, 0.0024, 1)},
		"it is beyond the jitter": {run(0.07, 0.002, 1.2), run(0.07, 0.004, 1.2)},
		"it is much of the work":  {run(0.01, 0.002, 1.2), run(0.01, 0.003, 1.2)},
	} {
		assert.Equal(t, Regression, *mustCompare(t, runs[0], runs[1]).Verdict, name)
	}
}

func TestNamesStayTextInMarkdown(t *testing.T) {
	const name = "<img src=x>|`a`*b*_c_[d](e) @team #12 :tada: https://x.test $y$ \\\n# h"
	rename := func(t *report.Tier) {
		t.Name, t.Operations = name, []report.Operation{{Name: name, Rate: 1, Service: *t.Service}, {Name: "b", Rate: 1, Service: *t.Service}}
	}
	after := mmk(50, 0.013, 1, time.Hour).with(rename)
	after.Label, after.Report.Warnings = name, []string{name}
	text := mustCompare(t, mmk(50, 0.01, 1, time.Hour).with(rename), after).Markdown()
	const escaped = "&lt;img src=x&gt;\\|\\`a\\`\\*b\\*\\_c\\_\\[d\\](e) @&#8288;team \\#&#8288;12 :&#8288;tada: https:&#8288;//x.test \\$y\\$ \\\\\\\\n\\#&#8288; h"
	assert.Contains(t, text, "| "+escaped+" |")
	assert.NotContains(t, strings.ReplaceAll(text, escaped, ""), "team")
}

func TestACanaryIsComparedWithItsPeers(t *testing.T) {
	// Three instances of the old version and one of the new get equal traffic each.
	versions := map[string]workload.System{
		"1.9.0":  {Rate: 60, Tiers: []workload.Tier{{Name: "api", Replicas: 3, Workers: 1, Work: 25 * time.Millisecond, CV: 0.5}}},
		"1.10.0": {Rate: 20, Tiers: []workload.Tier{{Name: "api", Workers: 1, Work: 32500 * time.Microsecond, CV: 0.5}}},
	}
	var capture strings.Builder
	for version, system := range versions {
		in := protobuf(t, system, uint64(len(version)), time.Minute, func(batch ptrace.Traces) {
			for _, r := range batch.ResourceSpans().All() {
				attributes := r.Resource().Attributes()
				id, _ := attributes.Get("service.instance.id")
				attributes.PutStr("service.instance.id", id.Str()+"-"+version)
				attributes.PutStr("service.version", version)
			}
		})
		_, err := in.WriteTo(&capture)
		require.NoError(t, err)
	}
	split := Split{Key: "service.version"}
	a := analyze(t, strings.NewReader(capture.String()), func(cfg *offline.Config) {
		cfg.Files.Relabel = &tracefile.Relabel{Key: split.Key, Resource: split.Relabel}
	})
	pairs, err := split.Pairs(a.Report, a.From, a.To, 10*time.Second)
	require.NoError(t, err)
	c := Variants(pairs, gate)
	assert.Equal(t, Regression, *c.Verdict, c.Text())
	assert.Equal(t, "api with service.version=1.10.0", c.After.Label)
	assert.InDelta(t, 0.3, c.tier("api").Change.Mean, 0.06)
	causes := c.tier("api").Latency.Causes
	assert.Greater(t, causes.Work, 3*(math.Abs(causes.Traffic)+math.Abs(causes.Capacity)), c.Text())

	split.After = "1.9.0"
	pairs, err = split.Pairs(a.Report, a.From, a.To, 10*time.Second)
	require.NoError(t, err)
	assert.Equal(t, Pass, *Variants(pairs, gate).Verdict)

	split.After = "3"
	_, err = split.Pairs(a.Report, a.From, a.To, 10*time.Second)
	assert.ErrorContains(t, err, `api has "1.10.0", "1.9.0"`)
}

func TestWhichValueIsOlder(t *testing.T) {
	const step = 10 * time.Second
	later := workload.Epoch.Add(time.Minute)
	assert.Negative(t, olderFirst(variant{value: "v9", requests: 1}, variant{value: "v10", requests: 9}, step))
	assert.Negative(t, olderFirst(variant{value: "9f51aa8", from: workload.Epoch}, variant{value: "1234567", from: later}, step))
	assert.Negative(t, olderFirst(variant{value: "stable", requests: 9}, variant{value: "canary", requests: 1}, step))
	assert.Zero(t, olderFirst(variant{value: "blue", requests: 9}, variant{value: "green", requests: 8}, step))
}

func FuzzSavedReport(f *testing.F) {
	valid, err := json.Marshal(mmk(50, 0.01, 1, time.Hour).Report)
	require.NoError(f, err)
	f.Add(string(valid))
	f.Add(`{"start":"2026-01-05T10:00:00Z","end":"2026-01-05T10:01:00Z","tiers":[{"name":"db","rate":1,"entry_rate":1}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		r, err := ReadReport(strings.NewReader(text))
		if err != nil {
			return
		}
		if c, err := Runs(mmk(50, 0.01, 1, time.Hour), Run{Report: r}, gate); err == nil {
			_, err = json.Marshal(c)
			require.NoError(t, err)
			require.NotEmpty(t, c.Markdown())
		}
	})
}
