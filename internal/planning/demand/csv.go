package demand

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/input/table"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
)

// maxCells bounds the memory of the observations, at 8 bytes each.
const maxCells = 20_000_000

// ErrNotLengths means that a file has no column for any of the model's demands.
var ErrNotLengths = errors.New("no header with a station/class column of the model")

// ReadCSV reads a column for each station/class, and a row for each observation.
// With a count column, each row is instead the mean of so many observations.
func ReadCSV(r io.Reader, spec modelfile.Closed) (Samples, error) {
	names := newColumnNames(spec)
	t, err := table.NewReader(r, func(cells []string) bool {
		return slices.ContainsFunc(cells, func(cell string) bool { return names.find(cell) >= 0 }) || names.misencodedIn(cells)
	})
	if errors.Is(err, table.ErrNoHeader) {
		return Samples{}, ErrNotLengths
	} else if err != nil {
		return Samples{}, err
	}
	s := Samples{Spec: spec}
	columns, err := names.assign(t.Header)
	if err != nil {
		return s, fmt.Errorf("line %d: %w", t.HeaderLine, err)
	}
	if columns.unused != nil {
		s.Notes = append(s.Notes, "These columns were not used: "+strings.Join(columns.unused, ", ")+".")
	}
	limits := s.limits()
	var times, counts []float64
	for {
		row, err := t.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return s, err
		}
		lengths, count, err := columns.read(row)
		if err != nil && row.Unterminated && row.Short() {
			s.Notes = append(s.Notes, fmt.Sprintf("Line %d is cut off, and was left out.", row.Line))
			break
		} else if err != nil {
			return s, err
		}
		if err := limits.CheckLengths(lengths); err != nil {
			return s, fmt.Errorf("line %d (row %d): %w", row.Line, len(s.Rows)+1, err)
		}
		s.Rows = append(s.Rows, lengths)
		if len(s.Rows)*(len(lengths)+4) > maxCells {
			return s, fmt.Errorf("line %d: there are too many rows to hold; keep every tenth, or give means with a count", row.Line)
		}
		counts = append(counts, count)
		if at, ok := readTime(row, columns.time); ok {
			times = append(times, at)
		}
	}
	switch {
	case len(s.Rows) == 0:
		return s, errors.New("there are no rows below the header")
	case columns.count >= 0:
		s.pool(counts)
	case len(s.Rows) == 1:
		return s, errors.New("one row is too few; if it holds means, add a count column with the number of observations")
	case len(times) == len(s.Rows):
		s.sortBy(times)
	}
	return s, nil
}

func (s *Samples) pool(counts []float64) {
	mean := make([]float64, len(s.Rows[0]))
	s.Count = floats.Sum(counts)
	for n, row := range s.Rows {
		floats.AddScaled(mean, counts[n], row)
	}
	for k := range mean {
		mean[k] /= s.Count
	}
	s.Rows = [][]float64{mean}
	s.Notes = append(s.Notes, "Means do not show how close in time their observations were, so these were taken as independent. "+
		"If they were less than a few response times apart, the intervals are too narrow; give the rows instead.")
}

// sortBy restores the order in which the rows' correlation can be seen.
func (s *Samples) sortBy(times []float64) {
	order := make([]int, len(times))
	rows := slices.Clone(s.Rows)
	floats.ArgsortStable(times, order)
	for n, from := range order {
		s.Rows[n] = rows[from]
	}
}

// readTime returns a number that sorts as the row's time does. Only the order
// matters, so rows whose times are spelled in other ways stay as they are.
func readTime(row table.Row, column int) (float64, bool) {
	if column < 0 {
		return 0, false
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04:05Z07:00"} {
		if t, err := time.Parse(layout, row.Text(column)); err == nil {
			return float64(t.UnixMicro()), true
		}
	}
	at, err := row.Float(column)
	return at, err == nil
}
