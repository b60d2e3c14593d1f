// Package textin undoes what compressors, editors and shells do to a file, so
// that parsers see plain UTF-8. Everything is told from the content.
package textin

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	// BufferSize is how far the readers returned here can peek.
	BufferSize = 64 << 10
	// maxLayers stops a file that unpacks to itself.
	maxLayers = 4
	// maxWindow is the most memory that a zstd stream may ask for.
	maxWindow = 128 << 20
)

const (
	gzipMagic = "\x1f\x8b\x08"
	// ZstdMagic begins every zstd frame.
	ZstdMagic = "\x28\xb5\x2f\xfd"
	utf8BOM   = "\xef\xbb\xbf"
)

// NewReader returns the text in r, unpacked and as UTF-8.
func NewReader(r io.Reader) (*bufio.Reader, error) {
	unpacked, err := Unpack(r)
	if err != nil {
		return nil, err
	}
	return Decode(unpacked), nil
}

// Unpack removes any gzip and zstd compression from r.
func Unpack(r io.Reader) (*bufio.Reader, error) {
	for range maxLayers + 1 {
		in := bufio.NewReaderSize(r, BufferSize)
		head, err := Peek(in, len(ZstdMagic))
		switch {
		case err != nil:
		case bytes.HasPrefix(head, []byte(gzipMagic)):
			r, err = gzip.NewReader(in)
		case bytes.HasPrefix(head, []byte(ZstdMagic)):
			// One goroutine means none is started, so there is nothing to close.
			r, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		default:
			return in, nil
		}
		if err != nil {
			return nil, err
		}
		r = &stickyReader{r: r}
	}
	return nil, fmt.Errorf("compressed more than %d times over", maxLayers)
}

// Peek returns up to n of the next bytes. It fails only if there are none and
// the cause is not the end of the input.
func Peek(in *bufio.Reader, n int) ([]byte, error) {
	head, err := in.Peek(n)
	if len(head) > 0 || err == io.EOF {
		return head, nil
	}
	return nil, err
}

// stickyReader repeats its first error, which bufio hands out only once.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// Decode returns in as UTF-8 without a byte-order mark. UTF-16 is known by its
// mark, or by the zero bytes of its first two characters.
func Decode(in *bufio.Reader) *bufio.Reader {
	head, _ := in.Peek(4) // An error comes again with the first read.
	if enc := wideEncoding(head); enc != nil {
		in = bufio.NewReaderSize(enc.NewDecoder().Reader(in), BufferSize)
	}
	for {
		head, _ = in.Peek(len(utf8BOM))
		if string(head) != utf8BOM {
			return in
		}
		_, _ = in.Discard(len(utf8BOM)) // They have just been peeked.
	}
}

func wideEncoding(head []byte) encoding.Encoding {
	if len(head) < 4 {
		return nil
	}
	switch h := string(head); {
	case h == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case h == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case h[:2] == "\xff\xfe", h[0] != 0 && h[1] == 0 && h[2] != 0 && h[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case h[:2] == "\xfe\xff", h[0] == 0 && h[1] != 0 && h[2] == 0 && h[3] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// ErrNotUTF8 is for text in a legacy code page. No file says which one, so it cannot be converted.
var ErrNotUTF8 = errors.New("the text is not UTF-8, and may be in a legacy code page such as Windows-1252 or Shift JIS; save the file as UTF-8")

// Strict returns a reader that fails with ErrNotUTF8 where r's text is not UTF-8.
func Strict(r io.Reader) io.Reader {
	return strictReader{transform.NewReader(r, encoding.UTF8Validator)}
}

type strictReader struct{ validated io.Reader }

func (s strictReader) Read(p []byte) (int, error) {
	n, err := s.validated.Read(p)
	if errors.Is(err, encoding.ErrInvalidUTF8) {
		err = ErrNotUTF8
	}
	return n, err
}

// FirstInvalidLine returns the number of the first line that is not UTF-8, or 0.
func FirstInvalidLine(text []byte) int {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) {
			return number
		}
	}
	return 0
}
