package tracefile

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"

	"github.com/queuescope/queuescope/internal/input/table"
	"github.com/queuescope/queuescope/internal/input/textin"
)

// readStream reads one file, which lies inside depth archives.
func (r *reader) readStream(name string, raw io.Reader, depth int) error {
	r.file = name
	in, err := textin.Unpack(raw)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	head, _ := in.Peek(512) // An error comes again with the first read.
	if len(head) == 512 && bytes.HasPrefix(head[257:], []byte("ustar")) && slices.Contains(head, 0) {
		return r.readArchive(name, in, depth)
	}
	before := r.spans
	r.selection.beginFile()
	r.inner.invalidUTF8 = false
	switch {
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		err = notTracesError{"a zip archive or a spreadsheet, which must be unpacked or saved as CSV first"}
	case isParquet(head):
		err = r.readParquet(raw, in)
	case isFramed(head):
		err = r.readFrames(in)
	case isProtobuf(head):
		err = r.readProtobuf(in)
	default:
		err = r.readText(textin.Decode(in))
	}
	// A file that is passed over may have given some spans first.
	if _, other := errors.AsType[notTracesError](err); err == nil || other {
		err = cmp.Or(r.flush(), err)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if r.spans == before {
		r.warnf("holds no spans")
	}
	if r.selection.order.sorted() {
		r.warnf("the spans are sorted by duration; if a limit cut the list short, %s", biasedSample)
	}
	return nil
}

func (r *reader) readArchive(name string, in io.Reader, depth int) error {
	if depth == maxArchiveDepth {
		return fmt.Errorf("%s: archives are nested more than %d deep", name, maxArchiveDepth)
	}
	for archive := tar.NewReader(in); ; {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF):
			// A compressed archive's checksum comes after its end.
			if _, err = io.Copy(io.Discard, in); err == nil {
				return nil
			}
			fallthrough
		case err != nil:
			return fmt.Errorf("%s: damaged or cut-off archive: %w", name, err)
		case header.Typeflag == tar.TypeReg && !hidden(path.Base(header.Name)):
			if err := r.skipWithWarning(r.readStream(name+"/"+header.Name, archive, depth+1)); err != nil {
				return err
			}
		}
	}
}

func (r *reader) readText(in *bufio.Reader) error {
	head, err := textin.Peek(in, textin.BufferSize)
	if err != nil {
		return err
	}
	if hasConsoleSpan(head) {
		return r.readConsole(in)
	}
	if isJSON(head) {
		return r.readJSON(in)
	}
	jsonBelow := bytes.Contains(head, []byte("\n{")) || bytes.Contains(head, []byte("\n["))
	blank := head[:len(head)-len(bytes.TrimLeft(head, " \t\r\n"))]
	if err := r.readCSV(in, 1+bytes.Count(blank, []byte("\n"))); !errors.Is(err, table.ErrNoHeader) {
		return err
	}
	if jsonBelow {
		return notTracesError{"text whose first line is not JSON (if JSON follows, remove what is around it)"}
	}
	return notTracesError{"neither JSON, protobuf nor a table with a header such as trace_id,span_id,parent_id,service,start,end (name other columns with --column)"}
}

// isJSON looks past a bracket, because a title above a CSV's header can begin with one too.
func isJSON(head []byte) bool {
	rest := bytes.TrimLeft(head, "[ \t\r\n")
	return len(rest) == 0 || rest[0] == '{' || rest[0] == ']'
}
