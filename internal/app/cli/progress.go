package cli

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/term"

	"github.com/queuescope/queuescope/internal/input/tracefile"
)

// redrawEvery is also the delay before the first line, so that quick runs show none.
const redrawEvery = 250 * time.Millisecond

// progress keeps one line on a terminal up to date.
type progress struct {
	terminal io.Writer
	// total is the size of the files, or zero where it is unknown.
	total int64
	next  time.Time
	width int
}

func isTerminalStream(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func newProgress(terminal io.Writer, paths []string) *progress {
	p := &progress{terminal: terminal, next: time.Now().Add(redrawEvery)}
	if slices.Contains(paths, tracefile.Stdin) {
		return p
	}
	for _, path := range paths {
		// What cannot be read is reported by the reader.
		_ = filepath.Walk(path, func(_ string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().IsRegular() {
				p.total += info.Size()
			}
			return nil
		})
	}
	return p
}

func (p *progress) read(bytes int64) {
	if bytes <= p.total {
		p.show("Reading: %.0f of %.0f MB", float64(bytes)/1e6, float64(p.total)/1e6)
	} else {
		p.show("Reading: %.0f MB", float64(bytes)/1e6)
	}
}

func (p *progress) analyzed(share float64) { p.show("Analyzing: %.0f%%", 100*share) }

func (p *progress) show(format string, args ...any) {
	if now := time.Now(); now.After(p.next) {
		line := fmt.Sprintf(format, args...)
		p.next = now.Add(redrawEvery)
		p.width = max(p.width, len(line))
		fmt.Fprintf(p.terminal, "\r%-*s", p.width, line)
	}
}

func (p *progress) clear() {
	if p.width > 0 {
		fmt.Fprintf(p.terminal, "\r%*s\r", p.width, "")
	}
}
