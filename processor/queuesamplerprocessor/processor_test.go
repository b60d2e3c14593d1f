package queuesamplerprocessor

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/consumer/consumererror"
	"go.opentelemetry.io/collector/consumer/consumertest"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/queuescope/queuescope/internal/input/otlpspan"
	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
	"github.com/queuescope/queuescope/internal/testkit/spantest"
)

// rig is a running processor with what lies behind it.
type rig struct {
	*sampler
	t       *testing.T
	sink    consumertest.TracesSink
	metrics *componenttest.Telemetry
	logs    *observer.ObservedLogs
	// gate, if set, is asked before each delivery.
	gate func(context.Context) error
}

// run calls test on a fake clock, which stands an hour after the spans' times.
func run(t *testing.T, change func(*Config), test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(spantest.Epoch.Add(time.Hour)))
		cfg := createDefaultConfig().(*Config)
		if change != nil {
			change(cfg)
		}
		r := &rig{t: t, metrics: componenttest.NewTelemetry()}
		set := r.metrics.NewTelemetrySettings()
		core, logs := observer.New(zap.WarnLevel)
		set.Logger, r.logs = zap.New(core), logs
		next, err := consumer.NewTraces(func(ctx context.Context, td ptrace.Traces) error {
			if r.gate != nil {
				if err := r.gate(ctx); err != nil {
					return err
				}
			}
			return r.sink.ConsumeTraces(ctx, td)
		})
		require.NoError(t, err)
		r.sampler, err = newSampler(set, cfg, next)
		require.NoError(t, err)
		require.NoError(t, r.Start(t.Context(), componenttest.NewNopHost()))
		defer r.close()
		test(t, r)
	})
}

func keepAll(c *Config) { c.SamplingPercentage = 100 }

func (r *rig) close() { require.NoError(r.t, r.Shutdown(context.Background())) }

func (r *rig) send(spans ...spantest.Span) {
	for chunk := range slices.Chunk(spans, 500) {
		td := spantest.Batch(chunk...)
		if !r.Capabilities().MutatesData {
			td.MarkReadOnly()
		}
		assert.NoError(r.t, r.ConsumeTraces(context.Background(), td))
	}
}

func (r *rig) stamped() (spans []span.Span) {
	for _, td := range r.sink.AllTraces() {
		require.NoError(r.t, otlpspan.Stamped(td, &r.cfg.Naming, func(s span.Span) { spans = append(spans, s) }).Err)
	}
	return spans
}

// reasons returns one of the processor's counters by its reason attribute.
func (r *rig) reasons(name string) map[string]int {
	m, err := r.metrics.GetMetric("otelcol_processor_queue_sampler_" + name)
	require.NoError(r.t, err)
	counts := map[string]int{}
	for _, p := range m.Data.(metricdata.Sum[int64]).DataPoints {
		reason, _ := p.Attributes.Value("reason")
		counts[reason.AsString()] = int(p.Value)
	}
	return counts
}

// totals adds up the readings of a tier's visits, or of the calls to a peer.
func totals(spans []span.Span, name string) (arrivals int, adjusted float64, inFlight time.Duration) {
	for _, s := range spans {
		if r := s.Stamp.Reading; s.Stamp.Peer == name || s.Stamp.Role == stamp.Visit && s.Tier == name {
			arrivals, adjusted = arrivals+int(r.Arrivals), adjusted+r.Adjusted
			for i, t := range r.InFlight.Time {
				inFlight += t * time.Duration(r.InFlight.First+i)
			}
		}
	}
	return arrivals, adjusted, inFlight
}

func few() []spantest.Span { return spantest.Shop(1, 20, 0.5, 2*time.Second) }

func TestKeepsWholeTracesThatTellOfAllRequests(t *testing.T) {
	spans := spantest.Shop(1, 100, 0.75, time.Minute)
	run(t, nil, func(t *testing.T, r *rig) {
		r.send(spans...)
		time.Sleep(15 * time.Second)
		kept, byTrace := r.stamped(), map[span.TraceID]int{}
		assert.InDelta(t, len(spans)/100, len(kept), 100)
		var lastQuery int64
		for _, s := range kept {
			if byTrace[s.Trace]++; s.Stamp.Peer == "db" {
				lastQuery = max(lastQuery, s.End)
			}
		}
		for _, n := range byTrace {
			require.Equal(t, 4, n)
		}
		spantest.Each(r.sink.AllTraces()[0], func(s ptrace.Span) { require.Equal(t, "ot=th:fd70a", s.TraceState().AsRaw()) })

		var queries int
		var busy time.Duration
		for _, s := range spans {
			if s.Peer == "db" && s.Start < lastQuery {
				queries, busy = queries+1, busy+time.Duration(min(s.End, lastQuery)-s.Start)
			}
		}
		arrivals, _, inFlight := totals(kept, "db")
		assert.Equal(t, queries, arrivals)
		assert.Equal(t, busy, inFlight)
		assert.Equal(t, map[string]int{"sampled": len(kept), "not_sampled": len(spans) - len(kept)}, r.reasons("spans"))
		assert.Zero(t, r.logs.Len())
	})
}

