package modelfile

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/planning/whatif"
	"github.com/queuescope/queuescope/internal/testkit/testtool"
	"github.com/queuescope/queuescope/model"
)

const golden = "testdata/v1.yaml"

func TestVersion1(t *testing.T) {
	want := whatif.System{Tiers: []whatif.Tier{
		{
			Name: "web", EntryRate: 100, Instances: 2, Shares: []float64{0.75, 0.25}, Workers: 16,
			Service: 0.002, Doubt: 0.05, CV: 0.5, ArrivalCV: new(1.5), Held: true, Overlap: 0.3, CallScale: 1.1,
			Edges: []whatif.Edge{{To: 1, Visits: 1}, {To: 2, Visits: 2.5}, {To: 3, Kind: whatif.Message, Visits: 0.1}},
		},
		{
			Name: "app", Instances: 1, Workers: 2, Shared: true, Service: 0.0075, CV: 1, Network: 0.0004, CallScale: 1,
			Edges: []whatif.Edge{{To: 1, Kind: whatif.Forward, Visits: 0.125}},
		},
		{Name: `cache: "hot"`, Instances: 1, Limit: whatif.Unseen, Service: 0.000123457, CV: 1, CallScale: 1},
		{Name: "mail", Instances: 1, Limit: whatif.Unsplit, Service: 1.5, CV: 1, CallScale: 1, Note: "its figures are rough"},
	}}
	m, err := ReadFile(golden)
	require.NoError(t, err)
	assert.Equal(t, want, m.System)

	var written bytes.Buffer
	require.NoError(t, Write(&written, want))
	stored, err := os.ReadFile(golden)
	require.NoError(t, err)
	assert.Equal(t, string(stored), written.String())

	network, notes := m.Network()
	rates, err := network.Rates()
	require.NoError(t, err)
	assert.InDeltaSlice(t, []float64{75, 25, 100 / 0.875, 250, 10}, rates, 1e-9)
	assert.InDelta(t, 0.015, network.Arrivals.StdDev(), 1e-9)
	assert.Len(t, notes, 2)
}

func TestVersion2(t *testing.T) {
	const golden = "testdata/v2.yaml"
	m, err := ReadFile(golden)
	require.NoError(t, err)
	assert.Equal(t, whatif.System{
		Tiers: []whatif.Tier{
			{
				Name: "api", EntryRate: 40, Instances: 1, Workers: 4, Random: true, WaitsOutside: true, Service: 0.02, CV: 2, Law: "lognormal", CallScale: 1,
				Operations: []whatif.Operation{{Name: "GET /", Share: 0.75, Scale: 0.5}, {Name: "search", Share: 0.25, Scale: 2.5}},
				Edges:      []whatif.Edge{{To: 1, Visits: 1}},
			},
			{
				Name: "db", EntryRate: 40, Instances: 1, Limit: whatif.Unseen, Service: 0.01, CV: 1, CallScale: 1,
				Pools: []whatif.Pool{{Name: "api", Caller: "api", Share: 0.5, Count: 2, Workers: 3, Scale: 1.5}, {Name: "rest", Share: 0.5, Count: 1, Scale: 0.5}},
			},
		},
		Observed: &whatif.Observed{Seconds: 600, Latency: report.Latency{Requests: 240, P50: new(0.025), P90: new(0.08), P95: new(0.12)}},
	}, m.System)

	var written bytes.Buffer
	require.NoError(t, Write(&written, m.System))
	stored, err := os.ReadFile(golden)
	require.NoError(t, err)
	assert.Equal(t, string(stored), written.String())
}

func TestNumbersMayBeQuoted(t *testing.T) {
	m, err := Read(strings.NewReader(`{"version": "1", "tiers": [{"name": "a", "rate": "0.5", "workers": "3", "held": "true", "service": "2s"}]}`), "m")
	require.NoError(t, err)
	assert.Equal(t, whatif.Tier{Name: "a", EntryRate: 0.5, Instances: 1, Workers: 3, Held: true, Service: 2, CV: 1, CallScale: 1}, m.System.Tiers[0])
}

func TestLawsAndDisciplinesReachTheNetwork(t *testing.T) {
	for keys, law := range map[string]string{
		"cv: 1": "exponential", "cv: 0": "gamma", "cv: 2": "lognormal",
		"cv: 2, law: gamma": "gamma", "cv: 2, law: mixture": "mixture", "law: lognormal": "lognormal",
	} {
		m, err := Read(strings.NewReader("version: 1\ntiers: [{name: a, rate: 1, service: 2s, discipline: random, "+keys+"}]"), "m")
		require.NoError(t, err)
		network, _ := m.Network()
		q := network.Queues[0]
		assert.Equal(t, law, q.Service.Name())
		assert.InDelta(t, 2, q.Service.Mean(), 1e-9)
		assert.InDelta(t, 2*m.System.Tiers[0].CV, q.Service.StdDev(), 0.003)
		assert.Equal(t, model.RandomOrder, q.Discipline)
	}
}

