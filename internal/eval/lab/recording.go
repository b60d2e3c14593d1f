package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// The files of a recording.
const (
	recordedSpans = "traces.jsonl.zst"
	recordedTruth = "truth.json"
)

// truth is what the servers measured over the whole of a recording. Times are seconds.
type truth struct {
	Scenario string `json:"scenario"`
	About    string `json:"about"`
	// Flags repeat the run.
	Flags string    `json:"flags"`
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
	// Tier is a regular expression for the name of the measured tier.
	Tier string `json:"tier"`
	split
	WaitP90    float64 `json:"wait_p90"`
	OwnP90     float64 `json:"own_p90"`
	LatencyP99 float64 `json:"latency_p99"`
}

func newTruth(s scenario, o outcome) truth {
	return truth{
		Scenario:   s.name,
		About:      s.about,
		Flags:      s.flags(),
		Start:      o.start,
		End:        o.end,
		Tier:       s.system.tier,
		split:      o.truth(),
		WaitP90:    quantile(0.9, served(o.visits, waitOf)),
		OwnP90:     quantile(0.9, served(o.visits, ownOf)),
		LatencyP99: quantile(0.99, o.latencies),
	}
}

// subfolder is empty, which asks for no recording, if its parent is.
func subfolder(parent, name string) string {
	if parent == "" {
		return ""
	}
	return filepath.Join(parent, name)
}

// saveRecording writes the spans of a file of OTLP JSON lines, and their truth, to a folder.
func saveRecording(folder, spans string, t truth) error {
	if err := os.MkdirAll(folder, 0o750); err != nil {
		return err
	}
	in, err := os.Open(spans)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.Create(filepath.Join(folder, recordedSpans))
	if err != nil {
		return err
	}
	if err := errors.Join(compressScrubbed(out, in, t.Start), out.Close()); err != nil {
		return err
	}
	text, err := json.MarshalIndent(t, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(folder, recordedTruth), append(text, '\n'), 0o644) //nolint:gosec // A recording is for sharing.
}

func compressScrubbed(w io.Writer, r io.Reader, start time.Time) error {
	compressed, err := zstd.NewWriter(w, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	if err != nil {
		return err
	}
	defer compressed.Close()
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, 64<<20)
	for lines.Scan() {
		batch, err := new(ptrace.JSONUnmarshaler).UnmarshalTraces(lines.Bytes())
		if err != nil {
			return err
		}
		scrub(batch, start)
		if batch.SpanCount() == 0 {
			continue
		}
		line, err := new(ptrace.JSONMarshaler).MarshalTraces(batch)
		if err != nil {
			return err
		}
		if _, err := compressed.Write(append(line, '\n')); err != nil {
			return err
		}
	}
	return errors.Join(lines.Err(), compressed.Close())
}

// machineAttributes tell of the machine that ran the lab, or of its paths.
var machineAttributes = []string{
	"host.id", "os.version", "process.owner", "process.command", "process.command_args", "process.executable.path",
	"process.executable.name", "exception.stacktrace",
}

// scrub removes what tells of the machine, and the spans of the servers' start-up.
func scrub(batch ptrace.Traces, start time.Time) {
	ofMachine := func(key string, _ pcommon.Value) bool { return slices.Contains(machineAttributes, key) }
	// The JavaScript SDK rounds a span's start down to a whole millisecond.
	first := pcommon.NewTimestampFromTime(start.Add(-time.Millisecond))
	for _, resource := range batch.ResourceSpans().All() {
		attributes := resource.Resource().Attributes()
		attributes.RemoveIf(ofMachine)
		if host, ok := attributes.Get("host.name"); ok {
			host.SetStr("lab")
		}
		for _, scope := range resource.ScopeSpans().All() {
			scope.Spans().RemoveIf(func(span ptrace.Span) bool { return span.StartTimestamp() < first })
			for _, span := range scope.Spans().All() {
				for _, event := range span.Events().All() {
					event.Attributes().RemoveIf(ofMachine)
				}
			}
		}
	}
}
