package tracefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/queuescope/queuescope/internal/input/literal"
)

// The console exporters print each span as an indented object, whose outer braces
// stand alone on their lines. The program's own output lies between the spans.

const (
	pythonOpening = `"name": .*\s+"context": \{\s+"trace_id"`
	nodeOpening   = `resource: \{|traceId: `
)

var (
	consoleOpening = regexp.MustCompile(`(?:^|[\r\n])\{[ \t]*[\r\n]\s*(?:` + pythonOpening + `|` + nodeOpening + `)`)
	// color is what Node adds when it writes to a terminal, as under docker run -t.
	color = regexp.MustCompile("\x1b\\[[0-9;]*m")
)

// hasConsoleSpan tries plain searches first, which spare most files the slower pattern.
func hasConsoleSpan(text []byte) bool {
	return (bytes.Contains(text, []byte(`"context": {`)) || bytes.Contains(text, []byte("traceId: "))) && consoleOpening.Match(text)
}

type consoleReader struct {
	*reader
	// block holds the lines of the open object, the first of which has the number first.
	block       []byte
	first, line int
	// others counts the lines that are neither blank nor part of a span.
	others int

	json   []byte
	fields document
}

func (r *reader) readConsole(in *bufio.Reader) error {
	c := consoleReader{reader: r}
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxValueBytes)
	lines.Split(splitLines)
	for lines.Scan() {
		c.line++
		if err := c.readLine(lines.Bytes()); err != nil {
			return err
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than the limit of %d MiB", c.line+1, maxValueBytes>>20)
	case errors.Is(err, io.ErrUnexpectedEOF):
		r.warnf("the file is cut off in line %d, and spans are lost", c.line)
	case err != nil:
		return err
	}
	c.abandon()
	if c.others > 0 {
		r.warnf("lines of other output that were passed over: %d", c.others)
	}
	r.warnIfInvalidUTF8(r.inner.invalidUTF8)
	return nil
}

// splitLines ends a line at LF, CRLF or a lone CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	advance, line, err = bufio.ScanLines(data, atEOF)
	searched := line
	if advance == 0 {
		// The last byte may be the first half of a CRLF.
		searched = data[:max(0, len(data)-1)]
	}
	if cr := bytes.IndexByte(searched, '\r'); cr >= 0 {
		return cr + 1, data[:cr], nil
	}
	return advance, line, err
}

func (c *consoleReader) readLine(line []byte) error {
	if bytes.IndexByte(line, '\x1b') >= 0 {
		line = color.ReplaceAll(line, nil)
	}
	line = bytes.TrimRight(line, " \t")
	// Files that were joined keep their byte-order marks.
	line = bytes.TrimPrefix(line, []byte("\ufeff"))
	switch {
	case string(line) == "{":
		c.abandon()
		c.first = c.line
	case len(c.block) == 0:
		c.others += min(len(line), 1)
		return nil
	case len(c.block)+len(line) > maxValueBytes:
		return fmt.Errorf("line %d: the object that begins here is longer than the limit of %d MiB", c.first, maxValueBytes>>20)
	}
	c.block = append(append(c.block, line...), '\n')
	if string(line) == "}" {
		return c.endBlock()
	}
	return nil
}

// abandon drops an object that was never closed.
func (c *consoleReader) abandon() {
	if c.mayBeSpan() {
		c.warnf("the span that begins in line %d is cut off, and is lost", c.first)
		c.block = c.block[:0]
	}
	c.skipBlock()
}

func (c *consoleReader) mayBeSpan() bool { return consoleOpening.Match(c.block) }

func (c *consoleReader) skipBlock() {
	c.others += bytes.Count(c.block, []byte("\n"))
	c.block = c.block[:0]
}

func (c *consoleReader) endBlock() (err error) {
	if !c.mayBeSpan() {
		c.skipBlock()
		return nil
	}
	text := c.block
	if isNode := bytes.TrimLeft(text, "{ \t\n")[0] != '"'; isNode {
		c.json, err = literal.AppendJSON(c.json[:0], text)
		text = c.json
	}
	if syntax, ok := errors.AsType[*literal.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", c.first+bytes.Count(c.block[:syntax.Offset], []byte("\n")), err)
	}
	known := false
	if err = c.fields.parse(c.inner, text); err == nil {
		known, err = c.consoleSpan(&c.fields)
	}
	if err != nil {
		return fmt.Errorf("the span that begins in line %d: %w", c.first, err)
	}
	// Node's log records begin as its spans do.
	if !known {
		c.skipBlock()
	}
	c.block = c.block[:0]
	return nil
}
