package intake

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/input/delivery"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/count"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/internal/testkit/spantest"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
)

// rig runs an intake on a wall clock of its own.
type rig struct {
	*Intake[span.ID]
	t           *testing.T
	now, ticked time.Time
	stamps      map[span.ID]stamp.Stamp
}

func newRig(t *testing.T, change func(*Config)) *rig {
	cfg := DefaultConfig()
	if change != nil {
		change(&cfg)
	}
	r := &rig{t: t, now: spantest.Epoch, ticked: spantest.Epoch, stamps: map[span.ID]stamp.Stamp{}}
	var err error
	r.Intake, err = New[span.ID](cfg)
	require.NoError(t, err)
	return r
}

// collect notes the stamps of the spans that have been released.
func (r *rig) collect() {
	for released := range r.Take() {
		if !released.Repeated {
			st, err := stamp.Decode(released.Stamp)
			require.NoError(r.t, err)
			r.stamps[released.Handle] = st
		}
	}
}

func (r *rig) Tick(now time.Time) {
	r.Intake.Tick(now)
	r.collect()
}

func (r *rig) Flush() {
	r.Intake.Flush()
	r.collect()
}

func noFloor(c *Config) { c.Keep.Floor = 0 }

func keepAll(c *Config) { c.Keep.Probability = 1 }

func (r *rig) wait(d time.Duration) {
	r.now = r.now.Add(d)
	for r.now.Sub(r.ticked) >= delivery.TickInterval {
		r.ticked = r.ticked.Add(delivery.TickInterval)
		r.Tick(r.ticked)
	}
}

// jump moves the clock with no ticks on the way.
func (r *rig) jump(d time.Duration) {
	r.now = r.now.Add(d)
	r.ticked = r.now
	r.Tick(r.now)
}

func (r *rig) send(batch ...spantest.Span) {
	for _, s := range batch {
		o := r.From(span.Process{Tier: s.Tier, Instance: s.Instance}, s.Trace, r.now)
		if r.Offer(&o, &s.Raw) == Kept {
			r.Hold(&o, &s.Raw, s.ID)
		}
	}
	r.EndBatch()
	r.collect()
}

// exports cuts spans into the batches that an SDK sends every five seconds.
func exports(spans []spantest.Span) (batches [][]spantest.Span) {
	for _, s := range spans {
		i := int(time.Duration(s.End-spantest.At(0)) / (5 * time.Second))
		for len(batches) <= i {
			batches = append(batches, nil)
		}
		batches[i] = append(batches[i], s)
	}
	return batches
}

// play sends a batch after each gap, and then waits for the idle flush.
func (r *rig) play(batches [][]spantest.Span, gap time.Duration) *rig {
	for _, b := range batches {
		r.wait(gap)
		r.send(b...)
	}
	r.wait(2*r.cfg.Idle + time.Second)
	return r
}

func (r *rig) onTime(spans []spantest.Span) *rig { return r.play(exports(spans), 5*time.Second) }

func visit(id span.ID, start, end time.Duration) spantest.Span {
	return spantest.Span{Tier: "web", Instance: "web-0", Raw: span.Raw{
		Trace: spantest.TraceID(rand.New(rand.NewPCG(uint64(id), 0))), ID: id, Kind: span.Server, Start: spantest.At(start), End: spantest.At(end),
	}}
}

func TestReplayGivesTheSameStamps(t *testing.T) {
	// An hour that is quiet enough for the floors to rise.
	spans := spantest.Shop(1, 2, 0.2, time.Hour)
	want := newRig(t, nil).onTime(spans)
	require.Equal(t, Stats{Instances: 3}, want.Stats())
	require.Greater(t, len(want.stamps), len(spans)/10)

	for name, c := range map[string]struct {
		gap    time.Duration
		change func(*Config)
	}{
		"at once":               {0, nil},
		"a minute in a second":  {time.Second / 12, nil},
		"through small buffers": {0, func(c *Config) { c.MaxBuffered, c.MaxHeld = 2000, 500 }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.change)
			r.jump(24 * time.Hour)
			r.play(exports(spans), c.gap)
			assert.Zero(t, r.Stats().Stats)
			assert.Equal(t, c.change != nil, r.Stats().EarlySweeps > 0)
			assertSameStamps(t, want, r)
		})
	}
}

func assertSameStamps(t *testing.T, want, got *rig) {
	t.Helper()
	require.NotEmpty(t, want.stamps)
	require.Len(t, got.stamps, len(want.stamps))
	for id, st := range want.stamps {
		other := got.stamps[id]
		// Which stamp carries these depends on when the instances are swept.
		st.Totals, st.Excerpts, other.Totals, other.Excerpts = nil, nil, nil, nil
		if stamp.Encode(&st) != stamp.Encode(&other) {
			require.Equal(t, st, other)
		}
	}
}

