package compare

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/queuescope/queuescope/internal/input/textin"
	"github.com/queuescope/queuescope/internal/output/report"
)

const (
	// maxReportBytes is about a day of ten tiers' windows.
	maxReportBytes = 512 << 20
	// headBytes is enough of a compressed file to unpack its first member.
	headBytes = 256 << 10
	// maxFigure bounds a saved report's rates and times, so that their products stay finite.
	maxFigure = 1e15
)

// IsReport tells a saved report from traces by its first member, which no trace format
// has. It returns a reader of the whole input.
func IsReport(in io.Reader) (whole io.Reader, isReport bool, err error) {
	head, err := io.ReadAll(io.LimitReader(in, headBytes))
	whole = io.MultiReader(bytes.NewReader(head), in)
	text, unpackErr := textin.NewReader(bytes.NewReader(head))
	if err != nil || unpackErr != nil {
		return whole, false, err
	}
	decoder := json.NewDecoder(text)
	open, _ := decoder.Token() // What is not JSON is left to the readers of traces.
	first, _ := decoder.Token()
	members := []json.Token{"start", "end", "tiers", "bottleneck", "windows", "incidents"}
	return whole, open == json.Delim('{') && slices.Contains(members, first), nil
}

// ReadReport reads what `analyze --format json` or the page's endpoint wrote.
func ReadReport(in io.Reader) (report.Report, error) {
	var r report.Report
	text, err := textin.NewReader(in)
	if err != nil {
		return r, err
	}
	limited := &io.LimitedReader{R: textin.Strict(text), N: maxReportBytes}
	decoder := json.NewDecoder(limited)
	switch err := decoder.Decode(&r); {
	case limited.N == 0:
		return r, fmt.Errorf("the report is over %d MiB; write it with a larger --step", maxReportBytes>>20)
	case errors.Is(err, textin.ErrNotUTF8):
		return r, err
	case errors.Is(err, io.ErrUnexpectedEOF):
		return r, errors.New("the report is cut off before its end")
	case err != nil:
		return r, fmt.Errorf("not a valid report: %w", err)
	case decoder.More():
		return r, errors.New("more follows the report; a file holds one")
	case r.Tiers == nil:
		return r, errors.New("not a report: it has no list of tiers")
	}
	for _, w := range append([]report.Window{r.Window}, r.Windows...) {
		if err := checkWindow(w); err != nil {
			return r, fmt.Errorf("not a valid report: %w", err)
		}
	}
	return r, nil
}

func checkWindow(w report.Window) error {
	if len(w.Tiers) > 0 && !w.End.After(w.Start) {
		return errors.New("a period does not end after its start")
	}
	for i := range w.Tiers {
		t := &w.Tiers[i]
		figures := []float64{t.Rate, t.RateError, t.EntryRate, t.Burstiness, t.Model.CV, t.OwnSample.StdDev, float64(t.OwnSample.Count), float64(t.Inference.Samples)}
		estimates := []*report.Estimate{&t.Own, &t.Downstream, t.Wait, t.Service, t.Network}
		for _, o := range t.Operations {
			figures = append(figures, o.Rate)
			estimates = append(estimates, &o.Service)
		}
		for _, c := range t.Callers {
			figures = append(figures, c.Rate)
		}
		for _, q := range t.Queues {
			figures = append(figures, q.Rate, value(q.Utilization))
			estimates = append(estimates, q.Wait)
			if q.Pools < 0 || q.Pools > 1e6 || q.Workers != nil && (*q.Workers < 1 || *q.Workers > 1e6) {
				return fmt.Errorf("tier %q has a queue whose size is negative or far too large", t.Name)
			}
		}
		inRange := !slices.ContainsFunc(figures, func(x float64) bool { return x < 0 || x > maxFigure })
		for _, e := range estimates {
			inRange = inRange && (e == nil || max(e.Mean, e.Low, e.High) <= maxFigure && min(e.Mean, e.Low, e.High) >= -maxFigure)
		}
		if !inRange || t.Replicas < 0 || t.Replicas > 1e6 || t.Workers != nil && (*t.Workers < 1 || *t.Workers > 1e6) {
			return fmt.Errorf("tier %q has a figure that is negative or far too large", t.Name)
		}
	}
	return nil
}
