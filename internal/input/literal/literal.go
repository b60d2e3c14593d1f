// Package literal turns printed values into JSON: the objects of Node's
// util.inspect, and the maps, arrays and tuples that ClickHouse writes in CSV.
package literal

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// maxDepth bounds the recursion. Node prints four levels of a span.
const maxDepth = 64

// SyntaxError says where a literal goes wrong.
type SyntaxError struct {
	// Offset counts bytes from the start of the text.
	Offset int
	Err    error
}

func (e *SyntaxError) Error() string { return e.Err.Error() }

// AppendJSON appends the JSON for the one value in text. A tuple becomes an object
// with the keys "0", "1" and so on. A value that JSON lacks, such as NaN or
// [Object], becomes a string. The error is a [*SyntaxError].
func AppendJSON(out, text []byte) ([]byte, error) {
	p := parser{text: text, out: out}
	p.value(0)
	p.peek()
	if p.at < len(text) {
		p.expected("the end")
	}
	if p.err != nil {
		return out, p.err
	}
	return p.out, nil
}

// parser keeps its first error, after which it sees only the end of the text.
type parser struct {
	text     []byte
	at       int
	out      []byte
	unquoted []byte
	err      *SyntaxError
}

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = &SyntaxError{Offset: p.at, Err: err}
	}
	p.at = len(p.text)
}

func (p *parser) expected(what string) {
	if p.at == len(p.text) {
		p.fail(fmt.Errorf("the text ends where %s should be", what))
		return
	}
	line, _, _ := bytes.Cut(p.text[p.at:], []byte("\n"))
	p.fail(fmt.Errorf("%.20q stands where %s should be", line, what))
}

