package tracefile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode"

	"github.com/queuescope/queuescope/internal/input/parquettable"
)

// isParquet looks for a control code too, because a CSV may begin with the same four letters.
func isParquet(head []byte) bool {
	isBinary := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	return bytes.HasPrefix(head, []byte(parquettable.Magic)) && bytes.ContainsFunc(head, isBinary)
}

// readParquet needs to seek, since Parquet's index is at its end. So what comes
// from a pipe, an archive or a decompressor is copied to a temporary file.
func (r *reader) readParquet(raw, unpacked io.Reader) error {
	if file, size, ok := seekable(raw); ok {
		return r.readParquetAt(file, size)
	}
	file, err := os.CreateTemp("", "queuescope-*.parquet")
	if err != nil {
		return fmt.Errorf("copying the Parquet to TMPDIR: %w", err)
	}
	// Where an open file can be removed, an interrupted run then leaves nothing behind.
	if os.Remove(file.Name()) != nil {
		defer os.Remove(file.Name())
	}
	defer file.Close()
	size, err := io.Copy(file, unpacked)
	if err != nil {
		return fmt.Errorf("copying the Parquet to TMPDIR: %w", err)
	}
	return r.readParquetAt(file, size)
}

// progressFile reports the progress of reading at offsets.
type progressFile struct {
	*progressReader
	file *os.File
}

func (m progressFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.file.ReadAt(p, offset)
	m.count(n)
	return n, err
}

// seekable returns the file behind raw, if that is Parquet as it stands.
func seekable(raw io.Reader) (_ io.ReaderAt, size int64, ok bool) {
	m, ok := raw.(*progressReader)
	if !ok {
		return nil, 0, false
	}
	file, ok := m.from.(*os.File)
	if !ok {
		return nil, 0, false
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, 0, false
	}
	var head [len(parquettable.Magic)]byte
	_, err = file.ReadAt(head[:], 0)
	return progressFile{m, file}, info.Size(), err == nil && string(head[:]) == parquettable.Magic
}

func (r *reader) readParquetAt(in io.ReaderAt, size int64) error {
	t, err := parquettable.Open(in, size)
	if err != nil {
		return err
	}
	c, err := r.newRowReader(t.Header)
	if err != nil {
		return err
	}
	row := plainRow{header: t.Header, unit: "row"}
	return t.Each(c.used(), func(cells []string) error {
		if err := r.canceled(); err != nil {
			return err
		}
		row.cells = cells
		row.number++
		return c.addRow(&row)
	})
}
