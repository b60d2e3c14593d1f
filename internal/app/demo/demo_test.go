package demo

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/queuescope/queuescope/internal/testkit/shop"
)

// quick has few and slow requests, so that a busy machine changes them little,
// and a fault that no noise can hide.
func quick() Config {
	return Config{
		Shop: shop.Config{Rate: 20, Seed: 1, Tiers: []shop.Tier{
			{Name: "web", Route: "/", Workers: 128, Work: 20 * time.Millisecond},
			{Name: "db", Route: "/query", Workers: 2, Work: 40 * time.Millisecond},
		}},
		Percentage: 100, Window: 4 * time.Second, Step: time.Second, Calm: 8 * time.Second,
		Fault: Fault{Tier: "db", Factor: 3},
	}
}

func TestDiagnosisFollowsTheFault(t *testing.T) {
	t.Setenv("OTEL_TRACES_SAMPLER", "always_off")
	t.Setenv("OTEL_SERVICE_NAME", "other")
	taken, err := new(net.ListenConfig).Listen(t.Context(), "tcp", loopback+":0")
	require.NoError(t, err)
	defer taken.Close()
	cfg := quick()
	cfg.Ports.Page = taken.Addr().(*net.TCPAddr).Port
	cfg.Duration = 3 * time.Minute

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	screen, out := io.Pipe()
	go func() { out.CloseWithError(Run(ctx, cfg, out)) }()
	var text strings.Builder
	var page, metrics string
	lines := bufio.NewScanner(screen)
	for lines.Scan() {
		text.WriteString(lines.Text() + "\n")
		if strings.HasPrefix(lines.Text(), "3. Recovery") {
			found := regexp.MustCompile(`Page +(\S+)\n +Metrics +(\S+)`).FindStringSubmatch(text.String())
			page, metrics = found[1], found[2]
			assert.Contains(t, get(t, page), "<title>")
			assert.Regexp(t, `queuescope_tier_bottleneck\{.*tier="db".*\} 1`, get(t, metrics))
			interrupt()
		}
	}
	t.Log(text.String())
	require.NoError(t, lines.Err())
	require.NotEmpty(t, page, "the scenario did not reach its third phase")
	assert.NotContains(t, page, taken.Addr().String())

	_, fault, _ := strings.Cut(text.String(), "2. A fault")
	assert.Contains(t, fault, "db, mostly wait, trigger: ")
	row := regexp.MustCompile(`\n  db +(\S+) ms +(\S+) ms +(\S+) ms +(\S+) ms`).FindStringSubmatch(fault)
	require.NotNil(t, row)
	figure := func(i int) float64 {
		x, err := strconv.ParseFloat(row[i], 64)
		require.NoError(t, err)
		return x
	}
	// While a queue grows, those who leave it have waited less than those still in it.
	assert.InDelta(t, 0, math.Log2(figure(1)/figure(2)), 1, "wait")
	assert.InEpsilon(t, figure(4), figure(3), 0.3, "service")
}

func get(t *testing.T, url string) string {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, http.NoBody)
	require.NoError(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return string(body)
}

func TestDurationEndsItAndFreesItsPorts(t *testing.T) {
	ports, err := freePorts(0)
	require.NoError(t, err)
	cfg := quick()
	cfg.Duration, cfg.Ports.Page = 300*time.Millisecond, ports[0]
	var out strings.Builder
	require.NoError(t, Run(t.Context(), cfg, &out))
	assert.Contains(t, out.String(), "http://"+net.JoinHostPort(loopback, strconv.Itoa(ports[0]))+"\n")
	assert.Contains(t, out.String(), "Next, try it")
	again, err := freePorts(ports[0])
	require.NoError(t, err)
	assert.Equal(t, ports, again)
}

func TestItEndsWhenNobodyReads(t *testing.T) {
	gone := errors.New("the reader has gone")
	screen, out := io.Pipe()
	screen.CloseWithError(gone)
	assert.ErrorIs(t, Run(t.Context(), quick(), out), gone)
}
