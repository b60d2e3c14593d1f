package tracefile

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/ptrace"
)

// ClickHouse 26.7, DuckDB and the two SDKs wrote the fixtures that are named after them.

func edited(t testing.TB, name, old, replacement string) string {
	t.Helper()
	require.Contains(t, fixture(t, name), old)
	return strings.Replace(fixture(t, name), old, replacement, 1)
}

func readKeys(content string, keys ...string) result {
	return readPaths(Options{Stdin: strings.NewReader(content), SpanKeys: keys}, Stdin)
}

// named returns the spans by name.
func (r result) named(t testing.TB) map[string]ptrace.Span {
	t.Helper()
	require.NoError(t, r.err)
	spans := map[string]ptrace.Span{}
	r.each(func(_ pcommon.Map, s ptrace.Span) { spans[s.Name()] = s })
	return spans
}

const (
	nestedCSV = `Timestamp,TraceId,SpanId,SpanName,ResourceAttributes,Duration,Links
DateTime64(9),String,String,String,"Map(String, String)",UInt64,Nested
2026-01-20 10:00:01,a,b,GET /,"{""service"":{""name"":""web""}}",5,"[('a3ce929d0e0e4736','00f067aa0ba902b7','',{'a':'b'})]"
`
	otelDocument = `{"@timestamp":"1768903200001.2500","trace_id":"a","span_id":"b","name":"GET /","kind":"Server","duration":1500,
		"resource":{"attributes":{"service.name":"web"}},"links":[{"trace_id":"a3ce929d0e0e4736","span_id":"f067aa0ba902b7"}]}`
)

func TestLinksAreRead(t *testing.T) {
	contents := []string{nestedCSV, otelDocument}
	for _, name := range []string{"clickhouse.jsonl", "clickhouse.csv", "clickhouse.parquet", "duckdb.parquet", "python.txt"} {
		contents = append(contents, fixture(t, name))
	}
	for i, content := range contents {
		links := read(content).named(t)["GET /"].Links()
		require.Equal(t, 1, links.Len(), i)
		assert.Equal(t, "0000000000000000a3ce929d0e0e4736/00f067aa0ba902b7", fmt.Sprintf("%s/%s", links.At(0).TraceID(), links.At(0).SpanID()), i)
	}
}

func TestClickHouseEscapes(t *testing.T) {
	for _, name := range []string{"clickhouse.jsonl", "clickhouse.csv", "clickhouse.parquet"} {
		span := readKeys(fixture(t, name), "note").named(t)["SELECT"]
		assert.Equal(t, "it's \"a\"\\/\n", text(span.Attributes(), "note"), name)
	}
}

func TestClickHouseCSVThatWasEdited(t *testing.T) {
	rows := fixture(t, "clickhouse.csv")
	assert.Equal(t, want, read(strings.ReplaceAll(rows, "\n", ",\n")).lines(t))
	assert.Equal(t, want, read(strings.ToUpper(strings.Join(clickHouseColumns, ","))+"\n"+rows).lines(t))

	r := read(rows[50:])
	assert.Equal(t, want[1:], r.lines(t))
	assert.Equal(t, []string{"standard input: passed over the text before line 2, which is the first whole row of ClickHouse's"}, r.warnings)
}

func TestJaegerHitWithoutAnOperation(t *testing.T) {
	assert.Len(t, read(edited(t, "jaeger-hits.json", `"operationName":"GET",`, "")).lines(t), len(want))
}

func TestParquetFileIsReadInPlace(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	assert.Equal(t, want, readPaths(Options{}, "testdata/clickhouse.parquet").lines(t))
	assert.ErrorContains(t, read(fixture(t, "clickhouse.parquet")).err, "copying the Parquet to TMPDIR")
}

