package tracefile

import (
	"cmp"
	"crypto/sha256"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/queuescope/queuescope/internal/input/literal"
	"github.com/queuescope/queuescope/internal/input/table"
)

// attributeColumn is a column that holds an attribute.
type attributeColumn struct {
	key    string
	column int
}

// rowReader turns a table's rows into spans, whether they come from CSV, Parquet or JSON.
type rowReader struct {
	*reader
	header             []string
	at                 columns
	onResource, onSpan []attributeColumn
	start, end         timeColumn
	durationUnit       time.Duration
	clickHouse         bool
	// links is the one column that holds them all, where ClickHouse has not flattened it.
	links int

	record record
	cell   document
	json   []byte
}

func (r *reader) newRowReader(header []string) (*rowReader, error) {
	at, err := r.CSV.locate(header, r.TierKeys)
	if err != nil {
		return nil, err
	}
	if at[parentField] == absent {
		r.warnf("no column for the parent, so time spent in calls counts as the caller's own; name one with --column parent=NAME")
	}
	name := func(f field) string {
		if at[f] == absent {
			return ""
		}
		return header[at[f]]
	}
	// A wanted attribute is found under its own name, unless a field gives it.
	attributes := func(wanted []string, given ...attributeColumn) []attributeColumn {
		given = slices.DeleteFunc(given, func(a attributeColumn) bool { return a.column == absent })
		for _, key := range wanted {
			column := columnOf(header, key)
			if column >= 0 && !slices.ContainsFunc(given, func(a attributeColumn) bool { return a.key == key }) {
				given = append(given, attributeColumn{key, column})
			}
		}
		return given
	}
	instance := instanceKey
	if _, mapped := r.CSV.Columns[fields[instanceField].name]; !mapped && strings.HasPrefix(table.Fold(name(instanceField)), "host") {
		instance = hostKey // A host may run several pods.
	}
	order := new(r.CSV.DateOrder)
	c := &rowReader{
		reader: r, header: header, at: at, links: absent,
		onResource: attributes(r.ResourceKeys,
			attributeColumn{serviceKey, at[serviceField]}, attributeColumn{podKey, at[podField]}, attributeColumn{instance, at[instanceField]}),
		onSpan:       attributes(r.SpanKeys, attributeColumn{peerKey, at[peerField]}),
		start:        newTimeColumn(name(startField), r.CSV.TimeUnit, order),
		end:          newTimeColumn(name(endField), r.CSV.TimeUnit, order),
		durationUnit: cmp.Or(units[r.CSV.DurationUnit], unitOf(name(durationField))),
	}
	c.clickHouse = isClickHouse(header)
	if c.clickHouse {
		c.durationUnit = cmp.Or(c.durationUnit, time.Nanosecond)
		c.links = slices.Index(header, "Links")
		r.selection.searched = true
	}
	return c, nil
}

// used returns the columns that are read.
func (c *rowReader) used() []int {
	used := append(slices.Clone(c.at[:]), c.links)
	for _, a := range slices.Concat(c.onResource, c.onSpan) {
		used = append(used, a.column)
	}
	slices.Sort(used)
	return slices.DeleteFunc(slices.Compact(used), func(column int) bool { return column == absent })
}

// addRow hands on a row's span.
func (c *rowReader) addRow(row cells) error {
	if err := c.read(row); err != nil {
		return err
	}
	return c.keep()
}

// keep hands on the span that was last read.
func (c *rowReader) keep() error {
	if c.clickHouse {
		c.selection.rows++
	}
	return c.add(&c.record)
}

// read fills in the record.
func (c *rowReader) read(row cells) (err error) {
	s := &c.record
	*s = record{
		resource: s.resource[:0], attributes: s.attributes[:0], links: s.links[:0],
		name: strings.ToValidUTF8(row.Text(c.at[nameField]), "\ufffd"), failed: isErrorCode(row.Text(c.at[statusField])),
		traceState: row.Text(c.at[traceStateField]), scope: row.Text(c.at[scopeField]), message: row.Text(c.at[messageField]),
	}
	for _, a := range c.onResource {
		if !utf8.ValidString(row.Text(a.column)) {
			return row.Errorf(a.column, "is not UTF-8, and the file does not say which code page it is in; save it as UTF-8")
		}
	}
	putCells(&s.resource, row, c.onResource)
	putCells(&s.attributes, row, c.onSpan)
	err = cmp.Or(
		cellID(s.trace[:], row, c.at[traceField]), cellID(s.id[:], row, c.at[spanField]), cellID(s.parent[:], row, c.at[parentField]),
		c.putMap(&s.resource, c.resourceKeys, row, c.at[resourceField]), c.putMap(&s.attributes, c.spanKeys, row, c.at[attributesField]),
		c.readLinks(row))
	if err != nil {
		return err
	}
	if text := row.Text(c.at[kindField]); !isBlank(text) {
		var ok bool
		s.kind, ok = parseKind(text)
		if !ok {
			return row.Errorf(c.at[kindField], "is not server, client, producer, consumer or internal; to do without the column, pass --column kind=")
		}
	}
	if s.start, err = c.start.read(row, c.at[startField]); err != nil {
		return err
	}
	s.end, err = c.endOf(row, s.start)
	return err
}

