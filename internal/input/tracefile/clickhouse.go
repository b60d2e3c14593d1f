package tracefile

import (
	"slices"
	"strings"

	"github.com/queuescope/queuescope/internal/input/table"
)

// clickHouseColumns are those of the otel_traces table that the Collector's exporter creates, in order.
var clickHouseColumns = strings.Fields(`Timestamp TraceId SpanId ParentSpanId TraceState SpanName SpanKind ServiceName
	ResourceAttributes ScopeName ScopeVersion SpanAttributes Duration StatusCode StatusMessage
	Events.Timestamp Events.Name Events.Attributes Links.TraceId Links.SpanId Links.TraceState Links.Attributes`)

// clickHouseJSONColumns are those of the same table where attributes have the type JSON.
var clickHouseJSONColumns = slices.Concat(
	clickHouseColumns[:9], []string{"ResourceAttributesKeys"}, clickHouseColumns[9:12], []string{"SpanAttributesKeys"}, clickHouseColumns[12:])

// clickHouseNestedColumns are those of the table where flatten_nested is off.
var clickHouseNestedColumns = slices.Concat(clickHouseColumns[:15], []string{"Events", "Links"})

// isClickHouse recognizes that table, whose durations are in nanoseconds. Other
// tables have like names and other units, so names in another case are accepted only if the table has its full width.
func isClickHouse(header []string) bool {
	has := func(name string) bool { return slices.Contains(header, name) }
	if has("Timestamp") && has("TraceId") && has("SpanId") && has("Duration") {
		return has("SpanName") || has("SpanAttributes") || has("ResourceAttributes")
	}
	return slices.EqualFunc(header, clickHouseColumns, func(a, b string) bool { return table.Fold(a) == table.Fold(b) })
}

// clickHouseHeader returns the header for a row of SELECT * from that table, or nil for any other row.
func clickHouseHeader(row []string) []string {
	for len(row) > 0 && row[len(row)-1] == "" {
		row = row[:len(row)-1]
	}
	for _, header := range [][]string{clickHouseColumns, clickHouseJSONColumns, clickHouseNestedColumns} {
		isMap := func(name string) bool { return strings.HasPrefix(row[slices.Index(header, name)], "{") }
		if len(row) == len(header) && strings.Contains(row[0], ":") && isMap("ResourceAttributes") && isMap("SpanAttributes") {
			return header
		}
	}
	return nil
}

// isTypeName recognizes the second row of the format CSVWithNamesAndTypes, by the cell for its time.
func isTypeName(cell string) bool { return strings.HasPrefix(cell, "DateTime") }

// clickHouseSpan reads a row in JSON.
func (j *jsonReader) clickHouseSpan(object []byte) error {
	var row plainRow
	j.inner.reset(object)
	for name := range j.inner.members() {
		row.header = append(row.header, string(name))
		row.cells = append(row.cells, string(j.inner.text()))
	}
	err := j.inner.cause()
	if err == nil && (j.clickHouse == nil || !slices.Equal(j.clickHouse.header, row.header)) {
		j.clickHouse, err = j.newRowReader(row.header)
	}
	if err != nil {
		return err
	}
	return j.clickHouse.addRow(&row)
}
