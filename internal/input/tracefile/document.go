package tracefile

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

const (
	// maxPathBytes is twice the longest name that is kept. Values at longer paths are passed over.
	maxPathBytes = 512
	// maxFields leaves room for a span with 128 links and 128 attributes on each.
	maxFields = 100_000
)

// document is a JSON value as a list of its scalars, each with the names on its
// path joined by dots. So {"a":{"b":1}} and {"a.b":[1]} are the same, as they are
// to Elasticsearch. Its methods that read a span keep their first error.
type document struct {
	fields []documentField
	err    error

	// text holds the paths and the values end to end, and buffer is where the next text is built.
	text         string
	buffer, path []byte
}

type documentField struct{ path, value, end int }

func (d *document) reset() {
	d.fields = d.fields[:0]
	d.buffer = d.buffer[:0]
	d.text = ""
	d.err = nil
}

// parse reads one whole value, with the help of a scanner.
func (d *document) parse(s *scanner, value []byte) error {
	d.reset()
	s.reset(value)
	d.gather(s, nil)
	d.finishParsing()
	return s.finish(value)
}

// gather adds the scanner's next value, under a name.
func (d *document) gather(s *scanner, name []byte) {
	outer := len(d.path)
	if outer > 0 && name != nil {
		d.path = append(d.path, '.')
	}
	d.path = appendName(d.path, name)
	switch kind := s.peek(); {
	// Stack traces and events are most of some spans, and are never read.
	case len(d.path) > maxPathBytes, kind == 'n', string(name) == "stacktrace", string(d.path) == "events":
		s.skip()
	case len(d.fields) == maxFields || len(d.buffer) > maxValueBytes:
		s.fail(fmt.Errorf("one span is past the limit of %d values or %d MiB", maxFields, maxValueBytes>>20))
	case kind == '{':
		for name := range s.members() {
			d.gather(s, name)
		}
	case kind == '[':
		for range s.elements() {
			d.gather(s, nil)
		}
	default:
		text := s.text()
		if kind == '0' {
			text = bytes.TrimSuffix(text, []byte(".0"))
		}
		start := len(d.buffer)
		d.buffer = append(append(d.buffer, d.path...), text...)
		d.fields = append(d.fields, documentField{start, start + len(d.path), len(d.buffer)})
	}
	d.path = d.path[:outer]
}

// appendName undoes the escapes in a member's name.
func appendName(path, name []byte) []byte {
	if bytes.IndexByte(name, '\\') < 0 {
		return append(path, name...)
	}
	path, _ = jsontext.AppendUnquote(path, `"`+string(name)+`"`) // The scanner has checked it.
	return path
}

// finishParsing makes what was gathered readable.
func (d *document) finishParsing() { d.text = string(d.buffer) }

// under yields the values whose paths begin with prefix, each with the rest of its path.
func (d *document) under(prefix string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, f := range d.fields {
			if rest, ok := strings.CutPrefix(d.text[f.path:f.value], prefix); ok && !yield(rest, d.text[f.value:f.end]) {
				return
			}
		}
	}
}

// get returns the value at the first of the paths that has one.
func (d *document) get(paths ...string) string { return d.getUnder("", paths...) }

func (d *document) getUnder(prefix string, paths ...string) string {
	for _, path := range paths {
		for _, f := range d.fields {
			if f.value-f.path == len(prefix)+len(path) && f.end > f.value &&
				d.text[f.path+len(prefix):f.value] == path && d.text[f.path:f.path+len(prefix)] == prefix {
				return d.text[f.value:f.end]
			}
		}
	}
	return ""
}

// all returns every value at any of the paths, in order.
func (d *document) all(paths ...string) (values []string) {
	for path, value := range d.under("") {
		if slices.Contains(paths, path) {
			values = append(values, value)
		}
	}
	return values
}

// reject fails because a value is not what was wanted.
func (d *document) reject(path, value, want string) {
	if d.err == nil {
		d.err = fmt.Errorf("%s is %.60q, which is not %s", path, value, want)
	}
}

// id reads a trace or span id into dest.
func (d *document) id(dest []byte, path string) { d.parseID(dest, path, d.get(path)) }

func (d *document) parseID(dest []byte, path, text string) {
	digits := strings.TrimPrefix(text, "0x")
	if xrayTraceID.MatchString(text) {
		digits = text[2:10] + text[11:]
	}
	if !parseID(dest, []byte(digits)) {
		d.reject(path, text, fmt.Sprintf("an id of %d bytes in hexadecimal", len(dest)))
	}
}

// links reads a list of links, given the paths of their two ids.
func (d *document) links(tracePath, spanPath string) (links []link) {
	traces := d.all(tracePath)
	spans := d.all(spanPath)
	for i := range min(len(traces), len(spans)) {
		var to link
		d.parseID(to.trace[:], tracePath, traces[i])
		d.parseID(to.id[:], spanPath, spans[i])
		links = append(links, to)
	}
	return links
}

// nanoseconds reads a number of units. It is zero where there is none.
func (d *document) nanoseconds(path string, unit time.Duration) int64 {
	text := d.get(path)
	n, ok := scaled(text, unit)
	if !ok && text != "" {
		d.reject(path, text, fmt.Sprintf("a time in units of %v", unit))
	}
	return n
}

// date reads a time as in RFC 3339. It is zero where there is none.
func (d *document) date(path string) int64 {
	text := d.get(path)
	if text == "" {
		return 0
	}
	t, err := dates{order: new("")}.parse(text)
	if err != nil {
		d.reject(path, text, "a time such as 2026-01-05T10:00:00.123456Z")
	}
	return unixNano(t)
}

// end returns the time after a duration, or zero for a span that has none.
func (d *document) end(start int64, path string, unit time.Duration) int64 {
	if d.get(path) == "" {
		return 0
	}
	return start + d.nanoseconds(path, unit)
}

// kind reads a span kind by its name.
func (d *document) kind(path string) ptrace.SpanKind {
	kind, ok := parseKind(d.get(path))
	if !ok {
		d.reject(path, d.get(path), "a span kind")
	}
	return kind
}

// number returns zero where there is none.
func (d *document) number(path string) float64 {
	text := d.get(path)
	if text == "" {
		return 0
	}
	n, err := strconv.ParseFloat(text, 64)
	if err != nil {
		d.reject(path, text, "a number")
	}
	return n
}