func TestBatchesMayOvertakeEachOther(t *testing.T) {
	spans := spantest.Shop(2, 50, 0.75, 2*time.Minute)
	batches := exports(spans)
	for group := range slices.Chunk(batches, 4) {
		slices.Reverse(group)
	}
	r := newRig(t, noFloor)
	r.jump(time.Hour)
	assertSameStamps(t, newRig(t, noFloor).onTime(spans), r.play(batches, 400*time.Millisecond))
}

func TestInstanceThatLeavesDuringAReplayHoldsNothingBack(t *testing.T) {
	spans := slices.DeleteFunc(spantest.Shop(3, 5, 0.5, 20*time.Minute), func(s spantest.Span) bool {
		return s.Instance == "app-1" && s.End > spantest.At(time.Minute)
	})
	r := newRig(t, func(c *Config) { c.MaxBuffered = 1500 })
	r.jump(time.Hour)
	for _, b := range exports(spans) {
		r.wait(time.Millisecond)
		r.send(b...)
	}
	r.Flush()
	assert.Zero(t, r.Stats().Stats)
	assertSameStamps(t, newRig(t, nil).onTime(spans), r)
}

func TestLatenessFollowsAGrowingQueue(t *testing.T) {
	spans := spantest.Shop(4, 20, 1.5, time.Minute)
	last := spans[len(spans)-1]
	require.Greater(t, time.Duration(last.End-last.Start), 20*time.Second)
	assert.Equal(t, Stats{Instances: 3}, newRig(t, nil).onTime(spans).Stats())
	assert.Positive(t, newRig(t, func(c *Config) { c.MaxLateness = 0 }).onTime(spans).Stats().Late)
}

func TestSpansAreReleasedWhileTrafficFlows(t *testing.T) {
	r := newRig(t, keepAll)
	for _, b := range exports(spantest.Shop(5, 20, 0.5, time.Minute)) {
		r.wait(5 * time.Second)
		assert.Less(t, r.Stats().Held, 4*20*7, "seven seconds' worth")
		r.send(b...)
	}
}

func TestFloorKeepsEnoughOfAQuietTier(t *testing.T) {
	spans := spantest.Shop(6, 2, 0.2, 20*time.Minute)
	perMinute := func(r *rig) float64 { return float64(len(r.onTime(spans).stamps)) / 4 / 20 }
	assert.InDelta(t, 30, perMinute(newRig(t, nil)), 12)
	assert.InDelta(t, 1.2, perMinute(newRig(t, noFloor)), 1)
}

func TestSpanFromTheFutureIsSetAside(t *testing.T) {
	spans := spantest.Shop(7, 50, 0.75, time.Minute)
	want := newRig(t, noFloor).onTime(spans)
	const year = 365 * 24 * time.Hour
	for name, c := range map[string]struct {
		ahead, age time.Duration
		batch      int
	}{
		"next year":                {year, 0, 4},
		"next year, and first":     {year, 0, 0},
		"in ten minutes":           {10 * time.Minute, 0, 4},
		"next year in an old file": {year, 2 * year, 4},
	} {
		t.Run(name, func(t *testing.T) {
			batches := exports(spans)
			batches[c.batch] = slices.Insert(batches[c.batch], 0, visit(1, c.ahead, c.ahead+time.Second))
			r := newRig(t, noFloor)
			r.jump(c.age)
			assert.Equal(t, Stats{Future: 1, Instances: 3}, r.play(batches, 5*time.Second).Stats())
			assertSameStamps(t, want, r)
		})
	}
}

func TestOldSpansDoNotSwellLiveCounts(t *testing.T) {
	spans := spantest.Shop(8, 50, 0.75, time.Minute)
	batches := exports(spans)
	for _, s := range spantest.Shop(9, 50, 0.75, 10*time.Second) {
		s.Start, s.End = s.Start-int64(24*time.Hour), s.End-int64(24*time.Hour)
		batches[6] = append(batches[6], s)
	}
	r := newRig(t, noFloor).play(batches, 5*time.Second)
	assert.Equal(t, count.Stats{Stale: uint64(len(batches[6]) - len(exports(spans)[6]))}, r.Stats().Stats)
	var wantCount, gotCount uint64
	for id, want := range newRig(t, noFloor).onTime(spans).stamps {
		got := r.stamps[id]
		// Totals are cut wherever the slowest instance has got to, so only their sums agree.
		wantCount, gotCount = wantCount+takeCount(&want), gotCount+takeCount(&got)
		require.Equal(t, want, got)
	}
	// The last totals may leave out one export more or less. The old spans would add two.
	assert.InDelta(t, wantCount, gotCount, float64(len(exports(spans)[6])))
}

// takeCount removes a stamp's totals, and returns the number of requests in them.
func takeCount(st *stamp.Stamp) (count uint64) {
	if st.Totals != nil {
		for _, class := range st.Totals.Classes {
			count += class.Count
		}
	}
	st.Totals = nil
	return count
}

