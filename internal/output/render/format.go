// Package render writes findings for a terminal. Names come from users' spans,
// so every command prints them through Safe or a Table.
package render

import (
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Unknown stands for a figure that the data cannot tell.
const Unknown = "?"

// microsecond is the least duration worth digits: spans are no more exact.
const microsecond = 1e-6

// Safe returns s with everything that a terminal would act on written as a Go
// escape: control codes, line breaks, direction overrides and invalid UTF-8.
func Safe(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		invalid := r == utf8.RuneError && size == 1
		if invalid || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(s[:size]), `"`))
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// Notes writes each note on a line of its own.
func Notes(notes []string) string {
	var text strings.Builder
	for _, note := range notes {
		text.WriteString("Note: " + Safe(note) + "\n")
	}
	return text.String()
}

// Duration writes seconds with three significant digits, as in "22.5 ms".
func Duration(seconds float64) string {
	if seconds == 0 || !finite(seconds) {
		return Number(seconds)
	}
	if math.Abs(seconds) < microsecond {
		return "<1 µs"
	}
	scale, unit := unitFor(seconds)
	return Number(seconds/scale) + " " + unit
}

// Interval writes a mean and its bounds in the unit of the mean, as in
// "22.5 ms (21.4–23.6)".
func Interval(mean, low, high float64) string {
	switch {
	case high < microsecond:
		return Duration(mean)
	case mean < microsecond:
		return Duration(mean) + " (up to " + Duration(high) + ")"
	case low < microsecond:
		low = 0
	}
	scale, _ := unitFor(mean)
	from := Number(low / scale)
	to := Number(high / scale)
	if from == to {
		return Duration(mean)
	}
	return Duration(mean) + " (" + from + "–" + to + ")"
}

// unitFor switches just below each round number, where rounding would reach it.
func unitFor(seconds float64) (scale float64, unit string) {
	switch size := math.Abs(seconds); {
	case size < 0.9995e-3:
		return microsecond, "µs"
	case size < 0.9995:
		return 1e-3, "ms"
	case size < 600:
		return 1, "s"
	case size < 36000:
		return 60, "min"
	default:
		return 3600, "h"
	}
}

// Number writes x with at least three significant digits and no exponent, down
// to six decimals.
func Number(x float64) string {
	switch {
	case !finite(x):
		return Unknown
	case x == 0:
		return "0"
	}
	decimals := 2 - int(math.Floor(math.Log10(math.Abs(x)/0.9995)))
	return strconv.FormatFloat(x, 'f', min(max(decimals, 0), 6), 64)
}

// Percent writes a ratio as a whole percentage, as in "75%".
func Percent(ratio float64) string {
	if !finite(ratio) {
		return Unknown
	}
	return strconv.FormatFloat(100*ratio, 'f', 0, 64) + "%"
}

// Share is [Percent] for a ratio that must not pass for zero.
func Share(ratio float64) string {
	if 0 < ratio && ratio <= 0.005 {
		return "<1%"
	}
	return Percent(ratio)
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
