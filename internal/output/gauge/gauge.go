// Package gauge turns a window's findings into OpenTelemetry metrics.
package gauge

import (
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/queuescope/queuescope/internal/output/report"
)

// Builder makes the metrics of successive windows. It remembers which series
// it wrote, so that it can end those that a window no longer has.
type Builder struct {
	// Scope names the instrumentation scope.
	Scope string
	// PerInstance adds the gauges of each instance.
	PerInstance bool

	written []point
	stamped pcommon.Timestamp
}

// Build returns the gauges of w, and a point flagged as having no recorded
// value for each series that has ended. A nil window ends them all.
//
// The points carry the time now and not the window's: Prometheus rejects old
// samples, and its exporter ignores any that are older than the last.
func (b *Builder) Build(w *report.Window, now time.Time) pmetric.Metrics {
	current := points{list: make([]point, 0, len(b.written))}
	if w != nil {
		current.addWindow(w, b.PerInstance)
	}
	// Backends keep milliseconds, and the wall clock can step back.
	b.stamped = max(pcommon.NewTimestampFromTime(now), b.stamped+pcommon.Timestamp(time.Millisecond))

	metrics := pmetric.NewMetrics()
	scope := metrics.ResourceMetrics().AppendEmpty().ScopeMetrics().AppendEmpty()
	scope.Scope().SetName(b.Scope)
	out := writer{scope.Metrics(), map[*gauge]pmetric.NumberDataPointSlice{}, b.stamped}

	present := make(map[series]bool, len(current.list))
	for _, p := range current.list {
		present[p.series] = true
		out.append(p.series).SetDoubleValue(p.value)
	}
	for _, p := range b.written {
		if !present[p.series] {
			out.append(p.series).SetFlags(pmetric.DefaultDataPointFlags.WithNoRecordedValue(true))
		}
	}
	b.written = current.list
	return metrics
}

// writer groups data points under their metrics.
type writer struct {
	metrics pmetric.MetricSlice
	points  map[*gauge]pmetric.NumberDataPointSlice
	now     pcommon.Timestamp
}

func (w writer) append(s series) pmetric.NumberDataPoint {
	list, ok := w.points[s.gauge]
	if !ok {
		m := w.metrics.AppendEmpty()
		m.SetName(s.gauge.name)
		m.SetUnit(s.gauge.unit)
		m.SetDescription(s.gauge.help)
		list = m.SetEmptyGauge().DataPoints()
		w.points[s.gauge] = list
	}
	l := s.labels.Value()
	p := list.AppendEmpty()
	p.SetTimestamp(w.now)
	if s.gauge != windowEnd {
		p.Attributes().PutStr("tier", validText(l.tier))
	}
	if s.gauge.label != "" {
		p.Attributes().PutStr(s.gauge.label, validText(l.label))
	}
	if l.queue.kind != "" {
		l.queue.label(p.Attributes())
	}
	return p
}

// label leaves out what does not apply to the queue.
func (q queue) label(attributes pcommon.Map) {
	for _, pair := range [...][2]string{{"kind", string(q.kind)}, {"queue_instance", q.instance}, {"operation", q.operation}, {"caller", q.caller}} {
		if pair[1] != "" {
			attributes.PutStr(pair[0], validText(pair[1]))
		}
	}
}

// validText keeps a name with stray bytes from costing its tier every series:
// Prometheus and protobuf both refuse invalid UTF-8.
func validText(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }
