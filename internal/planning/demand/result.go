package demand

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/queuescope/queuescope/internal/input/textin"
	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/model"
	"github.com/queuescope/queuescope/sampler"
)

// version changes only when an older reader would misread a result.
const version = 1

// maxResultBytes is far above the size of the largest result.
const maxResultBytes = 4 << 20

// Result is the public format of `demands --format json`, which `predict` and
// `demands --prior` read. Times are seconds.
type Result struct {
	Version int `json:"version"`
	// Demands are station by station, with every class at each.
	Demands   []Demand  `json:"demands"`
	Classes   []Class   `json:"classes"`
	Stations  []Station `json:"stations"`
	Inference Inference `json:"inference"`
	// Notes say what was assumed, and what is doubtful. They contain users' names.
	Notes []string `json:"notes,omitempty"`
}

// Demand is the work that one request of a class needs at a station, with its 90% interval.
type Demand struct {
	Station string  `json:"station"`
	Class   string  `json:"class"`
	Mean    float64 `json:"mean"`
	Low     float64 `json:"low"`
	High    float64 `json:"high"`
}

// Class is a class as it was given or estimated.
type Class struct {
	Name  string  `json:"name"`
	Users int     `json:"users"`
	Think float64 `json:"think"`
	// UsersEstimated is true where Users is the most that were seen at once.
	UsersEstimated bool `json:"users_estimated,omitempty"`
}

// Station is a station as it was given or estimated.
type Station struct {
	Name string `json:"name"`
	// Workers is per instance, and nil where there is no limit.
	Workers   *int `json:"workers"`
	Instances int  `json:"instances"`
	// LimitUnknown is true where Workers is nil only because no limit showed.
	LimitUnknown bool `json:"limit_unknown,omitempty"`
}

// Inference says how the demands were found.
type Inference struct {
	Sampler sampler.DemandSampler `json:"sampler"`
	Method  sampler.DemandMethod  `json:"method"`
	// Observations are of queue lengths. From traces there are Requests instead.
	Observations          float64 `json:"observations,omitempty"`
	EffectiveObservations float64 `json:"effective_observations,omitempty"`
	Requests              int     `json:"requests,omitempty"`
	Draws                 int     `json:"draws"`
	EffectiveDraws        float64 `json:"effective_draws"`
}

// ErrNotResult means that a file is something other than a result of `demands`.
var ErrNotResult = errors.New("not the output of `queuescope demands --format json`")

// ReadResult reads what `demands --format json` wrote, perhaps edited since.
func ReadResult(in io.Reader) (Result, error) {
	text, err := textin.NewReader(in)
	if err != nil {
		return Result{}, err
	}
	data, err := io.ReadAll(io.LimitReader(text, maxResultBytes))
	if err != nil {
		return Result{}, err
	}
	var r Result
	var keys map[string]json.RawMessage
	if err := json.Unmarshal(data, &keys); err != nil && strings.Contains(string(data), `"demands":`) {
		return r, jsonError(data, err)
	} else if keys["demands"] == nil {
		return r, ErrNotResult
	}
	if line := textin.FirstInvalidLine(data); line > 0 {
		return r, fmt.Errorf("line %d: %w", line, textin.ErrNotUTF8)
	}
	if err := json.Unmarshal(data, &r); err != nil {
		return r, jsonError(data, err)
	}
	if r.Version != version {
		return r, fmt.Errorf("version %d is not known; this release reads version %d", r.Version, version)
	}
	return r, r.normalize()
}

func jsonError(data []byte, err error) error {
	line := func(offset int64) int { return 1 + strings.Count(string(data[:min(int(offset), len(data))]), "\n") }
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", line(e.Offset), err)
	}
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %s cannot be a %s", line(e.Offset), e.Field, e.Value)
	}
	return err
}

// normalize checks a result that was read, and puts its demands in their order.
func (r *Result) normalize() error {
	c := r.network()
	if err := c.Validate(); err != nil {
		return err
	}
	if err := modelfile.CheckSize(len(c.Stations), len(c.Classes)); err != nil {
		return err
	}
	var ordered []Demand
	for _, s := range c.Stations {
		for _, class := range c.Classes {
			d, ok := r.find(s.Name, class.Name)
			switch {
			case max(class.Users, s.Workers, s.Instances) > modelfile.MaxUsers:
				return fmt.Errorf("users, workers and instances must be at most %d", modelfile.MaxUsers)
			case !ok:
				return fmt.Errorf("there is no demand for class %q at station %q", class.Name, s.Name)
			case !(0 <= d.Low && d.Low <= d.Mean && d.Mean <= d.High && d.High < 1e12):
				return fmt.Errorf("the demand of class %q at station %q must have 0 ≤ low ≤ mean ≤ high", class.Name, s.Name)
			}
			ordered = append(ordered, d)
		}
	}
	if len(ordered) != len(r.Demands) {
		return fmt.Errorf("there are %d demands, but %d stations and %d classes", len(r.Demands), len(c.Stations), len(c.Classes))
	}
	r.Demands = ordered
	return nil
}

func (r Result) find(station, class string) (Demand, bool) {
	if k := slices.IndexFunc(r.Demands, func(d Demand) bool { return d.Station == station && d.Class == class }); k >= 0 {
		return r.Demands[k], true
	}
	return Demand{}, false
}

func (r Result) network() model.Closed {
	var c model.Closed
	for _, class := range r.Classes {
		c.Classes = append(c.Classes, model.Class{Name: class.Name, Users: class.Users, Think: class.Think})
	}
	for _, s := range r.Stations {
		station := model.Station{Name: s.Name, Instances: s.Instances}
		if s.Workers != nil {
			station.Workers = *s.Workers
		}
		c.Stations = append(c.Stations, station)
	}
	return c
}

// Text returns the result for a terminal.
func (r Result) Text() string {
	demands := render.NewTable(render.Left("STATION"), render.Right("WORKERS"), render.Left("CLASS"), render.Left("DEMAND (90% INTERVAL)"))
	for k, d := range r.Demands {
		s := r.Stations[k/len(r.Classes)]
		demands.Row(d.Station, s.capacity(), d.Class, render.Interval(d.Mean, d.Low, d.High))
	}
	classes := render.NewTable(render.Left("CLASS"), render.Right("USERS"), render.Right("THINK"))
	for _, c := range r.Classes {
		classes.Row(c.Name, strconv.Itoa(c.Users), render.Duration(c.Think))
	}
	i := r.Inference
	source := fmt.Sprintf("%.0f observations, worth %.0f independent ones", i.Observations, i.EffectiveObservations)
	if i.Requests > 0 {
		source = fmt.Sprintf("%d requests", i.Requests)
	}
	return fmt.Sprintf("%s\n%s\nFrom %s; %d draws by %s, with %s.\n%s",
		demands, classes, source, i.Draws, i.Sampler, i.Method, render.Notes(r.Notes))
}

func (s Station) capacity() string {
	switch {
	case s.LimitUnknown:
		return render.Unknown
	case s.Workers == nil:
		return "unlimited"
	case s.Instances > 1:
		return fmt.Sprintf("%d × %d", s.Instances, *s.Workers)
	}
	return strconv.Itoa(*s.Workers)
}
