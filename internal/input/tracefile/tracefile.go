// Package tracefile reads spans from the files that people have: OTLP as JSON or
// protobuf, exports from trace backends, the output of console exporters, CSV and
// Parquet, whether alone, compressed, or in folders and tar archives. The format
// is told from the content, and memory does not grow with the size of a file.
package tracefile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

const (
	// maxValueBytes bounds what must be held whole: a protobuf message, a JSON
	// string, or one span of Jaeger's or Zipkin's.
	maxValueBytes = 64 << 20
	// maxHeldSpans bounds the spans that wait for the name of their process.
	maxHeldSpans = 500_000
	// batchSpans is how many spans are handed on at a time, where there is a choice.
	batchSpans      = 4096
	maxArchiveDepth = 4
	maxWarnings     = 20
)

// The attributes that formats other than OTLP have fields of their own for.
const (
	serviceKey  = "service.name"
	instanceKey = "service.instance.id"
	podKey      = "k8s.pod.name"
	hostKey     = "host.name"
	peerKey     = "peer.service"

	versionKey   = "service.version"
	containerKey = "container.id"
	addressKey   = "server.address"
	portKey      = "server.port"
	databaseKey  = "db.system"
	messagingKey = "messaging.system"
	httpCodeKey  = "http.response.status_code"
)

// Options says how to read. The zero value reads any clean file.
type Options struct {
	// ResourceKeys and SpanKeys are the attributes wanted. Others may be left out.
	ResourceKeys, SpanKeys []string
	// TierKeys are further resource attributes, any of which names a tier.
	TierKeys []string
	CSV      CSV
	// Stdin is read for the path [Stdin].
	Stdin io.Reader
	// Progress, if set, is told the number of bytes read so far, before unpacking.
	Progress func(bytes int64)
	// Relabel, if set, alters each resource before its spans are passed on.
	Relabel *Relabel
}

// Relabel alters resources by one more attribute that is wanted.
type Relabel struct {
	Key      string
	Resource func(attributes pcommon.Map)
}

// notTracesError is the error for a file that holds something else. Such a file
// is passed over in a folder or an archive, but not when the user names it.
type notTracesError struct{ found string }

func (e notTracesError) Error() string {
	return e.found + "; expected spans as OTLP JSON or protobuf, an export from Tempo, Jaeger, Zipkin v2, ClickHouse, Elastic or X-Ray, " +
		"the output of Python's or Node's console exporter, CSV or Parquet"
}

// consumerError is a failure of the caller's, which is no fault of the file.
type consumerError struct{ error }

type reader struct {
	Options
	consume func(ptrace.Traces) error
	zstd    *zstd.Decoder
	// canceled returns an error once the caller has given up.
	canceled func() error

	resourceKeys, spanKeys keySet
	batch                  batch
	// inner reads the JSON of values that are held whole.
	inner     *scanner
	selection selection
	losses    [lossKinds]int64

	// file names the file being read, for messages.
	file         string
	spans, bytes int64
	warnings     []string
	unsaid       int
}

// Read passes the spans in the files and folders to consume, in no particular
// order. It returns warnings about what it passed over. Errors name the file and,
// in text, the line. It is an error to find no spans at all.
func Read(ctx context.Context, paths []string, options Options, consume func(ptrace.Traces) error) ([]string, error) {
	if err := options.CSV.validate(); err != nil {
		return nil, err
	}
	options.ResourceKeys = slices.Concat([]string{serviceKey, podKey, hostKey}, options.TierKeys, options.ResourceKeys)
	if options.Relabel != nil {
		options.ResourceKeys = append(options.ResourceKeys, options.Relabel.Key)
	}
	r := &reader{
		Options: options, consume: consume, canceled: ctx.Err,
		resourceKeys: newKeySet(options.ResourceKeys), spanKeys: newKeySet(options.SpanKeys),
		batch: newBatch(), inner: newScanner(nil), selection: newSelection(),
	}
	for _, name := range paths {
		if err := r.readPath(name); err != nil {
			if own, ok := errors.AsType[consumerError](err); ok {
				return nil, own.error
			}
			return nil, err
		}
	}
	if r.unsaid > 0 {
		r.warnings = append(r.warnings, fmt.Sprintf("%d more warnings about files are not shown", r.unsaid))
	}
	r.warnings = slices.Concat(r.warnings, r.selection.warnings(), r.lossWarnings())
	if r.spans == 0 {
		if len(r.warnings) == 0 {
			return nil, fmt.Errorf("no spans in %s", strings.Join(paths, ", "))
		}
		return nil, fmt.Errorf("no spans were read: %s", strings.Join(r.warnings[:min(3, len(r.warnings))], "; "))
	}
	return r.warnings, nil
}

func (r *reader) readPath(name string) error {
	if name == Stdin {
		return r.readStream("standard input", &progressReader{r.Stdin, r}, 0)
	}
	info, err := os.Stat(name)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return r.readFile(name)
	}
	// The separator makes the walk follow a link to a folder.
	root := name + string(filepath.Separator)
	return filepath.WalkDir(root, func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || file == root:
			return err
		case entry.IsDir() && hidden(entry.Name()):
			return filepath.SkipDir
		case entry.IsDir() || hidden(entry.Name()):
			return nil
		}
		if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
			r.file = file
			r.warnf("passed over: not a regular file")
			return nil //nolint:nilerr // A broken link has had its warning.
		}
		return r.skipWithWarning(r.readFile(file))
	})
}

func hidden(name string) bool { return strings.HasPrefix(name, ".") }

func (r *reader) readFile(name string) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	return r.readStream(name, &progressReader{f, r}, 0)
}

// skipWithWarning turns the error for a file without traces into a warning.
func (r *reader) skipWithWarning(err error) error {
	if other, ok := errors.AsType[notTracesError](err); ok {
		r.warnf("passed over: %s", other.found)
		return nil
	}
	return err
}

// emit hands a batch to the caller.
func (r *reader) emit(traces ptrace.Traces) error {
	count := traces.SpanCount()
	if count == 0 {
		return nil
	}
	r.spans += int64(count)
	r.selection.seeOutcomes(traces)
	if r.Relabel != nil {
		for _, resource := range traces.ResourceSpans().All() {
			r.Relabel.Resource(resource.Resource().Attributes())
		}
	}
	if err := r.consume(traces); err != nil {
		return consumerError{err}
	}
	return nil
}

// warnf records a warning about the current file, once.
func (r *reader) warnf(format string, args ...any) {
	switch warning := r.file + ": " + fmt.Sprintf(format, args...); {
	case slices.Contains(r.warnings, warning):
	case len(r.warnings) == maxWarnings:
		r.unsaid++
	default:
		r.warnings = append(r.warnings, warning)
	}
}

// progressReader reports progress, and stops the reading when the caller gives up.
type progressReader struct {
	from   io.Reader
	reader *reader
}

func (m *progressReader) Read(p []byte) (int, error) {
	if err := m.reader.canceled(); err != nil {
		return 0, err
	}
	n, err := m.from.Read(p)
	m.count(n)
	return n, err
}

func (m *progressReader) count(n int) {
	m.reader.bytes += int64(n)
	if m.reader.Progress != nil {
		m.reader.Progress(m.reader.bytes)
	}
}
