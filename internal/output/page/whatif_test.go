package page

import (
	"io"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/output/report"
)

func changes(o whatIfTable) []string {
	var labels []string
	for _, r := range o.Rows {
		labels = append(labels, r.Change)
	}
	return labels
}

func TestCapacityIsOfferedOnlyWhereALimitIsKnown(t *testing.T) {
	r := report.Report{Window: window(epoch, report.Bottleneck{}, queue("pool", 100, 40, 0.2), unsplit("db", 100, 0.01, "pool"))}
	assert.Equal(t, []string{"As it is", "45 workers", "50 workers", "80 workers", "2 instances", "20% less work", "50% less work"},
		changes(answerWhatIf(r, time.Time{}, "pool")))

	db := answerWhatIf(r, time.Time{}, "db")
	assert.Equal(t, []string{"As it is", "20% less work", "50% less work"}, changes(db))
	assert.Nil(t, db.Rows[0].Cells[0].Wait)
	assert.Contains(t, db.Notes[0], "db: wait could not be told from work")
}

func TestOutlookIsFittedToTheWindowAskedFor(t *testing.T) {
	r := shop(40)
	for window, utilization := range map[int]float64{5: 0.5, 25: 0.9} {
		o := answerWhatIf(r, r.Windows[window].End, "<script>")
		assert.InDelta(t, utilization, *o.Rows[0].Cells[0].Utilization, 1e-9)
	}
}

func TestQuestionsWithoutAnAnswerSayWhy(t *testing.T) {
	for query, want := range map[string]string{
		"tier=gone":                         "gone had no requests",
		"tier=web&end=2001-01-01T00:00:00Z": "no longer remembers this window",
		"tier=web&end=noon":                 `end: parsing time "noon"`,
	} {
		assert.Contains(t, request(shop(2), http.MethodGet, "/whatif.json?"+query).Body.String(), want)
	}
	assert.Contains(t, request(report.Report{}, http.MethodGet, "/whatif.json").Body.String(), "no requests entered")
}

func TestFileSavesTheOutlooksThatMatterFirst(t *testing.T) {
	r := shop(40)
	saved := savedWhatIfs(r, newView(r))
	require.Len(t, saved, maxSavedWork/len(r.Tiers))
	assert.Equal(t, answerWhatIf(r, time.Time{}, "<script>"), saved[0])
	assert.Equal(t, answerWhatIf(r, r.Windows[25].End, "<script>"), saved[1], "the incident's worst window")
	assert.Equal(t, r.End, saved[1+len(r.Tiers)].End, "after the whole period's tiers comes the latest window")
}

func BenchmarkWrite(b *testing.B) {
	for _, tiers := range []int{3, 60, 500} {
		r := sprawl(tiers, 360)
		b.Run(strconv.Itoa(tiers), func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, Write(io.Discard, r))
			}
		})
	}
}
