package demand

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/model"
)

// saturatedFrom is the utilization from which more users only add waiting.
const saturatedFrom = 0.98

// Prediction is a closed system's steady state. Its JSON is the public format of
// `predict --format json` for a result of `demands`. Times are seconds.
type Prediction struct {
	// Summary says it in a sentence or two. It contains a station's name.
	Summary string `json:"summary"`
	Users   int    `json:"users"`
	// Rate is the requests a second that complete.
	Rate float64 `json:"rate"`
	// Latency is a request's mean time, without thinking. LatencyLow and
	// LatencyHigh have every demand at one end of its interval.
	Latency     float64 `json:"latency"`
	LatencyLow  float64 `json:"latency_low"`
	LatencyHigh float64 `json:"latency_high"`
	InSystem    float64 `json:"in_system"`
	// Saturated is true if any station is.
	Saturated bool `json:"saturated"`
	// Exact is false where the network is so large that the analysis is approximate.
	Exact    bool                `json:"exact"`
	Classes  []ClassPrediction   `json:"classes"`
	Stations []StationPrediction `json:"stations"`
	// Notes say what the prediction cannot know. They contain users' names.
	Notes []string `json:"notes,omitempty"`
}

// ClassPrediction is one class's steady state.
type ClassPrediction struct {
	Class
	Rate    float64 `json:"rate"`
	Latency float64 `json:"latency"`
}

// StationPrediction is one station's steady state. Times are means per request.
type StationPrediction struct {
	Station
	// Utilization is nil where Workers is.
	Utilization *float64 `json:"utilization"`
	Saturated   bool     `json:"saturated"`
	Wait        float64  `json:"wait"`
	Service     float64  `json:"service"`
	InSystem    float64  `json:"in_system"`
}

// Predict answers a what-if question by mean value analysis.
func (r Result) Predict(change Change) (Prediction, error) {
	r, err := r.with(change)
	if err != nil {
		return Prediction{}, err
	}
	c := r.network()
	demands := make([]float64, c.Size())
	low := make([]float64, c.Size())
	high := make([]float64, c.Size())
	for k, d := range r.Demands {
		demands[k] = d.Mean
		low[k] = d.Low
		high[k] = d.High
	}
	for j, class := range c.Classes {
		if class.Think+c.Total(low, j) < 1e-12 {
			return Prediction{}, fmt.Errorf("class %q neither thinks nor has a demand", class.Name)
		}
	}
	means, exact := c.Solve(demands)
	p := Prediction{Users: c.Users(), Rate: floats.Sum(means.Throughputs), InSystem: floats.Sum(means.Lengths), Exact: exact, Notes: r.Notes}
	latency := func(demands []float64) float64 {
		m, _ := c.Solve(demands)
		return floats.Sum(m.Lengths) / floats.Sum(m.Throughputs)
	}
	p.Latency = p.InSystem / p.Rate
	p.LatencyLow = min(latency(low), p.Latency)
	p.LatencyHigh = max(latency(high), p.Latency)
	if math.IsNaN(p.LatencyLow + p.LatencyHigh) {
		return Prediction{}, errors.New("the demands and think times are too far apart to compute with")
	}
	for j, class := range r.Classes {
		p.Classes = append(p.Classes, ClassPrediction{class, means.Throughputs[j], c.Total(means.Lengths, j) / means.Throughputs[j]})
	}
	for i, station := range r.Stations {
		s := describeStation(c, i, station, demands, means)
		p.Stations = append(p.Stations, s)
		p.Saturated = p.Saturated || s.Saturated
	}
	p.Summary = p.summarize()
	return p, nil
}

func describeStation(c model.Closed, i int, station Station, demands []float64, means model.Means) StationPrediction {
	from := c.Index(i, 0)
	to := c.Index(i+1, 0)
	rate := floats.Sum(means.Throughputs)
	busy := floats.Dot(means.Throughputs, demands[from:to])
	present := floats.Sum(means.Lengths[from:to])
	s := StationPrediction{Station: station, Service: busy / rate, InSystem: present}
	if workers := c.Stations[i].Workers; workers > 0 {
		s.Utilization = new(min(busy/float64(workers*max(station.Instances, 1)), 1))
		s.Wait = max(present-busy, 0) / rate
		s.Saturated = *s.Utilization >= saturatedFrom
	}
	return s
}

func (p *Prediction) summarize() string {
	text := fmt.Sprintf("With %d users, %s requests/s complete and mean latency is %s.", p.Users, render.Number(p.Rate), render.Duration(p.Latency))
	busiest := slices.MaxFunc(p.Stations, func(a, b StationPrediction) int {
		return cmp.Compare(*cmp.Or(a.Utilization, new(0.0)), *cmp.Or(b.Utilization, new(0.0)))
	})
	switch {
	case busiest.Utilization == nil || *busiest.Utilization == 0:
		return text + " No station has a known limit, so the headroom is unknown."
	case busiest.Saturated:
		return text + fmt.Sprintf(" %s is saturated: more users only add waiting.", busiest.Name)
	}
	text += fmt.Sprintf(" %s saturates first, at %s requests/s in this mix", busiest.Name, render.Number(p.Rate / *busiest.Utilization))
	if slices.ContainsFunc(p.Stations, func(s StationPrediction) bool { return s.LimitUnknown }) {
		text += ", unless a station with no known limit does so sooner"
	}
	return text + "."
}

// Text returns the prediction for a terminal.
func (p Prediction) Text() string {
	classes := render.NewTable(render.Left("CLASS"), render.Right("USERS"), render.Right("THINK"), render.Right("RATE/S"), render.Right("LATENCY"))
	for _, c := range p.Classes {
		classes.Row(c.Name, strconv.Itoa(c.Users), render.Duration(c.Think), render.Number(c.Rate), render.Duration(c.Latency))
	}
	stations := render.NewTable(render.Left("STATION"), render.Right("WORKERS"), render.Right("BUSY"), render.Right("WAIT"),
		render.Right("SERVICE"), render.Right("IN SYSTEM"))
	for _, s := range p.Stations {
		busy := "-"
		if s.Utilization != nil {
			busy = render.Percent(*s.Utilization)
		}
		stations.Row(s.Name, s.capacity(), busy, render.Duration(s.Wait), render.Duration(s.Service), render.Number(s.InSystem))
	}
	return fmt.Sprintf("%s\n\n%s\n%s\nLatency %s, with %s requests in the system.\n%s", render.Safe(p.Summary), classes, stations,
		render.Interval(p.Latency, p.LatencyLow, p.LatencyHigh), render.Number(p.InSystem), render.Notes(p.Notes))
}
