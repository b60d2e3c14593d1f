package table

import (
	"bytes"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// The spellings of a number with a decimal point, and with a decimal comma.
var (
	withPoint = regexp.MustCompile(`^[-+]?((\d+|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?$`)
	withComma = regexp.MustCompile(`^[-+]?((\d+|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d{1,3})?$`)

	fromPoint = strings.NewReplacer(",", "", " ", "", "'", "")
	fromComma = strings.NewReplacer(".", "", " ", "", "'", "", ",", ".")
	typeset   = strings.NewReplacer("\u2212", "-", "\u2019", "'")
)

// ErrNotNumber is wrapped by the error for a cell that holds no number.
var ErrNotNumber = errors.New("is not a number")

// decimalMark finds the convention from the numbers in rows that fit only one.
func decimalMark(rows []byte, separator rune) byte {
	var point, comma bool
	for c := newCSV(bytes.NewReader(rows[:bytes.LastIndexByte(rows, '\n')+1]), separator); ; {
		cells, err := read(c)
		if err != nil {
			break
		}
		for _, cell := range cells {
			if strings.ContainsAny(cell, ".,") {
				p := withPoint.MatchString(cell)
				c := withComma.MatchString(cell)
				point = point || p && !c
				comma = comma || c && !p
			}
		}
	}
	switch {
	case point && !comma:
		return '.'
	case comma && !point:
		return ','
	}
	return 0
}

// Decimal returns a cell's number in Go's syntax, with every digit kept.
func (r Row) Decimal(column int) (string, error) { return r.DecimalIn(column, r.Text(column)) }

// DecimalIn is Decimal for a part of the cell, such as what precedes a unit.
func (r Row) DecimalIn(column int, text string) (string, error) {
	if text != "" && !strings.ContainsFunc(text, func(c rune) bool { return c < '0' || c > '9' }) {
		return text, nil
	}
	text = typeset.Replace(norm.NFKC.String(text))
	point := withPoint.MatchString(text)
	comma := withComma.MatchString(text)
	if point && comma && strings.ContainsAny(text, ".,") {
		switch {
		case r.table.decimal != 0:
			point = r.table.decimal == '.'
		case strings.Contains(text, ",") || r.table.csv.Comma == ';':
			return "", r.Errorf(column, "could have a decimal mark or a thousands separator; save the file without thousands separators, with commas between cells and a decimal point")
		}
	}
	switch {
	case point:
		return fromPoint.Replace(text), nil
	case comma:
		return fromComma.Replace(text), nil
	}
	return "", r.Errorf(column, "%w", ErrNotNumber)
}

// Float returns a cell's number, which is finite.
func (r Row) Float(column int) (float64, error) {
	text, err := r.Decimal(column)
	if err != nil {
		return 0, err
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, r.Errorf(column, "is out of range")
	}
	return value, nil
}
