package tracefile

import (
	"cmp"
	"errors"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/queuescope/queuescope/internal/input/table"
)

// units holds the names of time units, folded.
var units = func() map[string]time.Duration {
	all := map[string]time.Duration{}
	for unit, names := range map[time.Duration]string{
		time.Nanosecond:  "ns nsec nano nanos nanosecond nanoseconds",
		time.Microsecond: "us μs usec micro micros microsecond microseconds",
		time.Millisecond: "ms msec milli millis millisecond milliseconds",
		time.Second:      "s sec secs second seconds",
	} {
		for name := range strings.FieldsSeq(names) {
			all[name] = unit
		}
	}
	return all
}()

var unitFillers = strings.NewReplacer("unix", "", "epoch", "", "utc", "", "in", "")

// isUnitSuffix reports whether the end of a folded name only says how it counts.
func isUnitSuffix(suffix string) bool {
	suffix = unitFillers.Replace(suffix)
	return suffix == "" || units[suffix] != 0
}

// lastWord matches the end of duration_ms, durationMs or "duration (ms)".
var lastWord = regexp.MustCompile(`(\p{Lu}?\p{Ll}+|\p{Lu}+)\PL*$`)

// unitOf returns the unit that ends a column's name, or zero.
func unitOf(column string) time.Duration {
	if unit := units[table.Fold(lastWord.FindString(column))]; unit != 0 {
		return unit
	}
	for _, f := range fields[startField:] {
		for name := range strings.FieldsSeq(f.usual) {
			// A plural such as "durations" does not name seconds.
			if suffix, ok := strings.CutPrefix(table.Fold(column), name); ok && suffix != "s" && units[unitFillers.Replace(suffix)] != 0 {
				return units[unitFillers.Replace(suffix)]
			}
		}
	}
	return 0
}

// decimal bounds the work that big.Rat can be given.
var decimal = regexp.MustCompile(`^[-+]?\d{0,40}(\.\d{0,40})?([eE][-+]?\d{1,3})?$`)

// scaled returns a decimal number of units in nanoseconds. It does not go through
// a float, which holds today's Unix time only to 256 ns.
func scaled(number string, unit time.Duration) (int64, bool) {
	if n, err := strconv.ParseInt(number, 10, 64); err == nil {
		product := n * int64(unit)
		return product, product/int64(unit) == n
	}
	if !decimal.MatchString(number) {
		return 0, false
	}
	exact, ok := new(big.Rat).SetString(number)
	if !ok {
		return 0, false
	}
	n := new(big.Int).Mul(exact.Num(), big.NewInt(int64(unit)))
	n.Quo(n, exact.Denom())
	return n.Int64(), n.IsInt64()
}

// timeColumn reads one column of points in time.
type timeColumn struct {
	// unit is that of plain numbers. Where neither the user nor the column's name
	// settles it, the first number does, and otherwise named is used.
	unit, named time.Duration
	dates       dates
}

func newTimeColumn(column, declared string, dateOrder *string) timeColumn {
	c := timeColumn{unit: units[declared], named: unitOf(column), dates: dates{order: dateOrder}}
	// Only a time that counts from 1970 shows its unit by its size.
	if name := table.Fold(column); c.unit == 0 && !strings.Contains(name, "unix") && !strings.Contains(name, "epoch") {
		c.unit = c.named
	}
	return c
}

// read returns a cell's time in Unix nanoseconds, or zero if it has none.
func (c *timeColumn) read(row cells, column int) (int64, error) {
	text := row.Text(column)
	if isBlank(text) || text == "0" {
		return 0, nil
	}
	if strings.Contains(text, ":") {
		t, err := c.dates.parse(text)
		if err != nil {
			return 0, row.Errorf(column, "%w", err)
		}
		return unixNano(t), nil
	}
	number, err := row.Decimal(column)
	if errors.Is(err, table.ErrNotNumber) {
		return 0, row.Errorf(column, "%w", errNotTime)
	} else if err != nil {
		return 0, err
	}
	if mantissa, _, ok := strings.Cut(strings.ToLower(number), "e+"); ok && len(mantissa) < 8 {
		return 0, row.Errorf(column, "is a time that a spreadsheet has rounded; export the column as text")
	}
	if c.unit == 0 {
		c.unit = cmp.Or(epochUnit(number), c.named)
		if c.unit == 0 {
			return 0, row.Errorf(column, "is not a Unix time, so its unit is unknown; give --time-unit ns, us, ms or s")
		}
	}
	return inUnit(row, column, number, c.unit)
}

// unixNano takes a time that cannot be so written for an absent one.
func unixNano(t time.Time) int64 {
	if t.Unix() <= 0 || t.Unix() >= math.MaxInt64/int64(time.Second) {
		return 0
	}
	return t.UnixNano()
}

// epochUnit returns the one unit in which a number is a Unix time from 2001 to 2255.
func epochUnit(number string) time.Duration {
	for unit := time.Nanosecond; unit <= time.Second; unit *= 1000 {
		if n, ok := scaled(number, unit); ok && n >= 1e18 && n < 9e18 {
			return unit
		}
	}
	return 0
}

func inUnit(row cells, column int, number string, unit time.Duration) (int64, error) {
	n, ok := scaled(number, unit)
	if !ok {
		return 0, row.Errorf(column, "is too large for a column that counts in units of %v", unit)
	}
	return n, nil
}

// readDuration returns a cell's duration in nanoseconds. A unit in the cell wins.
func readDuration(row cells, column int, unit time.Duration) (int64, error) {
	text := row.Text(column)
	if t, err := time.Parse(time.TimeOnly, strings.TrimPrefix(text, "0 days ")); err == nil {
		return int64(t.Sub(t.Truncate(24 * time.Hour))), nil
	}
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	if own := units[table.Fold(text[len(digits):])]; own != 0 {
		unit = own
	} else {
		digits = text
	}
	number, err := row.DecimalIn(column, strings.TrimSpace(digits))
	if err != nil {
		if d, notGo := time.ParseDuration(text); notGo == nil {
			return int64(d), nil
		}
		return 0, err
	}
	if unit == 0 {
		return 0, row.Errorf(column, "has no unit, nor has the column's name; give --duration-unit ns, us, ms or s")
	}
	return inUnit(row, column, number, unit)
}