func putCells(dest *attributes, row cells, columns []attributeColumn) {
	for _, a := range columns {
		if text := row.Text(a.column); !isBlank(text) {
			dest.put(a.key, norm.NFC.String(text))
		}
	}
}

func (c *rowReader) putMap(dest *attributes, wanted keySet, row cells, column int) error {
	err := c.parseCell(row, column, '{')
	dest.putAll(&c.cell, "", wanted.exact)
	return err
}

// parseCell reads a map or a list, which begins with opener, in JSON or as ClickHouse prints it.
func (c *rowReader) parseCell(row cells, column int, opener byte) (err error) {
	const remedy = "write it as JSON, or do without it with --column"
	c.cell.reset()
	text := row.Text(column)
	switch {
	case isBlank(text) || text == "[]" || text == "{}":
		return nil
	case text[0] != opener:
		return row.Errorf(column, "does not begin with %c; %s", opener, remedy)
	}
	// What is not JSON is taken for a literal, and its error is reported.
	c.json = append(c.json[:0], text...)
	if c.cell.parse(c.inner, c.json) == nil {
		return nil
	}
	if c.json, err = literal.AppendJSON(c.json[:0], []byte(text)); err == nil {
		err = c.cell.parse(c.inner, c.json)
	}
	if err != nil {
		return row.Errorf(column, "cannot be read: %w; %s", err, remedy)
	}
	return nil
}

func (c *rowReader) readLinks(row cells) error {
	var ids [2][]string
	columns := [2]int{c.at[linkTraceField], c.at[linkSpanField]}
	if c.links != absent {
		columns = [2]int{c.links, c.links}
	}
	// An id is an item of its own list, a named member of a link, or a place in a tuple.
	for i, paths := range [2][]string{{"", "TraceId", "0"}, {"", "SpanId", "1"}} {
		if err := c.parseCell(row, columns[i], '['); err != nil {
			return err
		}
		ids[i] = c.cell.all(paths...)
	}
	for i := range min(len(ids[0]), len(ids[1])) {
		var to link
		if labelID(to.trace[:], ids[0][i]) && labelID(to.id[:], ids[1][i]) {
			c.record.links = append(c.record.links, to)
		}
	}
	return nil
}

// isBlank recognizes the ways in which tools write a missing value.
func isBlank(cell string) bool {
	switch cell {
	case "", "-", `\N`, "null", "NULL", "Null", "None", "<nil>", "nan", "NaN", "NA", "N/A", "n/a":
		return true
	}
	return false
}

// endOf prefers the end to the duration, whose unit is more often in doubt. With
// neither it returns zero, and the span is counted as invalid.
func (c *rowReader) endOf(row cells, start int64) (int64, error) {
	if !isBlank(row.Text(c.at[endField])) {
		return c.end.read(row, c.at[endField])
	}
	if isBlank(row.Text(c.at[durationField])) || c.at[endField] != absent && c.durationUnit == 0 {
		return 0, nil
	}
	duration, err := readDuration(row, c.at[durationField], c.durationUnit)
	return start + duration, err
}

// rounded matches what a spreadsheet leaves of an id that it took for a number.
var rounded = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+\d+$`)

func cellID(id []byte, row cells, column int) error {
	if !labelID(id, row.Text(column)) {
		return row.Errorf(column, "is an id that a spreadsheet has rounded; export the column as text")
	}
	return nil
}

// labelID reads an id, unless it was rounded. Only equality matters, so any other label is hashed.
func labelID(id []byte, text string) bool {
	if isBlank(text) || strings.EqualFold(text, "root") || text == "-1" {
		return true
	}
	// A column of whole numbers with gaps comes out of a data frame as 12.0.
	if whole, ok := strings.CutSuffix(text, ".0"); ok && strings.Trim(whole, "0123456789") == "" && whole != "0" {
		text = whole
	}
	if strings.Contains(text, "+") && rounded.MatchString(text) {
		return false
	}
	if !parseID(id, []byte(strings.TrimPrefix(text, "0x"))) {
		sum := sha256.Sum256([]byte(text))
		copy(id, sum[:])
	}
	return true
}