func TestClockOffsetChangesNoCount(t *testing.T) {
	spans := spantest.Shop(10, 50, 0.75, time.Minute)
	want := newRig(t, noFloor).onTime(spans)
	for _, offset := range []time.Duration{-50 * time.Millisecond, 50 * time.Millisecond} {
		skewed := slices.Clone(spans)
		for i := range skewed {
			if s := &skewed[i]; s.Tier == "web" {
				s.Start, s.End = s.Start+int64(offset), s.End+int64(offset)
			}
		}
		got := newRig(t, noFloor).onTime(skewed)
		for id, st := range want.stamps {
			require.Equal(t, st.InFlight, got.stamps[id].InFlight)
			require.Equal(t, st.Reading.InFlight, got.stamps[id].Reading.InFlight)
		}
	}
}

func TestRootFiftySecondsAfterItsChildren(t *testing.T) {
	spans := spantest.Shop(11, 2, 0.2, 3*time.Minute)
	const roots = 200
	for i := range span.ID(roots) {
		root, child := visit(1+i, 70*time.Second, 121*time.Second), visit(1001+i, 70*time.Second+1, 71*time.Second)
		child.Trace, child.Parent, child.Kind = root.Trace, root.ID, span.Client
		spans = append(spans, root, child)
	}
	r, kept := newRig(t, nil).onTime(spans), 0
	for i := range span.ID(roots) {
		root, child := r.stamps[1+i], r.stamps[1001+i]
		require.Equal(t, child.Probability, root.Probability)
		if root.Probability > 0 {
			kept++
			assert.True(t, root.Role == stamp.Visit && root.Late)
		}
	}
	assert.Greater(t, kept, roots/10)
	assert.EqualValues(t, roots, r.Stats().Late)
}

func TestHugeTraceWithoutItsRootAndAStream(t *testing.T) {
	const children = 20_000
	spans := []spantest.Span{visit(1, -time.Hour, time.Second)}
	for i := range children {
		s := visit(2, time.Duration(i)*time.Millisecond, time.Duration(i+3)*time.Millisecond)
		s.ID, s.Parent, s.Kind, s.Peer = span.ID(10+i), 2, span.Client, "db"
		spans = append(spans, s)
	}
	r := newRig(t, keepAll).onTime(spans)
	assert.Equal(t, Stats{Stats: count.Stats{Streams: 1}, Instances: 1}, r.Stats())
	assert.Len(t, r.stamps, 1+children)
	assert.Equal(t, stamp.Stream, r.stamps[1].Role)
}

func TestFullBuffersDropNothing(t *testing.T) {
	spans := spantest.Shop(12, 100, 0.9, 20*time.Second)
	r := newRig(t, func(c *Config) { c.Keep.Probability, c.MaxBuffered, c.MaxHeld = 0.2, 60, 20 })
	r.jump(time.Minute)
	for _, s := range spans {
		r.send(s)
		if st := r.Stats(); st.Buffered > 60 || st.Held > 20 {
			t.Fatalf("past the limits: %+v", st)
		}
	}
	r.Flush()
	assert.Positive(t, r.Stats().Late)
	want := newRig(t, func(c *Config) { c.Keep.Probability = 0.2 }).onTime(spans)
	assert.Len(t, r.stamps, len(want.stamps), "long traces are kept like short ones")
}

func TestSilentInstanceIsFlushedAndThenForgotten(t *testing.T) {
	r := newRig(t, keepAll)
	r.send(visit(1, -time.Second, 0))
	r.wait(r.cfg.Idle - time.Second)
	assert.Equal(t, Stats{Buffered: 1, Held: 1, Instances: 1}, r.Stats())
	r.wait(time.Second)
	assert.Equal(t, Stats{Instances: 1}, r.Stats())
	r.wait(r.cfg.Count.Expiry)
	assert.Equal(t, Stats{}, r.Stats())
}

func TestHeapLevelsOffAsNamesComeAndGo(t *testing.T) {
	const names, perMinute = 100_000, 400
	r := newRig(t, func(c *Config) { c.Count.MaxQueues = 200 })
	var heap []int64
	call := visit(1, 0, 0)
	call.Kind = span.Client
	for i := range names {
		if i%perMinute == 0 {
			r.jump(time.Minute)
			r.EndBatch()
			clear(r.stamps)
		}
		// Half come from new pods, and half from one that stays.
		s := call
		if s.ID, s.Peer, s.Start, s.End = span.ID(i+1), fmt.Sprint("peer-", i), r.now.UnixNano()-1e6, r.now.UnixNano(); i%2 == 1 {
			s.Instance = fmt.Sprint("pod-", i)
		}
		r.send(s)
		if (i+1)%(names/2) == 0 {
			heap = append(heap, testtool.LiveHeap())
		}
	}
	assert.Less(t, heap[1], heap[0]+1<<20)
	assert.LessOrEqual(t, r.Stats().Instances, 200)
	assert.Positive(t, r.Stats().Pooled)
	assert.Zero(t, r.Stats().Overflow, "names past the limit are counted together")
}
