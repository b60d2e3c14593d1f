package demo

import (
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/testkit/shop"
)

var started = time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)

// fakeRun runs a scenario on made-up windows, which come four seconds after their end.
type fakeRun struct {
	*scenario
	out     strings.Builder
	now     time.Duration
	changes []string
}

func rehearse(bold bool) *fakeRun {
	r, cfg := new(fakeRun), DefaultConfig()
	screen := &screen{out: &r.out, bold: bold}
	screen.introduce(&cfg, addresses{page: "127.0.0.1:8890", metrics: "127.0.0.1:8889"})
	r.scenario = newScenario(&cfg, r, screen, started)
	return r
}

func (r *fakeRun) Slow(tier string, factor float64) error {
	r.changes = append(r.changes, fmt.Sprint(r.now, " ", tier, " ", factor))
	return nil
}

// Truth has a wait that shows which period was asked for.
func (*fakeRun) Truth(from, to time.Time) []shop.Truth {
	return []shop.Truth{{
		Tier: shop.Tier{Name: "db", Workers: 2}, Requests: 200 * int(to.Sub(from).Seconds()),
		Wait: to.Sub(started) / 1000, Service: 5 * time.Millisecond,
	}}
}

func (r *fakeRun) play(t *testing.T, until time.Duration, db report.Tier, bottleneck *report.Bottleneck) string {
	db.Name = "db"
	for end := r.cfg.Step; end <= until; end += r.cfg.Step {
		r.now = end + 4*time.Second
		w := report.Window{Start: started.Add(end - r.cfg.Window), End: started.Add(end), Tiers: []report.Tier{db}, Bottleneck: bottleneck}
		// Every poll brings the earlier windows again.
		for range 2 {
			require.NoError(t, r.show(w, started.Add(r.now)))
		}
	}
	r.end()
	return r.out.String()
}

var (
	splitDB = report.Tier{
		Wait: &report.Estimate{Mean: 0.0123}, Service: &report.Estimate{Mean: 0.0045}, Workers: new(3),
		Inference: report.Inference{Samples: 21},
	}
	slowDB = &report.Bottleneck{
		Tier: "db", Mostly: new(report.Wait), Trigger: new(report.Slowdown), Diagnosis: strings.Repeat("db slowed down. ", 12),
	}
)

func TestStoryInjectsAndMendsAFault(t *testing.T) {
	r := rehearse(false)
	text := r.play(t, 2*time.Minute, splitDB, slowDB)
	assert.Equal(t, []string{"28s db 1.6", "44s db 1"}, r.changes)
	assert.True(t, r.over())
	assert.Regexp(t, `(?s)http://127.0.0.1:8890\n.*1\. Calm.*From 0:14 to 0:24, inferred from 21 traces of 2000:`+
		`.*2\. A fault\nAt 0:28.*From 0:30 to 0:40.*3\. Recovery\nAt 0:44.*From 0:46 to 0:56.*That is the tour.*queuescope analyze`, text)
	assert.Regexp(t, `db +12.3 ms +24.0 ms +4.5 ms +5.0 ms +3 +2\n`, text)
	assert.Equal(t, 1, strings.Count(text, "\n  0:24 "))
	assert.NotContains(t, text, "\n  0:26 ", "it ended before the fault was announced")
	assert.Regexp(t, `0:30 +21 +12.3 ms +30.0 ms  db, mostly wait, trigger: slowdown\n`, text)
	assert.Equal(t, 3, strings.Count(text, "inferred from"))
	assert.Equal(t, 2, strings.Count(text, "injecting no fault now"))
	assert.NotContains(t, text, "\x1b")
	for line := range strings.Lines(text) {
		assert.LessOrEqual(t, utf8.RuneCountInString(line), width+1, line)
	}
}

func TestATerminalGetsTheSameTextWithBold(t *testing.T) {
	bold := rehearse(true).play(t, time.Minute, splitDB, slowDB)
	assert.Contains(t, bold, "\x1b[1m2. A fault\x1b[0m")
	assert.Equal(t, rehearse(false).play(t, time.Minute, splitDB, slowDB), strings.NewReplacer("\x1b[1m", "", "\x1b[0m", "").Replace(bold))
}

func TestAShortDemoShowsWhatItHas(t *testing.T) {
	assert.Contains(t, rehearse(false).play(t, 0, splitDB, nil), "ended before its first findings")

	r := rehearse(false)
	text := r.play(t, 6*time.Second, report.Tier{Note: "Too few traces."}, nil)
	assert.Empty(t, r.changes)
	assert.Regexp(t, `From 0:00 to 0:06(?s:.*)db +\? +6.0 ms +\? +5.0 ms +\? +2\n\ndb: Too few traces.`, text)
}
