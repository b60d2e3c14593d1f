//go:build unix

package sdk_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/queuescope/queuescope/sdk"
)

// BenchmarkUnsampled sets the sdk beside the stock ratio sampler, with so small
// a share that no request is sampled. Its cpu-ns/op is the whole process's, so it
// includes the counting in the background and the garbage collector. The two take
// turns, so that a change in the machine's load falls on both.
func BenchmarkUnsampled(b *testing.B) {
	const percentage, turn = 1e-6, 100_000
	for _, c := range []struct {
		name    string
		request func(trace.TracerProvider) func()
	}{{"bare", bareRequest}, {"spans", spansRequest}, {"otelhttp", httpRequest}} {
		for _, mode := range []struct {
			name       string
			goroutines int
		}{{"serial", 1}, {"parallel", 64}} {
			b.Run(c.name+"/"+mode.name, func(b *testing.B) {
				stock := sdktrace.NewTracerProvider(
					sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.TraceIDRatioBased(percentage/100))),
					sdktrace.WithBatcher(tracetest.NewNoopExporter()))
				ours, err := sdk.NewTracerProvider(tracetest.NewNoopExporter(), sdk.WithSamplingPercentage(percentage), sdk.WithMinTracesPerMinute(0))
				require.NoError(b, err)
				var stockCPU, ourCPU time.Duration
				for left := b.N; left > 0; left -= turn {
					stockCPU += cpuOf(b, stock, c.request, min(left, turn), mode.goroutines)
					ourCPU += cpuOf(b, ours, c.request, min(left, turn), mode.goroutines)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(stockCPU)/float64(b.N), "stock-cpu-ns/op")
				b.ReportMetric(float64(ourCPU)/float64(b.N), "sdk-cpu-ns/op")
				b.ReportMetric(float64(ourCPU)/float64(stockCPU), "ratio")
				require.NoError(b, stock.Shutdown(b.Context()))
				require.NoError(b, ours.Shutdown(b.Context()))
			})
		}
	}
}

type flushingProvider interface {
	trace.TracerProvider
	ForceFlush(context.Context) error
}

// cpuOf returns the CPU time of n requests, up to the last of their counting.
func cpuOf(b *testing.B, provider flushingProvider, newRequest func(trace.TracerProvider) func(), n, goroutines int) time.Duration {
	before := cpuTime(b)
	done := make(chan struct{})
	for g := range goroutines {
		go func() {
			request := newRequest(provider)
			for i := g; i < n; i += goroutines {
				request()
			}
			done <- struct{}{}
		}()
	}
	for range goroutines {
		<-done
	}
	require.NoError(b, provider.ForceFlush(b.Context()))
	return cpuTime(b) - before
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// bareRequest is the least that a request can be: one span with nothing on it.
func bareRequest(provider trace.TracerProvider) func() {
	tracer := provider.Tracer("bench")
	return func() {
		_, server := tracer.Start(context.Background(), "GET /order", trace.WithSpanKind(trace.SpanKindServer))
		server.End()
	}
}

// spansRequest is a request traced by hand, with a step and a database call inside.
func spansRequest(provider trace.TracerProvider) func() {
	tracer := provider.Tracer("bench")
	return func() {
		ctx, server := tracer.Start(context.Background(), "GET /order", trace.WithSpanKind(trace.SpanKindServer),
			trace.WithAttributes(attribute.String("http.request.method", "GET"), attribute.String("http.route", "/order")))
		ctx, step := tracer.Start(ctx, "load order")
		_, call := tracer.Start(ctx, "SELECT orders", trace.WithSpanKind(trace.SpanKindClient),
			trace.WithAttributes(attribute.String("db.system.name", "postgresql"), attribute.String("server.address", "db")))
		call.End()
		step.End()
		server.SetAttributes(attribute.Int("http.response.status_code", http.StatusOK))
		server.End()
	}
}

// httpRequest passes through otelhttp's handler and transport, with no network and no work.
func httpRequest(provider trace.TracerProvider) func() {
	tracing := []otelhttp.Option{otelhttp.WithTracerProvider(provider), otelhttp.WithPropagators(propagation.TraceContext{})}
	transport := otelhttp.NewTransport(emptyReply{}, tracing...)
	outgoing := httptest.NewRequest(http.MethodGet, "http://db/query", http.NoBody)
	handler := otelhttp.NewHandler(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if response, err := transport.RoundTrip(outgoing.WithContext(r.Context())); err == nil {
			response.Body.Close()
		}
	}), "order", tracing...)
	incoming, reply := httptest.NewRequest(http.MethodGet, "/order", http.NoBody), httptest.NewRecorder()
	return func() { handler.ServeHTTP(reply, incoming) }
}

type emptyReply struct{}

func (emptyReply) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}