func TestXRay(t *testing.T) {
	r := readKeys(fixture(t, "xray.json"), addressKey)
	const trace = " 696f5220a006649127e371903a2de979/"
	assert.Equal(t, []string{
		"10:00:00.00125 9.5ms" + trace + "a1< web@i-1 Server POST>",
		"10:00:00.002 7ms" + trace + "a2<a1 web@i-1 Internal render>",
		"10:00:00.00225 1.75ms" + trace + "a3<a2 web@i-1 Client GET>",
		"10:00:00.005 1ms" + trace + "a4<a2 web@i-1 Client SNS.Publish>SNS",
		"10:00:00.007 1ms" + trace + "d1<a2 web@i-1 Client orders@db.internal>orders@db.internal",
		"10:00:00.02 10ms" + trace + "c1<a4 mail@ Server mail>",
	}, r.lines(t))
	spans := r.named(t)
	assert.Equal(t, map[string]any{addressKey: "menu.internal", portKey: "8080"}, spans["GET"].Attributes().AsRaw())
	assert.Equal(t, "429", text(spans["SNS.Publish"].Attributes(), httpCodeKey))
	assert.Equal(t, "too many clients", spans["orders@db.internal"].Status().Message())
}

func TestElasticSpanTypes(t *testing.T) {
	for members, c := range map[string]struct {
		kind       ptrace.SpanKind
		attributes map[string]any
	}{
		`"type":"app"`:                 {ptrace.SpanKindInternal, map[string]any{}},
		`"type":"db.postgresql.query"`: {ptrace.SpanKindClient, map[string]any{databaseKey: "postgresql"}},
		`"type":"db","subtype":"mysql","context":{"destination":{"address":"db1","port":3306,"service":{"resource":"mysql/shop"}}}`: {
			ptrace.SpanKindClient, map[string]any{databaseKey: "mysql", addressKey: "db1", portKey: "3306"},
		},
		`"type":"external","context":{"destination":{"service":{"resource":"menu:80"}}}`: {
			ptrace.SpanKindClient, map[string]any{addressKey: "menu", portKey: "80"},
		},
		`"type":"external","context":{"http":{"url":"http://menu/dishes","status_code":503}}`: {
			ptrace.SpanKindClient, map[string]any{addressKey: "menu", httpCodeKey: "503"},
		},
		`"type":"messaging","subtype":"sqs","action":"poll"`: {
			ptrace.SpanKindClient, map[string]any{messagingKey: "sqs", "messaging.operation": "receive"},
		},
		`"type":"custom","otel":{"span_kind":"PRODUCER","attributes":{"peer.service":"bus"}}`: {ptrace.SpanKindProducer, map[string]any{peerKey: "bus"}},
	} {
		_, span := read(`{"span":{"id":"b","trace_id":"a","timestamp":1,"duration":1,` + members + `}}`).only(t)
		assert.Equal(t, c.kind, span.Kind(), members)
		assert.Equal(t, c.attributes, span.Attributes().AsRaw(), members)
	}
}

func TestElasticKeepsTheQueueHeader(t *testing.T) {
	const key = "http.request.header.x-request-start"
	_, span := readKeys(`{"transaction":{"id":"b","trace_id":"a","duration":1,"context":{"request":{"headers":{"X-Request-Start":["t=5"]}}}}}`, key).only(t)
	assert.Equal(t, "t=5", text(span.Attributes(), key))
}

func TestElasticSpansFindTransactionsWithinReach(t *testing.T) {
	const transactions = elasticJoinDistance + 10
	var before, all, after strings.Builder
	for i := 1; i <= transactions; i++ {
		fmt.Fprintf(&all, `{"trace.id":"%x","transaction":{"id":"%[1]x","duration.us":1},"service":{"name":"web","node.name":"n"},"host.name":"h"}`, i)
	}
	const span = `{"trace.id":"%x","transaction.id":"%[1]x","span":{"id":"fffff","duration.us":1},"service.name":"web"}`
	for _, i := range []int{1, transactions} {
		fmt.Fprintf(&before, span, i)
		fmt.Fprintf(&after, span, i)
	}
	r := read(before.String() + all.String() + after.String())
	require.NoError(t, r.err)
	assert.Empty(t, r.warnings)
	assert.Equal(t, transactions+4, r.traces.SpanCount())
	r.each(func(resource pcommon.Map, _ ptrace.Span) { require.Equal(t, "h", text(resource, hostKey)) })
}

