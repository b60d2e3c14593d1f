package main

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/planning/demand"
	"github.com/queuescope/queuescope/model"
)

type bench struct {
	binary, folder string
	firstSeed      uint64
	networks       int
}

// trial is one row of a table.
type trial struct {
	name              string
	stations, workers int
	users             []int
	observations      int
	// load multiplies the demands, unless it is 0.
	load float64
	// every is the seconds between observations.
	every   float64
	asMeans bool
	// earlier is the number of runs that a prior is fitted to. Each has 500
	// observations, and demands that are off by a random 10%.
	earlier int
	flags   []string
}

// draw returns a network whose users think for a second. Its demands are uniform
// over a tenfold range, in proportion to the workers so that cores stay busy.
func (t trial) draw(rng *rand.Rand) (model.Closed, []float64) {
	var c model.Closed
	for j, users := range t.users {
		c.Classes = append(c.Classes, model.Class{Name: fmt.Sprint("c", j), Users: users, Think: 1})
	}
	for i := range t.stations {
		c.Stations = append(c.Stations, model.Station{Name: fmt.Sprint("s", i), Workers: t.workers})
	}
	demands := make([]float64, c.Size())
	for k := range demands {
		demands[k] = (0.01 + 0.09*rng.Float64()) * float64(t.workers) * cmp.Or(t.load, 1)
	}
	return c, demands
}

func (b bench) measure(t trial) (string, error) {
	var total, worst, held, count, draws, slowest float64
	var method string
	for n := range b.networks {
		rng := rand.New(rand.NewPCG(b.firstSeed+uint64(n), 0))
		c, truth := t.draw(rng)
		withPrior, err := b.withPrior(t, c, truth, rand.New(rand.NewPCG(b.firstSeed+uint64(n), 1)))
		if err != nil {
			return "", err
		}
		out, seconds, err := b.run(withPrior, c, truth, rng)
		if err != nil {
			return "", err
		}
		r, err := demand.ReadResult(bytes.NewReader(out))
		if err != nil {
			return "", err
		}
		var miss float64
		for k, d := range r.Demands {
			miss += math.Abs(d.Mean/truth[k]-1) / float64(len(truth))
			count++
			if d.Low <= truth[k] && truth[k] <= d.High {
				held++
			}
		}
		total += miss
		worst = max(worst, miss)
		slowest = max(slowest, seconds)
		draws += r.Inference.EffectiveDraws
		method = string(r.Inference.Method)
	}
	networks := float64(b.networks)
	return fmt.Sprintf("| %s | %s | %.1f%% | %.1f%% | %.0f%% | %.0f | %.1f s |",
		t.name, method, 100*total/networks, 100*worst, 100*held/count, draws/networks, slowest), nil
}

func (b bench) withPrior(t trial, c model.Closed, truth []float64, rng *rand.Rand) (trial, error) {
	for n := range t.earlier {
		then := slices.Clone(truth)
		for k := range then {
			then[k] *= math.Exp(0.1 * rng.NormFloat64())
		}
		out, _, err := b.run(trial{observations: 500, every: t.every}, c, then, rng)
		if err != nil {
			return t, err
		}
		path := filepath.Join(b.folder, fmt.Sprint("earlier", n, ".json"))
		if err := os.WriteFile(path, out, 0o600); err != nil {
			return t, err
		}
		t.flags = append(t.flags, "--prior", path)
	}
	return t, nil
}

// run simulates the network, and returns the binary's output and its CPU seconds.
func (b bench) run(t trial, c model.Closed, demands []float64, rng *rand.Rand) ([]byte, float64, error) {
	spec := "classes:\n"
	for _, class := range c.Classes {
		spec += fmt.Sprintf("- {name: %s, users: %d, think: %gs}\n", class.Name, class.Users, class.Think)
	}
	spec += "stations:\n"
	for _, s := range c.Stations {
		spec += fmt.Sprintf("- {name: %s, workers: %d}\n", s.Name, s.Workers)
	}
	path := filepath.Join(b.folder, "model.yaml")
	if err := os.WriteFile(path, []byte(spec), 0o600); err != nil {
		return nil, 0, err
	}
	cmd := exec.Command(b.binary, append([]string{"demands", "--format", "json", "--model", path}, t.flags...)...) //nolint:gosec // The user names the binary.
	cmd.Stdin = strings.NewReader(t.observe(c, demands, rng))
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, 0, err
	}
	return out, (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), nil
}

// observe returns the CSV.
func (t trial) observe(c model.Closed, demands []float64, rng *rand.Rand) string {
	const warmUp = 200 // seconds
	var header []string
	for _, s := range c.Stations {
		for _, class := range c.Classes {
			header = append(header, s.Name+"/"+class.Name)
		}
	}
	line := func(row []float64) string { return strings.ReplaceAll(strings.Trim(fmt.Sprint(row), "[]"), " ", ",") }
	lines := []string{strings.Join(header, ",")}
	mean := make([]float64, c.Size())
	skip := int(warmUp / t.every)
	for row := range c.Observe(demands, t.every, rng) {
		skip--
		if skip >= 0 {
			continue
		}
		floats.AddScaled(mean, 1/float64(t.observations), row)
		lines = append(lines, line(row))
		if len(lines) > t.observations {
			break
		}
	}
	if t.asMeans {
		lines = []string{lines[0] + ",count", line(append(mean, float64(t.observations)))}
	}
	return strings.Join(lines, "\n") + "\n"
}
