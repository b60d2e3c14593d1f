package demand

import (
	"fmt"
	"math"
	"strings"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
)

func (r *Result) fillStations(s Samples) {
	var assumed []string
	for _, spec := range s.Spec.Stations {
		station := Station{Name: spec.Name, Instances: max(spec.Instances, 1)}
		switch {
		case spec.Workers == nil && s.traced != nil:
			station.LimitUnknown = true
		case spec.Workers == nil:
			station.Workers = new(1)
			assumed = append(assumed, spec.Name)
		case *spec.Workers > 0:
			station.Workers = spec.Workers
		}
		r.Stations = append(r.Stations, station)
	}
	if assumed != nil {
		r.notef("%s: the model gives no workers, so one is assumed.", strings.Join(assumed, ", "))
	}
}

// presence returns the mean and the most jobs of a class at all stations together.
func (s Samples) presence(class int) (mean, peak float64) {
	c := s.limits()
	for _, row := range s.Rows {
		present := c.Total(row, class)
		mean += present / float64(len(s.Rows))
		peak = max(peak, present)
	}
	return mean, peak
}

// fillClasses takes a missing population from the peak concurrency, and a missing
// think time from Little's law.
func (r *Result) fillClasses(s Samples) error {
	var estimated []string
	for j, spec := range s.Spec.Classes {
		present, peak := s.presence(j)
		if s.traced != nil {
			present = s.traced.classes[j].present
			peak = s.traced.classes[j].peak
		}
		class := Class{Name: spec.Name, Users: spec.Users}
		switch {
		case spec.Users > 0 && s.traced != nil && peak > (1+notableMismatch)*float64(spec.Users):
			return fmt.Errorf("class %q has %.0f requests in flight at once, but only %d users", spec.Name, peak, spec.Users)
		case spec.Users > 0:
		case spec.Think != nil && spec.Throughput > 0:
			class.Users = int(min(max(math.Round(present+*spec.Think*spec.Throughput), math.Ceil(peak-1e-6), 1), modelfile.MaxUsers))
		case s.traced == nil && s.Count > 0:
			return fmt.Errorf("class %q: means do not show how many users there are; give users in the model", spec.Name)
		case s.traced != nil && s.traced.sampled:
			return fmt.Errorf("class %q: sampled traces do not show how many users there are; give users or think in the model", spec.Name)
		default:
			class.Users = max(int(math.Ceil(peak-1e-6)), 1)
			class.UsersEstimated = true
			estimated = append(estimated, spec.Name)
		}
		thinking := max(float64(class.Users)-present, 0)
		switch {
		case spec.Think != nil && spec.Throughput == 0 && class.UsersEstimated && *spec.Think > 0:
			return fmt.Errorf("class %q: its think time sets the demands' scale only together with its users; give users or throughput in the model", spec.Name)
		case spec.Think != nil:
			class.Think = *spec.Think
			if implied := class.Think * spec.Throughput; spec.Throughput > 0 && math.Abs(implied-thinking) > notableMismatch*float64(class.Users) {
				r.notef("%s: %s requests/s with a think time of %s would leave %s users thinking, but %s were. "+
					"The demands follow the throughput; check users and think before predicting.",
					spec.Name, render.Number(spec.Throughput), render.Duration(class.Think), render.Number(implied), render.Number(thinking))
			}
		case spec.Throughput > 0:
			class.Think = thinking / spec.Throughput
		default:
			return fmt.Errorf("class %q: queue lengths hold no unit of time; give think or throughput in the model", spec.Name)
		}
		r.Classes = append(r.Classes, class)
	}
	if estimated != nil {
		r.notef("%s: users is the most requests seen at once, and think follows from that. Users who think for long are never all seen at once, "+
			"so both may be too low; give users or think in the model.", strings.Join(estimated, ", "))
	}
	return nil
}
