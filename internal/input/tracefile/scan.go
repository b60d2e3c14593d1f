package tracefile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// scanner walks JSON without holding it. Its first error sticks and ends every
// loop, so that its users check once. A null reads as an empty value of any type.
type scanner struct {
	decoder *jsontext.Decoder
	in      io.Reader
	err     error

	// limit is the length of the longest string or number.
	limit    int64
	offset   int64
	breaks   int
	unquoted []byte
	// invalidUTF8 is true once a string that is not UTF-8 has been read.
	invalidUTF8 bool
}

func newScanner(in io.Reader) *scanner {
	s := &scanner{in: in, limit: maxValueBytes}
	s.decoder = jsontext.NewDecoder(s, lenient...)
	return s
}

var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

// reset starts on a value that is held whole.
func (s *scanner) reset(value []byte) {
	s.decoder.Reset(bytes.NewBuffer(value), lenient...)
	s.err = nil
}

// Read feeds the decoder, counting lines and bounding what it holds.
func (s *scanner) Read(p []byte) (int, error) {
	if s.offset-s.decoder.InputOffset() > s.limit {
		return 0, fmt.Errorf("one value is longer than the limit of %d MiB", s.limit>>20)
	}
	n, err := s.in.Read(p)
	s.offset += int64(n)
	s.breaks += bytes.Count(p[:n], []byte{'\n'})
	return n, err
}

// failure returns the line of the scanner's error, and whether the error comes
// from the input's ending in the middle of a value.
func (s *scanner) failure() (line int, cut bool) {
	rest := s.decoder.UnreadBuffer()
	cut = errors.Is(s.err, io.ErrUnexpectedEOF)
	syntax, bad := errors.AsType[*jsontext.SyntacticError](s.err)
	if bad && !cut {
		rest = rest[min(max(0, syntax.ByteOffset-s.decoder.InputOffset()), int64(len(rest))):]
		// An editor may have ended the cut line, or a crash left zeros after it.
		const filler = " \t\r\n\x00"
		const maxFillerBytes = 1 << 20
		if len(bytes.Trim(rest, filler)) == 0 {
			more, err := io.ReadAll(io.LimitReader(s.in, maxFillerBytes))
			cut = err == nil && len(more) < maxFillerBytes && len(bytes.Trim(more, filler)) == 0
		}
	}
	return 1 + s.breaks - bytes.Count(rest, []byte{'\n'}), cut
}

// cause returns the scanner's error without the decoder's own wording around it.
func (s *scanner) cause() error {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](s.err); ok {
		return fmt.Errorf("not valid JSON: %w", syntax.Err)
	}
	return s.err
}

// finish returns the error of a scanner that should have read all of value.
func (s *scanner) finish(value []byte) error {
	if s.err == nil && len(bytes.TrimSpace(value[s.decoder.InputOffset():])) > 0 {
		return errors.New("text follows the end of the JSON")
	}
	if s.err != nil {
		// Not wrapped: an end of input inside a whole value is damage, not a cut.
		return errors.New(s.cause().Error())
	}
	return nil
}

func (s *scanner) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// peek returns the kind of the next token, or 0 after an error.
func (s *scanner) peek() jsontext.Kind {
	if s.err != nil {
		return 0
	}
	kind := s.decoder.PeekKind()
	if kind == 0 {
		s.token()
	}
	return kind
}

func (s *scanner) token() {
	if s.err == nil {
		_, s.err = s.decoder.ReadToken()
	}
}

func (s *scanner) skip() {
	if s.err == nil {
		s.err = s.decoder.SkipValue()
	}
}

// raw returns the next value as written. It is valid until the next call.
func (s *scanner) raw() (value []byte) {
	if s.err == nil {
		value, s.err = s.decoder.ReadValue()
	}
	return value
}

// open enters an object or an array, and reports whether there is one.
func (s *scanner) open(want jsontext.Kind, name string) bool {
	kind := s.peek()
	s.token()
	if kind != want && kind != 'n' {
		s.fail(fmt.Errorf("%.100q should be %s", s.decoder.StackPointer().LastToken(), name))
	}
	return kind == want && s.err == nil
}

// members yields the names in an object. The loop's body must read or skip the
// value, which overwrites the name.
func (s *scanner) members() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if !s.open('{', "an object") {
			return
		}
		for s.peek() == '"' {
			if name := s.raw(); s.err != nil || !yield(name[1:len(name)-1]) {
				return
			}
		}
		s.token()
	}
}

// elements yields once for each value in an array, which the body must read or skip.
func (s *scanner) elements() func(func() bool) {
	return func(yield func() bool) {
		if !s.open('[', "an array") {
			return
		}
		for s.peek() != ']' {
			if s.err != nil || !yield() {
				return
			}
		}
		s.token()
	}
}

// text returns a string's content, or any other value as written. It is valid
// until the next call.
func (s *scanner) text() []byte {
	value := s.raw()
	switch {
	case len(value) == 0 || value[0] == 'n':
		return nil
	case value[0] != '"':
		return value
	case bytes.IndexByte(value, '\\') < 0 && utf8.Valid(value):
		return value[1 : len(value)-1]
	}
	var err error
	s.unquoted, err = jsontext.AppendUnquote(s.unquoted[:0], value)
	s.invalidUTF8 = s.invalidUTF8 || err != nil
	return s.unquoted
}

// integer reads a whole number, quoted or not.
func (s *scanner) integer() int64 {
	text := s.text()
	if len(text) == 0 {
		return 0
	}
	if n, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		return n
	}
	n, ok := scaled(string(text), 1)
	if !ok {
		s.reject(text, "a number")
	}
	return n
}

// id reads a trace or span id into dest.
func (s *scanner) id(dest []byte) {
	if text := s.text(); !parseID(dest, text) {
		s.reject(text, fmt.Sprintf("an id of %d bytes in hexadecimal or base64", len(dest)))
	}
}

// reject fails because the value just read is not what was wanted.
func (s *scanner) reject(value []byte, want string) {
	s.fail(fmt.Errorf("%s is %.60q, which is not %s", s.decoder.StackPointer().LastToken(), value, want))
}
