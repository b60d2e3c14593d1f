// Package table reads CSV as people and spreadsheets save it: with any usual
// separator and line ending, a title above the header, empty rows, and numbers
// in either decimal convention. What is ambiguous is an error, never a guess.
package table

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/queuescope/queuescope/internal/input/textin"
)

// MaxRowBytes is the size of the longest row that is read.
const MaxRowBytes = 16 << 20

const separators = ",;\t|"

// ErrNoHeader means that no row near the top was accepted as the header.
var ErrNoHeader = errors.New("no header row found")

// Reader reads the rows below a header.
type Reader struct {
	// Header holds the column names, trimmed.
	Header []string
	// HeaderLine is the header's line number.
	HeaderLine int

	lines   *lineReader
	csv     *csv.Reader
	decimal byte // '.', ',' or 0 if the file does not show which
}

// NewReader reads r, which may be compressed or in UTF-16, up to its header:
// the first row in the first 64 KiB that isHeader accepts under some separator.
func NewReader(r io.Reader, isHeader func(cells []string) bool) (*Reader, error) {
	text, err := textin.NewReader(r)
	if err != nil {
		return nil, err
	}
	t := &Reader{lines: &lineReader{r: text}}
	in := bufio.NewReaderSize(t.lines, textin.BufferSize)
	head, err := textin.Peek(in, textin.BufferSize)
	if err != nil {
		return nil, err
	}
	offset := 0
	for line := range bytes.Lines(head) {
		t.HeaderLine++
		offset += len(line)
		var separator rune
		for _, s := range separators {
			if cells, err := read(newCSV(bytes.NewReader(line), s)); err == nil && len(cells) > len(t.Header) && isHeader(cells) {
				t.Header = cells
				separator = s
			}
		}
		if t.Header != nil {
			t.decimal = decimalMark(head[offset:], separator)
			t.csv = newCSV(in, separator)
			_, err := in.Discard(offset)
			return t, err
		}
	}
	return nil, ErrNoHeader
}

func newCSV(r io.Reader, separator rune) *csv.Reader {
	c := csv.NewReader(r)
	c.Comma = separator
	c.FieldsPerRecord = -1
	c.LazyQuotes = true
	c.ReuseRecord = true
	c.TrimLeadingSpace = separator != '\t'
	return c
}

// read returns the next record, trimmed.
func read(c *csv.Reader) ([]string, error) {
	cells, err := c.Read()
	for i, cell := range cells {
		cells[i] = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a' })
	}
	return cells, err
}

// Fold reduces a column name to its letters and digits in lower case, so that
// "Trace ID", "trace_id" and "traceId" compare equal.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(name))
}

// Next returns the next row, which is valid until the following call, or io.EOF.
// It passes over empty rows, comments and repeats of the header.
func (t *Reader) Next() (Row, error) {
	for {
		t.lines.sinceRow = 0
		cells, err := read(t.csv)
		if errors.Is(err, io.EOF) {
			return Row{}, io.EOF
		}
		if len(cells) == 0 {
			return Row{}, fmt.Errorf("line %d: %w", t.lines.breaks+1, err)
		}
		line, _ := t.csv.FieldPos(0)
		row := Row{Line: t.HeaderLine + line, cells: cells, table: t}
		if err != nil {
			return Row{}, fmt.Errorf("line %d: %w", row.Line, err)
		}
		row.Unterminated = row.Line > t.lines.breaks
		filled := len(cells)
		for filled > 0 && cells[filled-1] == "" {
			filled--
		}
		short := len(cells) < len(t.Header)
		switch {
		case filled == 0, slices.Equal(cells, t.Header):
		case (short || filled == 1) && (strings.HasPrefix(cells[0], "#") || strings.HasPrefix(cells[0], "```")):
		case filled > len(t.Header):
			return Row{}, fmt.Errorf("line %d: %d cells under a header of %d; put quotes around cells that contain %q",
				row.Line, filled, len(t.Header), t.csv.Comma)
		case short && strings.Contains(cells[len(cells)-1], "\n"):
			return Row{}, fmt.Errorf("line %d: a quote is opened and not closed", row.Line)
		default:
			return row, nil
		}
	}
}

// Row is one line of data.
type Row struct {
	// Line is the row's line number in the file.
	Line int
	// Unterminated is true for a last row with no line ending, which may be cut off.
	Unterminated bool

	cells []string
	table *Reader
}

// Text returns a cell, trimmed. It is empty if the row has no such column.
func (r Row) Text(column int) string {
	if column < 0 || column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}

// Short reports whether the row has fewer cells than the header.
func (r Row) Short() bool { return len(r.cells) < len(r.table.Header) }

// Errorf returns an error that names the line, the column and the cell's value,
// followed by the message.
func (r Row) Errorf(column int, format string, args ...any) error {
	return fmt.Errorf("line %d, column %q: %.60q %w", r.Line, r.table.Header[column], r.Text(column), fmt.Errorf(format, args...))
}

// lineReader turns CR and CRLF into LF, and bounds the length of a row.
type lineReader struct {
	r        io.Reader
	afterCR  bool
	breaks   int
	sinceRow int
}

func (l *lineReader) Read(p []byte) (int, error) {
	if l.sinceRow > MaxRowBytes {
		return 0, fmt.Errorf("the row is longer than the limit of %d MiB; is a quote left open?", MaxRowBytes>>20)
	}
	n, err := l.r.Read(p)
	l.sinceRow += n
	out := p[:n]
	if l.afterCR || bytes.IndexByte(out, '\r') >= 0 {
		out = p[:0]
		for _, c := range p[:n] {
			switch {
			case c == '\r':
				out = append(out, '\n')
			case c != '\n' || !l.afterCR:
				out = append(out, c)
			}
			l.afterCR = c == '\r'
		}
	}
	l.breaks += bytes.Count(out, []byte{'\n'})
	return len(out), err
}