// peek returns the next byte that is not a space, or zero at the end.
func (p *parser) peek() byte {
	for ; p.at < len(p.text); p.at++ {
		if c := p.text[p.at]; c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

// take moves past a token, and reports whether it was next.
func (p *parser) take(token string) bool {
	p.peek()
	found := bytes.HasPrefix(p.text[p.at:], []byte(token))
	if found {
		p.at += len(token)
	}
	return found
}

func isQuote(c byte) bool { return c == '\'' || c == '"' || c == '`' }

// opensArray tells an array from a placeholder such as [Object] or [Circular *1].
func (p *parser) opensArray() bool {
	rest := p.text[p.at:]
	return len(rest) > 0 && rest[0] == '[' && (len(rest) < 3 || rest[1] < 'A' || rest[1] > 'Z' || rest[2] < 'a' || rest[2] > 'z')
}

func (p *parser) value(depth int) {
	switch c := p.peek(); {
	case depth > maxDepth:
		p.fail(fmt.Errorf("values are nested more than %d deep", maxDepth))
	case isQuote(c):
		p.quoted()
	case c == '{':
		p.list('{', "}", func(int) { p.member(depth) })
	case c == '(':
		p.list('{', ")", func(i int) { p.numbered(i, depth) })
	case p.opensArray():
		p.list('[', "]", func(int) { p.value(depth + 1) })
	default:
		p.unquotedValue(depth)
	}
}

// unquotedValue reads a word, or an object after the name of its class.
func (p *parser) unquotedValue(depth int) {
	word := p.word(false)
	switch {
	case len(word) == 0:
		p.expected("a value")
	case p.peek() == '{' && (bytes.HasPrefix(word, []byte("Set(")) || string(word) == "Promise"):
		p.list('[', "}", func(int) { p.value(depth + 1) })
	case p.peek() == '{' || p.opensArray():
		p.value(depth + 1)
	default:
		p.scalar(word)
	}
}

// list reads items between the bracket that is next and its closer.
func (p *parser) list(opener byte, closer string, item func(i int)) {
	p.at++
	p.out = append(p.out, opener)
	for i := 0; p.err == nil && !p.take(closer); i++ {
		if i > 0 {
			if !p.take(",") {
				p.expected("a comma or " + closer)
			}
			p.out = append(p.out, ',')
		}
		item(i)
	}
	if opener == '{' {
		p.out = append(p.out, '}')
	} else {
		p.out = append(p.out, ']')
	}
}

func (p *parser) member(depth int) {
	if isQuote(p.peek()) {
		p.quoted()
	} else {
		p.write(p.word(true))
	}
	if !p.take(":") && !p.take("=>") {
		p.expected("a colon")
	}
	p.out = append(p.out, ':')
	p.value(depth + 1)
}

func (p *parser) numbered(i, depth int) {
	p.out = fmt.Appendf(p.out, `"%d":`, i)
	p.value(depth + 1)
}

// word reads up to the next punctuation that is outside the word's own brackets.
func (p *parser) word(isKey bool) []byte {
	start := p.at
	open := 0
	for ; p.at < len(p.text); p.at++ {
		c := p.text[p.at]
		switch {
		case c == '(' || c == '[' && !p.opensArray():
			open++
		case open > 0 && (c == ')' || c == ']'):
			open--
		case open > 0 && c != '\n':
		case bytes.IndexByte([]byte(",{}[])\n"), c) >= 0, isKey && (c == ':' || c == '='):
			return bytes.TrimSpace(p.text[start:p.at])
		}
	}
	return bytes.TrimSpace(p.text[start:])
}

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$`)

func (p *parser) scalar(word []byte) {
	switch text := string(word); {
	case text == "undefined" || text == "null" || text == "NULL":
		p.out = append(p.out, "null"...)
	case text == "true" || text == "false" || jsonNumber.Match(word):
		p.out = append(p.out, word...)
	default:
		p.write(word)
	}
}

func (p *parser) write(text []byte) {
	if !utf8.Valid(text) {
		p.fail(errors.New("the text is not UTF-8; save it as UTF-8"))
	}
	p.out, _ = jsontext.AppendQuote(p.out, text) // It fails only as above.
}

// quoted reads a string. Node breaks one into lines joined by plus signs, and
// ends a long one with "... 10 more characters".
func (p *parser) quoted() {
	p.unquoted = p.unquoted[:0]
	p.piece()
	for p.take("+") {
		if !isQuote(p.peek()) {
			p.expected("a string")
			return
		}
		p.piece()
	}
	if p.take("...") {
		p.word(false)
	}
	p.write(p.unquoted)
}

func (p *parser) piece() {
	quote := p.text[p.at]
	for p.at++; p.at < len(p.text); {
		c := p.text[p.at]
		p.at++
		switch {
		case c == quote:
			return
		case c == '\\' && p.at < len(p.text):
			p.unquoted = p.escape(p.unquoted)
		default:
			p.unquoted = append(p.unquoted, c)
		}
	}
	p.expected("a closing quote")
}

var escapes = map[byte]byte{'0': 0, 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t', 'v': '\v'}

// escape appends what the text after a backslash stands for.
func (p *parser) escape(out []byte) []byte {
	c := p.text[p.at]
	p.at++
	switch control, isControl := escapes[c]; {
	case isControl:
		return append(out, control)
	case c == 'x':
		return utf8.AppendRune(out, p.hex(2))
	case c != 'u':
		return append(out, c)
	}
	r := p.hex(4)
	if utf16.IsSurrogate(r) && bytes.HasPrefix(p.text[p.at:], []byte(`\u`)) {
		p.at += 2
		r = utf16.DecodeRune(r, p.hex(4))
	}
	return utf8.AppendRune(out, r)
}

func (p *parser) hex(digits int) rune {
	end := min(p.at+digits, len(p.text))
	n, err := strconv.ParseUint(string(p.text[p.at:end]), 16, 16)
	if err != nil {
		p.expected("hexadecimal digits")
		return utf8.RuneError
	}
	p.at = end
	return rune(n)
}
