package silence

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

func TestOnlyRequestsThatWouldHaveBeenKeptCanBeMissed(t *testing.T) {
	call := func(randomness byte) *span.Span {
		return &span.Span{Trace: span.TraceID{9: randomness}, Parent: 1, Start: 2, End: 3, Stamp: stamp.Stamp{Role: stamp.Call, Probability: 0.5}}
	}
	a := activity{LastEnd: 1, probability: 0.01}
	a.observeChild(call(0xc0))
	assert.Zero(t, a.Evidence.Unfinished, "a call that was kept for its quiet callee")
	a.observeChild(call(0xff))
	assert.Equal(t, 1, a.Evidence.Unfinished)
}

func TestAPauseDoesNotEraseARecentStall(t *testing.T) {
	a := activity{Regular: true, LastEnd: int64(time.Minute), TraceRate: 1, UsualDuration: 40 * time.Millisecond}
	visit := func(start, end time.Duration) {
		a.observeVisit(&span.Span{Start: int64(start), End: int64(end)}, end-start, int64(end), time.Minute)
	}
	visit(61*time.Second, 105*time.Second)
	assert.Equal(t, report.SilenceStall, a.Pause.Kind)
	visit(130*time.Second, 130*time.Second+a.UsualDuration)
	assert.Equal(t, report.SilenceStall, a.Pause.Kind)
	visit(200*time.Second, 200*time.Second+a.UsualDuration)
	assert.Empty(t, a.Pause.Kind)
}

func TestASilenceJustAfterAStallIsPartOfIt(t *testing.T) {
	w := New(Config{Window: time.Minute, Keep: time.Hour, MaxTiers: 1})
	a := w.activityOf("db")
	*a = activity{Regular: true, LastEnd: int64(time.Minute), TraceRate: 1, UsualDuration: 40 * time.Millisecond, Figures: &report.Tier{Name: "db"}}
	const resumed = 105 * time.Second
	w.Observe(&span.Span{Tier: "db", Start: int64(61 * time.Second), End: int64(resumed), Stamp: stamp.Stamp{Role: stamp.Visit}}, int64(resumed))
	after := func(lull time.Duration) Finding {
		return w.Findings(&report.Window{End: time.Unix(0, int64(resumed))}, int64(resumed+lull))["db"]
	}
	// The backlog's last request was a quick one, so the watch does not wait for a long one.
	a.LastDuration = a.UsualDuration
	assert.Equal(t, Finding{Kind: report.SilenceStall}, after(10*time.Second))
	assert.Equal(t, Finding{Kind: report.SilenceStall, Silent: true}, after(40*time.Second))
	assert.Equal(t, Finding{Kind: report.SilenceStopped, Silent: true}, after(70*time.Second))
}
