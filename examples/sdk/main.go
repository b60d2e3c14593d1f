// Command sdk is a service that counts and samples its own requests. It has four
// workers, and sends 1% of its traces to the queuescope on localhost:4318, or to
// OTEL_EXPORTER_OTLP_ENDPOINT. README.md says how to run it.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/queuescope/queuescope/sdk"
)

func main() {
	address := flag.String("listen", "localhost:8080", "the address to serve on")
	rate := flag.Float64("rate", 150, "requests a second that the service sends to itself, or 0")
	flag.Parse()
	if err := run(*address, *rate); err != nil {
		log.Fatal(err)
	}
}

func run(address string, rate float64) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	endpoint := cmp.Or(os.Getenv("OTEL_EXPORTER_OTLP_ENDPOINT"), "http://localhost:4318")
	exporter, err := otlptracehttp.New(ctx, otlptracehttp.WithEndpointURL(endpoint+"/v1/traces"))
	if err != nil {
		return err
	}

	// This takes the place of sdktrace.NewTracerProvider. The rest is as in any service.
	provider, err := sdk.NewTracerProvider(exporter, sdk.WithProviderOptions(
		sdktrace.WithResource(resource.NewSchemaless(attribute.String("service.name", "orders")))))
	if err != nil {
		return err
	}
	otel.SetTracerProvider(provider)
	otel.SetTextMapPropagator(propagation.TraceContext{})

	server := &http.Server{Handler: otelhttp.NewHandler(orders(), "order"), ReadHeaderTimeout: 10 * time.Second}
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	fmt.Printf("Serving on http://%s, and sending traces to %s\n", listener.Addr(), endpoint)
	if rate > 0 {
		go load(ctx, "http://"+listener.Addr().String(), rate)
	}
	select {
	case err = <-served:
	case <-ctx.Done():
	}

	// The provider goes last, so that it exports the spans of the last requests.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return errors.Join(err, server.Shutdown(ctx), provider.Shutdown(ctx))
}

// orders works for 20 ms on average, on at most four requests at once.
func orders() http.HandlerFunc {
	workers := make(chan struct{}, 4)
	return func(w http.ResponseWriter, _ *http.Request) {
		workers <- struct{}{}
		defer func() { <-workers }()
		time.Sleep(time.Duration(rand.ExpFloat64() * float64(20*time.Millisecond)))
		fmt.Fprintln(w, "ok")
	}
}

// load stands in for customers, who come at random.
func load(ctx context.Context, url string, rate float64) {
	client := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 100}}
	for due := time.Now(); ctx.Err() == nil; time.Sleep(time.Until(due)) {
		due = due.Add(time.Duration(rand.ExpFloat64() / rate * float64(time.Second)))
		go func() {
			if response, err := client.Head(url); err == nil {
				_ = response.Body.Close()
			}
		}()
	}
}