func TestConsoleAmongOtherOutput(t *testing.T) {
	const others = "listening on :8080\n{\"level\":\"info\"}\n{\n  resource: { attributes: {} },\n  body: 'a log record',\n  traceId: 'a'\n}\n"
	for _, name := range []string{"python.txt", "node.txt"} {
		r := read(others + strings.Replace(fixture(t, name), "\n}\n", "\n}\nGET / 200\n", 1))
		assert.Equal(t, want, r.lines(t))
		assert.Equal(t, []string{"standard input: lines of other output that were passed over: 8"}, r.warnings)

		whole := fixture(t, name)
		r = read(whole[:len(whole)-30])
		assert.Equal(t, want[:4], r.lines(t))
		require.Len(t, r.warnings, 1)
		assert.Contains(t, r.warnings[0], "is cut off, and is lost")
	}
	for _, ending := range []string{"\r", "  \n", "\r\r\n"} {
		assert.Equal(t, want, read(strings.ReplaceAll(fixture(t, "node.txt"), "\n", ending)).lines(t))
	}
	colored := strings.ReplaceAll(fixture(t, "node.txt"), "'web'", "\x1b[32m'web'\x1b[39m")
	assert.Equal(t, want, read(colored).lines(t))
}

func TestConsoleSpansOnOneLine(t *testing.T) {
	assert.Equal(t, want, read(strings.ReplaceAll(fixture(t, "python.txt"), "\n ", "")).lines(t))
	r := read(`{"traceId":"a","parentId":"c","name":"GET","id":"b","kind":1,"timestamp":1768903200000000.5,"duration":79.078,"attributes":{}}`)
	assert.Equal(t, []string{"10:00:00.0000005 79.078µs a/b<c @ Server GET>"}, r.lines(t), "it is not Zipkin's")
}

func TestPythonTraceState(t *testing.T) {
	assert.Equal(t, "ot=th:0,a=b", read(fixture(t, "python.txt")).named(t)["GET"].TraceState().AsRaw())
}

func TestBadExportNamesTheCause(t *testing.T) {
	parquet := fixture(t, "clickhouse.parquet")
	deep := `{"Segments":[{"Document":"` + strings.Repeat(`{\"subsegments\":[`, 300) + `"}]}`
	for message, content := range map[string]string{
		`line 1: column "Duration": "soon" is not a number`:       edited(t, "clickhouse.jsonl", "9500000", `"soon"`),
		`line 2, column "SpanAttributes"`:                         edited(t, "clickhouse.csv", "{'peer.service':'café'", "{'peer.service'='café'"),
		"a table with no column for the end or duration":          `{"Timestamp":"2026-01-20 10:00:00","TraceId":"a","SpanId":"b","ServiceName":"web"}`,
		"give --duration-unit":                                    "timestamp,traceid,spanid,spanname,service,duration\n2026-01-20 10:00:00,a,b,c,d,5\n",
		`line 2: trace.id is "zz", which is not an id`:            edited(t, "elastic-hits.json", "5b8aa5a2d2c872e8321cf37308d69df2", "zz"),
		`line 2: transaction.duration is "9,5"`:                   edited(t, "elastic-intake.ndjson", "9.5", `"9,5"`),
		"search hits whose _source is missing":                    `{"hits":{"hits":[{"_id":"a","fields":{}}]}}`,
		"X-Ray's trace summaries":                                 `{"TraceSummaries":[{"Id":"1-696f5220-a006649127e371903a2de979"}]}`,
		`line 10: in a segment's Document: not valid JSON`:        edited(t, "xray.json", `\"type\":`, `type:`),
		`in a segment's Document: start_time is "x"`:              edited(t, "xray.json", "1768903200.007", `\"x\"`),
		"subsegments are nested more than 256 deep":               deep,
		`line 8: "name: 'GET /menu'," stands where a comma`:       edited(t, "node.txt", "traceState: undefined,", "traceState: undefined\n"),
		`the span that begins in line 1: kind is "7"`:             edited(t, "node.txt", "kind: 1", "kind: 7"),
		`the span that begins in line 1: start_time is "teatime"`: edited(t, "python.txt", "2026-01-20T10:00:00.001250Z", "teatime"),
		"it is cut off, or still being written":                   parquet[:len(parquet)-100],
		`column "Timestamp": damaged page header`:                 parquet[:4] + "\xff\xff\xff" + parquet[7:],
	} {
		t.Run(message, func(t *testing.T) { assert.ErrorContains(t, read(content).err, message) })
	}
}
