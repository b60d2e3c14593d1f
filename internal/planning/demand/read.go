package demand

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/queuescope/queuescope/internal/input/tracefile"
	"github.com/queuescope/queuescope/internal/planning/modelfile"
	"github.com/queuescope/queuescope/internal/run/offline"
)

// Read reads one CSV of queue lengths, or else traces. A CSV is known by a column
// for one of the model's demands.
func Read(ctx context.Context, paths []string, spec modelfile.Closed, cfg offline.Config) (Samples, error) {
	in := io.Reader(nil)
	name := paths[0]
	head := headRecorder{from: cfg.Files.Stdin}
	if name == tracefile.Stdin {
		in = &head
		name = "standard input"
	} else if info, err := os.Stat(name); err != nil {
		return Samples{}, err
	} else if !info.IsDir() {
		file, err := os.Open(name)
		if err != nil {
			return Samples{}, err
		}
		defer file.Close()
		in = file
		if !info.Mode().IsRegular() && len(paths) == 1 { // A pipe cannot be opened twice.
			head.from = file
			in = &head
			paths = []string{tracefile.Stdin}
		}
	}
	if in != nil && len(spec.Classes)*len(spec.Stations) > 0 {
		switch s, err := ReadCSV(in, spec); {
		case errors.Is(err, ErrNotLengths):
		case err != nil:
			return s, fmt.Errorf("%s: %w", name, err)
		case len(paths) > 1:
			return s, fmt.Errorf("%s holds queue lengths, which must be in one file, and %d were named", name, len(paths))
		default:
			return s, nil
		}
	}
	cfg.Files.Stdin = io.MultiReader(&head.read, head.from)
	spans, err := offline.Load(ctx, paths, cfg.Naming, cfg.Files)
	if err != nil {
		hint := "--model must list the classes and stations"
		if names := newColumnNames(spec).exact; names != nil {
			hint = fmt.Sprintf("the header must have a column for each station/class of the model, such as %q", names[0])
		}
		return Samples{}, fmt.Errorf("read as traces: %w. To read it as queue lengths, %s", err, hint)
	}
	defer spans.Close()
	return fromTraces(ctx, spans, spec, cfg)
}

// headRecorder keeps the start of a stream, so that a second reader can try it.
type headRecorder struct {
	from io.Reader
	read bytes.Buffer
}

func (h *headRecorder) Read(p []byte) (int, error) {
	const enough = 16 << 20 // far more than is read in search of a header
	n, err := h.from.Read(p)
	if h.read.Len() < enough {
		h.read.Write(p[:n])
	}
	return n, err
}
