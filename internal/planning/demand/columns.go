package demand

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/queuescope/queuescope/internal/input/table"
	"github.com/queuescope/queuescope/internal/input/textin"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
)

var (
	timeHeading = regexp.MustCompile(`^(date|(date)?time(stamp)?|elapsed)(s|sec|seconds|ms|us|ns|utc)?$`)
	timeNames   = []string{"t", "ts", "seconds"}
	countNames  = []string{"count", "n", "observations", "samples"}
)

// columnNames are the model's station/class names, by demand.
type columnNames struct{ exact, folded []string }

func newColumnNames(spec modelfile.Closed) columnNames {
	var names columnNames
	for _, st := range spec.Stations {
		for _, class := range spec.Classes {
			name := st.Name + "/" + class.Name
			names.exact = append(names.exact, name)
			names.folded = append(names.folded, foldName(name))
		}
	}
	return names
}

// foldName drops case and spaces. It keeps punctuation, which tells routes apart.
func foldName(name string) string {
	return strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(name))), "")
}

func (n columnNames) find(heading string) int {
	if k := slices.Index(n.exact, heading); k >= 0 {
		return k
	}
	return slices.Index(n.folded, foldName(heading))
}

// misencodedIn reports whether some cells hold all the names, but for their letters outside ASCII.
func (n columnNames) misencodedIn(cells []string) bool {
	ascii := func(text string) string {
		return strings.Map(func(r rune) rune {
			if r >= utf8.RuneSelf {
				return -1
			}
			return r
		}, text)
	}
	misencoded := map[string]bool{}
	for _, cell := range cells {
		if !utf8.ValidString(cell) {
			misencoded[ascii(cell)] = true
		}
	}
	return len(cells) >= len(n.exact) && !slices.ContainsFunc(n.exact, func(name string) bool { return !misencoded[ascii(name)] })
}

// columns are positions in a row, or -1.
type columns struct {
	lengths     []int
	time, count int
	unused      []string
}

func (n columnNames) assign(header []string) (columns, error) {
	c := columns{lengths: slices.Repeat([]int{-1}, len(n.exact)), time: -1, count: -1}
	for position, heading := range header {
		k := n.find(heading)
		folded := table.Fold(heading)
		switch {
		case k >= 0 && c.lengths[k] >= 0:
			return c, fmt.Errorf("there are two columns for %q", n.exact[k])
		case k >= 0:
			c.lengths[k] = position
		case slices.Contains(timeNames, folded) || timeHeading.MatchString(folded):
			c.time = position
		case slices.Contains(countNames, folded) && c.count < 0:
			c.count = position
		case strings.Contains(heading, "/") && !utf8.ValidString(heading):
			return c, textin.ErrNotUTF8
		case strings.Contains(heading, "/"):
			// Its jobs would be taken for users who are thinking.
			return c, fmt.Errorf("the column %q is no station/class of the model; add it to the model, or remove the column", heading)
		case heading != "":
			c.unused = append(c.unused, fmt.Sprintf("%.60q", heading))
		}
	}
	if k := slices.Index(c.lengths, -1); k >= 0 {
		return c, fmt.Errorf("there is no column %q; if that class never visits that station, add a column of zeros", n.exact[k])
	}
	return c, nil
}

func (c columns) read(row table.Row) (lengths []float64, count float64, err error) {
	lengths = make([]float64, len(c.lengths))
	for k, position := range c.lengths {
		if row.Text(position) == "" {
			return nil, 0, row.Errorf(position, "is empty; write 0 where no job was present, or remove the row")
		}
		if lengths[k], err = row.Float(position); err != nil {
			return nil, 0, err
		}
	}
	if c.count >= 0 {
		if count, err = row.Float(c.count); err == nil && (count < 1 || count > 1e15) {
			err = row.Errorf(c.count, "is not a number of observations")
		}
	}
	return lengths, count, err
}
