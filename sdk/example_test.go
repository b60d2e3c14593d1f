package sdk_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/queuescope/queuescope/sdk"
)

// A service counts three requests, and exports the one that its caller sampled.
func Example() {
	exporter := tracetest.NewInMemoryExporter() // in a service, an OTLP exporter
	provider, err := sdk.NewTracerProvider(exporter)
	if err != nil {
		log.Fatal(err)
	}
	defer provider.Shutdown(context.Background()) //nolint:errcheck // This exporter cannot fail.

	handler := otelhttp.NewHandler(http.NotFoundHandler(), "shop",
		otelhttp.WithTracerProvider(provider), otelhttp.WithPropagators(propagation.TraceContext{}))
	for _, traceparent := range []string{
		"00-11111111111111111111111111111111-1111111111111111-00",
		"00-22222222222222222222222222222222-2222222222222222-00",
		"00-ffffffffffffffffffffffffffffffff-3333333333333333-01",
	} {
		request := httptest.NewRequest(http.MethodGet, "/order", http.NoBody)
		request.Header.Set("traceparent", traceparent)
		handler.ServeHTTP(httptest.NewRecorder(), request)
	}

	if err := provider.ForceFlush(context.Background()); err != nil {
		log.Print(err)
	}
	for _, span := range exporter.GetSpans() {
		fmt.Println(span.SpanContext.TraceID(), "has", span.Attributes[len(span.Attributes)-1].Key)
	}
	// Output: ffffffffffffffffffffffffffffffff has queuescope.stamp
}