func TestMistakesNameTheirLineAndKey(t *testing.T) {
	const head = "version: 1\ntiers:\n- name: a\n  rate: 1\n"
	const integer = head + "  service: 1ms\n"
	for file, want := range map[string]string{
		"":                                            "m.yaml: the file is empty",
		`{"resourceSpans": []}`:                       "m.yaml:1: not a model file",
		"version: 3\nother: 1":                        `m.yaml:1: version "3" is not known`,
		"version: 1\ntiers: [{name: caf\xe9}]":        "m.yaml:2: the text is not UTF-8",
		head + "  pools: [{caller: b}]":               `pools: caller: no tier is named "b"`,
		head + "  pools: [{name: x}, {name: x}]":      `pools: "x" is named twice`,
		"version: 1":                                  "m.yaml:1: no requests enter",
		head:                                          `m.yaml:3: tiers: "a": service is missing`,
		head + "  service: 5":                         `m.yaml:5: tiers: "a": service: want a time with its unit`,
		integer + "  x: y: z":                         "m.yaml:6: not valid YAML",
		integer + "  worker: 2":                       `m.yaml:6: tiers: "a": unknown key "worker"`,
		integer + "  workers: 1.5":                    `m.yaml:6: tiers: "a": workers: want a whole number`,
		integer + "  cv:":                             `m.yaml:6: tiers: "a": cv: want a number`,
		integer + "  cv: .nan":                        `m.yaml:6: tiers: "a": cv: want a number`,
		integer + "  rate: 2":                         `m.yaml:6: tiers: "a": "rate" is given twice`,
		integer + "  calls: {b: 1}":                   `m.yaml:6: tiers: "a": calls: no tier is named "b"`,
		integer + "  calls: {a: 1}":                   "m.yaml: requests never leave",
		integer + "  shares: [1, 2]":                  `m.yaml:6: tiers: "a": shares: there are 2`,
		integer + "  discipline: lifo":                `m.yaml:6: tiers: "a": discipline: unknown discipline`,
		integer + "  law: mixture\n  cv: 0.5":         `m.yaml:7: tiers: "a": cv: a mixture's`,
		integer + "  workers: 1\n  limit: unseen":     `m.yaml:7: tiers: "a": limit: remove it`,
		integer + "- name: a":                         `m.yaml:6: tiers: "a" is named twice`,
		integer + "---\nversion: 1":                   "m.yaml:6: a second document",
		integer + "  next: {a: .6, b: .6}\n- name: b": `m.yaml:6: tiers: "a": next: the probabilities sum to 1.2`,
	} {
		_, err := Read(strings.NewReader(file), "m.yaml")
		assert.ErrorContains(t, err, want)
	}
}

func TestAnyNameSurvivesWriting(t *testing.T) {
	testtool.Check(t, func(t *rapid.T) {
		name := rapid.OneOf(rapid.StringN(1, 200, -1), rapid.SampledFrom([]string{"null", "1", "-", "---", "<<", "*a", "true"})).Draw(t, "name")
		s := whatif.System{Tiers: []whatif.Tier{{
			Name: name, EntryRate: 1, Instances: 1, Service: 1, CV: 1, CallScale: 1, Note: name,
			Edges: []whatif.Edge{{Visits: 0.5}},
		}}}
		var file bytes.Buffer
		require.NoError(t, Write(&file, s))
		m, err := Read(&file, "m")
		require.NoError(t, err)
		require.Equal(t, s, m.System)
	})
}

func FuzzRead(f *testing.F) {
	stored, err := os.ReadFile(golden)
	require.NoError(f, err)
	f.Add(stored)
	stored, err = os.ReadFile("testdata/v2.yaml")
	require.NoError(f, err)
	f.Add(stored)
	f.Add([]byte("version: 1\ntiers: &t [{name: &n a, rate: 1, service: 0, next: {*n : 0.5}}]"))
	f.Fuzz(func(t *testing.T, file []byte) {
		m, err := Read(bytes.NewReader(file), "m")
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "m:"), err)
			return
		}
		network, _ := m.Network()
		require.NoError(t, network.Validate())
	})
}
