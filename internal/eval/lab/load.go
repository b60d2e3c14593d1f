package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

// route is a URL that gets a share of the load.
type route struct {
	url   string
	share float64
	// work multiplies the mean work of the settings.
	work float64
}

func (r route) address() string {
	address, _, _ := strings.Cut(strings.TrimPrefix(r.url, "http://"), "/")
	return address
}

// request is one arrival of the load.
type request struct {
	after time.Duration
	url   string
	// work is in seconds.
	work float64
}

// schedule draws Poisson arrivals with log-normal work. The surge and the slowdown begin half-way.
func schedule(s settings, routes []route) []request {
	random := rand.New(rand.NewPCG(s.Seed, 0))
	sigma := math.Sqrt(math.Log1p(s.CV * s.CV))
	var requests []request
	rate, work := s.Rate, s.Work.Seconds()
	for at := random.ExpFloat64() / rate; at < s.Duration.Seconds(); at += random.ExpFloat64() / rate {
		if at >= s.Duration.Seconds()/2 {
			rate, work = s.Rate*s.Surge, s.Work.Seconds()*s.Slowdown
		}
		to := pick(routes, random.Float64())
		factor := math.Exp(sigma*random.NormFloat64() - sigma*sigma/2)
		requests = append(requests, request{after: seconds(at), url: to.url, work: work * to.work * factor})
	}
	return requests
}

// pick returns the route whose share covers u, which is between 0 and 1.
func pick(routes []route, u float64) route {
	for _, r := range routes {
		u -= r.share
		if u < 0 {
			return r
		}
	}
	return routes[len(routes)-1]
}

// client opens a connection for each request, as nginx does by default, and uses no proxy.
var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 2 * time.Minute}

// send makes one request. A refusal with 503 is an answer, and no error.
func send(ctx context.Context, r request, traced bool) error {
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url, nil)
	if err != nil {
		return err
	}
	if !traced {
		// The SDKs follow a parent that says it was not sampled.
		get.Header.Set("traceparent", "00-"+strings.Repeat("1", 32)+"-"+strings.Repeat("1", 16)+"-00")
	}
	get.Header.Set("x-work", strconv.FormatFloat(r.work, 'f', 6, 64))
	get.Header.Set("x-sent", strconv.FormatFloat(unix(time.Now()), 'f', 6, 64))
	response, err := client.Do(get)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusBadRequest && response.StatusCode != http.StatusServiceUnavailable {
		return fmt.Errorf("%s answered %s: %s", r.url, response.Status, body)
	}
	return err
}

// warmUp sends untraced requests one at a time. They warm the servers' code,
// and show how long the way to a worker takes when nothing queues.
func warmUp(ctx context.Context, routes []route) error {
	const requests = 200
	for i := range requests {
		if err := send(ctx, request{url: routes[i%len(routes)].url, work: 0.001}, false); err != nil {
			return fmt.Errorf("warming up: %w", err)
		}
		// A job is answered before it is done.
		if err := sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

// drive sends each request at its time, whether or not earlier ones were
// answered, and returns their latencies in seconds. It stops at the first failure.
func drive(ctx context.Context, start time.Time, requests []request) ([]float64, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	latencies := make([]float64, len(requests))
	var inFlight sync.WaitGroup
	for i, r := range requests {
		if sleep(ctx, time.Until(start.Add(r.after))) != nil {
			break
		}
		inFlight.Go(func() {
			sent := time.Now()
			if err := send(ctx, r, true); err != nil {
				fail(err)
			}
			latencies[i] = time.Since(sent).Seconds()
		})
	}
	inFlight.Wait()
	return latencies, context.Cause(ctx)
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func unix(t time.Time) float64 { return float64(t.UnixMicro()) / 1e6 }