func TestForwardedSpansKeepAllElse(t *testing.T) {
	run(t, keepAll, func(t *testing.T, r *rig) {
		want := ptrace.NewTraces()
		for i, s := range few()[:3] {
			s.Tier, s.Instance = `<script>a"b\c 注文`, "0"
			td := spantest.Batch(s)
			rs := td.ResourceSpans().At(0)
			rs.SetSchemaUrl("schema")
			rs.Resource().Attributes().PutInt("process.pid", int64(i))
			rs.ScopeSpans().At(0).Scope().SetName("library")
			spantest.Each(td, func(s ptrace.Span) { s.Events().AppendEmpty().SetName("event") })
			require.NoError(t, r.ConsumeTraces(t.Context(), td))
			rs.CopyTo(want.ResourceSpans().AppendEmpty())
		}
		r.close()
		got := r.sink.AllTraces()[0]
		spantest.Each(got, func(s ptrace.Span) {
			require.True(t, s.Attributes().Remove(stamp.Attribute))
			s.TraceState().FromRaw("")
		})
		assert.ElementsMatch(t, resources(t, want), resources(t, got))
	})
}

func resources(t *testing.T, td ptrace.Traces) (texts []string) {
	for _, rs := range td.ResourceSpans().All() {
		one := ptrace.NewTraces()
		rs.CopyTo(one.ResourceSpans().AppendEmpty())
		text, err := new(ptrace.JSONMarshaler).MarshalTraces(one)
		require.NoError(t, err)
		texts = append(texts, string(text))
	}
	return texts
}

func TestUpstreamSamplingShowsInTheReadings(t *testing.T) {
	run(t, func(c *Config) { c.SamplingPercentage, c.UpstreamSamplingPercentage = 100, 10 }, func(t *testing.T, r *rig) {
		r.send(few()...)
		r.close()
		arrivals, adjusted, _ := totals(r.stamped(), "web")
		assert.Equal(t, len(few())/4, arrivals)
		assert.InEpsilon(t, 10*arrivals, adjusted, 1e-6)
		assert.InEpsilon(t, 0.1, r.stamped()[0].Stamp.Probability, 1e-3)
	})
}

func TestEachSamplerIsItsOwnSource(t *testing.T) {
	sources := map[uint64]bool{}
	for range 2 {
		run(t, keepAll, func(_ *testing.T, r *rig) {
			r.send(few()...)
			r.close()
			for _, s := range r.stamped() {
				sources[s.Stamp.Source] = true
			}
		})
	}
	assert.Len(t, sources, 2, "so the engine can tell that each saw only part of a queue")
}

func TestStampedSpansAreLeftAsTheyAre(t *testing.T) {
	for _, passThrough := range []bool{false, true} {
		run(t, func(c *Config) { c.PassThrough = passThrough }, func(t *testing.T, r *rig) {
			td := spantest.Batch(few()...)
			spantest.Each(td, func(s ptrace.Span) { s.Attributes().PutStr(stamp.Attribute, "3:of a later release") })
			want := resources(t, td)
			require.NoError(t, r.ConsumeTraces(t.Context(), td))
			time.Sleep(time.Second)
			synctest.Wait()
			assert.Equal(t, want, resources(t, r.sink.AllTraces()[0]))
		})
	}
}

func TestRetriedBatchIsCountedOnce(t *testing.T) {
	run(t, keepAll, func(t *testing.T, r *rig) {
		spans := few()
		r.send(spans...)
		r.send(spans[:10]...) // cut differently, so only the spans' ids tell
		time.Sleep(time.Minute)
		r.send(spans...)
		r.close()
		arrivals, _, _ := totals(r.stamped(), "web")
		assert.Equal(t, len(spans)/4, arrivals)
		assert.Equal(t, map[string]int{"sampled": len(spans), "repeat": len(spans) + 10}, r.reasons("spans"))
	})
}

func TestPassThroughForwardsEachSpanOnceDespiteARetry(t *testing.T) {
	run(t, func(c *Config) { c.PassThrough, c.SamplingPercentage = true, 25 }, func(t *testing.T, r *rig) {
		spans, full := few(), errors.New("queue is full")
		r.gate = func(context.Context) error { return full }
		require.ErrorIs(t, r.ConsumeTraces(t.Context(), spantest.Batch(spans...)), full)
		r.gate = nil
		r.send(spans...)
		r.close()
		ids := map[pcommon.SpanID]bool{}
		for _, td := range r.sink.AllTraces() {
			spantest.Each(td, func(s ptrace.Span) {
				ids[s.SpanID()] = true
				require.Empty(t, s.TraceState().AsRaw())
			})
		}
		assert.Len(t, ids, len(spans))
		assert.Equal(t, len(spans), r.sink.SpanCount())
		kept := len(r.stamped())
		assert.Equal(t, map[string]int{"sampled": kept, "pass_through": len(spans) - kept}, r.reasons("spans"))
	})
}

