package live

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/queuescope/queuescope/internal/inference/window"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// tally is an engine that only counts. A flush gives a window up to its last span.
type tally struct {
	spans    int
	last     int64
	restored string
	// busy, if not nil, blocks Add until it is closed.
	busy chan struct{}
}

func (e *tally) Add(s span.Span) {
	if e.busy != nil {
		<-e.busy
	}
	e.spans, e.last = e.spans+1, max(e.last, s.End)
}
func (*tally) Advance(int64) []report.Window       { return nil }
func (e *tally) Flush() []report.Window            { return []report.Window{{End: time.Unix(0, e.last)}} }
func (*tally) Report(_, _ time.Time) report.Report { return report.Report{} }
func (*tally) Dropped() map[string]uint64          { return nil }
func (*tally) Failures() []window.Failure          { return nil }
func (*tally) SetTime(time.Time)                   {}
func (*tally) Revise() (report.Window, bool)       { return report.Window{}, false }

// Checkpoint writes a word for each span.
func (e *tally) Checkpoint(w io.Writer) error {
	_, err := io.WriteString(w, strings.Repeat("learned", e.spans))
	return err
}

func (e *tally) Restore(r io.Reader) error {
	state, err := io.ReadAll(r)
	e.restored = string(state)
	return err
}

// stored is the contents of a store.
type stored map[string][]byte

// golden returns the store that a version wrote for one span.
func golden(t testing.TB, version int) stored {
	data, err := os.ReadFile(fmt.Sprintf("testdata/checkpoint-v%d.bin", version))
	require.NoError(t, err)
	if version == 1 {
		return stored{"checkpoint": data}
	}
	return stored{"checkpoint": data, "checkpoint.1.0": []byte("learned")}
}

// bench is a loop with its sink and store.
type bench struct {
	*Loop
	busy chan struct{}
	logs *observer.ObservedLogs

	mu      sync.Mutex
	engines []*tally
	dropped map[string]uint64
	stored  stored
	failure error
}

func newBench(t *testing.T, saved stored) *bench {
	b := &bench{dropped: map[string]uint64{}, stored: stored{}}
	maps.Copy(b.stored, saved)
	core, logs := observer.New(zap.WarnLevel)
	b.logs = logs
	b.Loop = New(testConfig(), b, zap.New(core))
	b.newEngine = func() Engine {
		b.engines = append(b.engines, &tally{busy: b.busy})
		return b.engines[len(b.engines)-1]
	}
	b.Start(t.Context(), b)
	return b
}

func (*bench) Show(context.Context, *report.Window)                      {}
func (*bench) Failed(context.Context, window.Failure)                    {}
func (*bench) Closed(context.Context, int, time.Duration, time.Duration) {}
func (b *bench) Dropped(_ context.Context, reason string, n uint64)      { b.dropped[reason] += n }
func (b *bench) Get(_ context.Context, key string) ([]byte, error)       { return b.stored[key], nil }

func (b *bench) Set(_ context.Context, key string, value []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failure != nil && key == "checkpoint" {
		return b.failure
	}
	b.stored[key] = value
	return nil
}

func (b *bench) Delete(_ context.Context, key string) error {
	delete(b.stored, key)
	return nil
}

func endingAt(end time.Time, n int) []span.Span {
	return slices.Repeat([]span.Span{{End: end.UnixNano()}}, n)
}

func TestFullQueueHoldsSendersBackAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, nil)
		b.busy = make(chan struct{})
		batch := endingAt(time.Now(), b.cfg.QueueSize)
		require.NoError(t, b.Add(t.Context(), batch)) // The engine is stuck on this one,
		require.NoError(t, b.Add(t.Context(), batch)) // and this one fills the queue.

		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, b.Add(impatient, batch), context.DeadlineExceeded)
		require.ErrorIs(t, b.Stop(impatient), context.DeadlineExceeded, "a stuck engine must not outlast the deadline")

		close(b.busy)
		require.NoError(t, b.Stop(t.Context()))
		assert.Equal(t, 2*len(batch), b.engines[0].spans)
		assert.ErrorIs(t, b.Add(t.Context(), batch), ErrStopped)
	})
}