func TestImpossibleTimesAreCountedAndNamed(t *testing.T) {
	run(t, keepAll, func(t *testing.T, r *rig) {
		spans := few()
		spans[0].Start = 0
		spans[1].Start, spans[1].End = spans[1].End, spans[1].Start
		spans[2].End = spantest.At(365 * 24 * time.Hour)
		spans[3].End = spans[3].Start
		r.send(spans...)
		r.close()
		assert.Equal(t, map[string]int{"no_time": 1, "ends_before_start": 1, "future": 1}, r.reasons("uncounted_spans"))
		assert.Equal(t, map[string]int{"sampled": len(spans) - 3, "uncountable": 3}, r.reasons("spans"))
		assert.Len(t, r.stamped(), len(spans)-3)
		assert.Equal(t, 3, r.logs.Len())
	})
}

func TestRefusedSpansAreRetriedOrCounted(t *testing.T) {
	busy := errors.New("busy")
	for _, c := range []struct {
		err      error
		refusals int
		reason   string
	}{{busy, 2, "sampled"}, {busy, maxAttempts, "undelivered"}, {consumererror.NewPermanent(busy), 1, "undelivered"}} {
		run(t, keepAll, func(t *testing.T, r *rig) {
			r.gate = func(context.Context) error {
				if c.refusals--; c.refusals >= 0 {
					return c.err
				}
				return nil
			}
			r.send(few()[0])
			time.Sleep(time.Minute)
			assert.Equal(t, map[string]int{c.reason: 1}, r.reasons("spans"))
		})
	}
}

func TestShutdownForwardsHeldSpans(t *testing.T) {
	run(t, keepAll, func(t *testing.T, r *rig) {
		r.send(few()...)
		assert.Zero(t, r.sink.SpanCount())
		r.close()
		assert.Len(t, r.stamped(), len(few()))
		assert.ErrorIs(t, r.ConsumeTraces(t.Context(), spantest.Batch(few()[0])), errStopped)
	})
}

func TestShutdownMeetsItsDeadline(t *testing.T) {
	for _, wait := range []time.Duration{0, time.Minute} {
		run(t, keepAll, func(t *testing.T, r *rig) {
			r.gate = func(ctx context.Context) error {
				<-ctx.Done()
				return ctx.Err()
			}
			r.send(few()...)
			time.Sleep(wait)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			began := time.Now()
			assert.ErrorContains(t, r.Shutdown(ctx), "kept spans were not delivered")
			assert.Equal(t, time.Second, time.Since(began))
			assert.Equal(t, map[string]int{"undelivered": len(few())}, r.reasons("spans"))
		})
	}
}

func TestSlowPipelineHoldsSendersBack(t *testing.T) {
	spans := spantest.Shop(2, 100, 0.5, 30*time.Second)
	run(t, func(c *Config) { c.SamplingPercentage, c.MaxHeldSpans = 100, 100 }, func(t *testing.T, r *rig) {
		open := make(chan struct{})
		r.gate = func(context.Context) error {
			<-open
			return nil
		}
		var senders sync.WaitGroup
		for half := range slices.Chunk(spans, len(spans)/2) {
			senders.Go(func() { r.send(half...) })
		}
		time.Sleep(time.Second)
		synctest.Wait()
		assert.Less(t, r.outbox.len(), len(spans)*9/10)
		close(open)
		senders.Wait()
		r.close()
		assert.Equal(t, len(spans), r.sink.SpanCount())
	})
}

func TestUnsampledSpansAllocateNothing(t *testing.T) {
	const lap = 5 * time.Second
	cfg := createDefaultConfig().(*Config)
	cfg.SamplingPercentage, cfg.MinTracesPerMinute = 1e-6, 0
	p, err := newSampler(componenttest.NewNopTelemetrySettings(), cfg, consumertest.NewNop())
	require.NoError(t, err)
	td, now := spantest.Batch(spantest.Shop(1, 100, 0.75, lap)...), spantest.Epoch
	// Ticks are included, since it is they that count the spans.
	batch := func() {
		spantest.Renew(td, lap)
		now = now.Add(lap)
		err = errors.Join(err, p.consume(context.Background(), td, now))
		p.intake.Tick(now)
	}
	// With no kept span to report them, the totals' buckets reach their bound in under four minutes.
	for range 4 * time.Minute / lap {
		batch()
	}
	assert.Zero(t, testing.AllocsPerRun(20, batch), "allocations in a batch of %d spans", td.SpanCount())
	require.NoError(t, err)
	assert.Less(t, p.intake.Stats().Buffered, 3*td.SpanCount())
}