func TestPeriodsFarApartGetABoundedNumberOfEngines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, nil)
		for days := range 10 {
			require.NoError(t, b.Add(t.Context(), endingAt(time.Now().AddDate(0, 0, -days), 1)))
		}
		require.NoError(t, b.Stop(t.Context()))
		assert.Len(t, b.timelines, maxTimelines)
		assert.True(t, b.timelines.newest().live, "live traffic always finds room")
		assert.Equal(t, map[string]uint64{OutOfTime: 6}, b.dropped)
	})
}

func TestCheckpointHasItsStoredForm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, nil)
		require.NoError(t, b.Add(t.Context(), endingAt(time.Now(), 1)))
		require.NoError(t, b.Add(t.Context(), endingAt(time.Now().AddDate(0, 0, -1), 1)))
		require.NoError(t, b.Stop(t.Context()))
		assert.Equal(t, golden(t, checkpointVersion), b.stored, "the live timeline is saved, and not the replay")

		for version := 1; version <= checkpointVersion; version++ {
			b = newBench(t, golden(t, version))
			time.Sleep(time.Hour)
			require.NoError(t, b.Add(t.Context(), endingAt(time.Now(), 1)))
			require.NoError(t, b.Stop(t.Context()))
			require.Len(t, b.engines, 1)
			assert.Equal(t, "learned", b.engines[0].restored)
			assert.Equal(t, 1, b.engines[0].spans)
			assert.Len(t, b.stored, 2, "the old chunks are deleted")
		}
	})
}

func TestLargeCheckpointIsStoredInChunksAndOutlastsAFailedSave(t *testing.T) {
	const spans = 400_000
	run := func(saved stored, failure error) *bench {
		b := newBench(t, saved)
		b.failure = failure
		require.NoError(t, b.Add(t.Context(), endingAt(time.Now(), 1)))
		require.NoError(t, b.Stop(t.Context()))
		return b
	}
	first := run(nil, nil)
	first.engines[0].spans = spans
	require.NoError(t, first.write(t.Context(), first.timelines[0]))
	assert.Len(t, first.stored, 4)
	for _, value := range first.stored {
		assert.LessOrEqual(t, len(value), chunkSize)
	}
	second := run(first.stored, errors.New("disk full"))
	assert.Len(t, run(second.stored, nil).engines[0].restored, spans*len("learned"))
}

func TestAnyDamageToACheckpointGivesAWarningAndAColdStart(t *testing.T) {
	for version := 1; version <= checkpointVersion; version++ {
		for key, value := range golden(t, version) {
			for i := range value {
				flipped := slices.Clone(value)
				flipped[i] ^= 0x10
				for _, damaged := range [][]byte{flipped, value[:i]} {
					saved := golden(t, version)
					saved[key] = damaged
					b := newBench(t, saved)
					require.NoError(t, b.Stop(t.Context()))
					assert.Empty(t, b.timelines)
					assert.Equal(t, 1, b.logs.FilterMessageSnippet("starting cold").Len())
				}
			}
		}
	}
}

func TestFailedSaveIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, nil)
		fail := func(err error) {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.failure = err
		}
		fail(errors.New("disk full"))
		require.NoError(t, b.Add(t.Context(), endingAt(time.Now(), 1)))
		time.Sleep(90 * time.Second)
		assert.Equal(t, 1, b.logs.FilterMessageSnippet("Cannot save").Len())
		fail(nil)
		require.NoError(t, b.Stop(t.Context()))
		assert.Contains(t, b.stored, "checkpoint")
	})
}

func FuzzDecodeCheckpoint(f *testing.F) {
	f.Add(golden(f, 1)["checkpoint"])
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, state, err := decodeCheckpoint(data); err == nil {
			assert.LessOrEqual(t, int(h.Version), checkpointVersion)
			assert.Less(t, len(state), len(data))
		}
	})
}
