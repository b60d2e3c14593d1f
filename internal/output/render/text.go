package render

import (
	"cmp"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// Text writes a report's whole period: the diagnosis, the tiers, their queues and notes,
// the incidents, the slow requests and the warnings.
func Text(w io.Writer, r report.Report) error {
	sections := []string{"No requests were found in this period.\n"}
	if len(r.Tiers) > 0 {
		sections = []string{
			diagnosis(r.Window), factLines(Facts(&r.Window)), tiers(r.Window), queues(r.Tiers), notes(r.Tiers),
			incidents(r.Incidents, r.TraceURL), slow(r.Slow, r.TraceURL),
		}
	}
	sections = append(sections, list("Warnings", r.Warnings))
	sections = slices.DeleteFunc(sections, func(s string) bool { return s == "" })
	_, err := io.WriteString(w, strings.Join(sections, "\n"))
	return err
}

func diagnosis(w report.Window) string {
	sentence := "There is too little data to name a bottleneck."
	if w.Bottleneck != nil {
		sentence = Safe(w.Bottleneck.Diagnosis)
	}
	length := w.End.Sub(w.Start).Round(time.Second)
	return period(w.Start, w.End) + " (" + length.String() + ")\n\n" + sentence + "\n"
}

func period(start, end time.Time) string {
	start = start.UTC()
	end = end.UTC()
	endLayout := time.DateTime
	if start.Format(time.DateOnly) == end.Format(time.DateOnly) {
		endLayout = time.TimeOnly
	}
	return start.Format(time.DateTime) + " to " + end.Format(endLayout) + " UTC"
}

func tiers(w report.Window) string {
	table := NewTable(Left(""), Left("TIER"), Right("RATE/S"), Right("ERRORS"), Right("WORKERS"), Right("BUSY"),
		Left("WAIT"), Left("SERVICE"), Right("OWN"), Right("DOWNSTREAM"), Right("NETWORK"))
	legend := "Means per visit, with 90% intervals. OWN is wait plus service."
	if slices.ContainsFunc(w.Tiers, func(t report.Tier) bool { return t.Workers != nil && t.InstanceCount() > 1 }) {
		legend += " WORKERS is per instance × instances."
	}
	for _, t := range w.Tiers {
		mark := ""
		rate := Number(t.Rate)
		network := "-"
		if w.Bottleneck != nil && w.Bottleneck.Tier == t.Name {
			mark = "*"
			legend += "\n* marks the bottleneck."
		}
		if t.Silent {
			rate = "silent"
		}
		if t.Network != nil {
			network = Duration(t.Network.Mean)
		}
		table.Row(mark, t.Name, rate, share(t.ErrorRatio), workers(t), share(t.Utilization), estimate(t.Wait), estimate(t.Service),
			Duration(t.Own.Mean), Duration(t.Downstream.Mean), network)
	}
	return table.String() + "\n" + legend + "\n"
}

// workers tells "no limit shows" from "cannot tell", and counts instances.
func workers(t report.Tier) string {
	switch {
	case t.Workers == nil && (t.Wait == nil || t.Model.Discipline == "unknown"):
		return Unknown
	case t.Workers == nil:
		return "no limit"
	case t.InstanceCount() > 1:
		return strconv.Itoa(*t.Workers) + " × " + strconv.Itoa(t.InstanceCount())
	default:
		return strconv.Itoa(*t.Workers)
	}
}

func share(ratio *float64) string {
	if ratio == nil {
		return "-"
	}
	return Share(*ratio)
}

func estimate(e *report.Estimate) string {
	if e == nil {
		return Unknown
	}
	return Interval(e.Mean, e.Low, e.High)
}

func notes(tiers []report.Tier) string {
	// Thin data gives many tiers the same note, which is then said once.
	var order []string
	names := map[string][]string{}
	for _, t := range tiers {
		if t.Note == "" {
			continue
		}
		if names[t.Note] == nil {
			order = append(order, t.Note)
		}
		names[t.Note] = append(names[t.Note], t.Name)
	}
	lines := make([]string, len(order))
	for i, note := range order {
		lines[i] = strings.Join(names[note], ", ") + ": " + note
	}
	return list("Notes", lines)
}

func incidents(incidents []report.Incident, traceURL report.TraceURL) string {
	if len(incidents) == 0 {
		return ""
	}
	table := NewTable(Left("WHEN"), Left("TIER"), Left("CAUSE"), Left("TRIGGER"), Left("MOSTLY"), Left(""))
	for _, in := range incidents {
		state := ""
		if in.Ongoing {
			state = "ongoing"
		}
		table.Row(period(in.Start, in.End), in.Tier, word(in.Cause), string(in.Trigger), word(in.Mostly), state)
	}
	// Each incident's diagnosis and examples stand under its row.
	rows := slices.Collect(strings.Lines(table.String()))
	for i, in := range incidents {
		if in.Diagnosis != "" {
			rows[i+1] += indent(lines([]string{in.Diagnosis}))
		}
		rows[i+1] += indent(examples(in.Examples, traceURL))
	}
	return "Incidents\n" + indent(strings.Join(rows, "")+"The figures above are means over the whole period. --from and --to choose a part of it.\n")
}

func word[T ~string](w *T) string {
	if w == nil {
		return Unknown
	}
	return string(*w)
}

// examples lists traces by their addresses, or else by their ids.
func examples(ids []string, traceURL report.TraceURL) string {
	links := make([]string, len(ids))
	for i, id := range ids {
		links[i] = cmp.Or(traceURL.Link(id), id)
	}
	return list("Example traces:", links)
}

func slow(s *report.Slow, traceURL report.TraceURL) string {
	if s == nil {
		return ""
	}
	table := NewTable(Left("TIER"), Right("WAIT"), Right("SERVICE"), Right("OWN"), Right("NETWORK"))
	longestFirst := func(a, b report.SlowTier) int { return cmp.Compare(b.Own+b.Network, a.Own+a.Network) }
	for _, t := range slices.SortedStableFunc(slices.Values(s.Tiers), longestFirst) {
		table.Row(t.Name, optional(t.Wait), optional(t.Service), Duration(t.Own), Duration(t.Network))
	}
	body := table.String() + examples(s.Examples, traceURL)
	return "Slowest requests (" + Duration(s.Threshold) + " or more; " + strconv.Itoa(s.Requests) + " sampled)\n" + indent(body)
}

func optional(seconds *float64) string {
	if seconds == nil {
		return Unknown
	}
	return Duration(*seconds)
}

func list(heading string, items []string) string {
	if len(items) == 0 {
		return ""
	}
	return heading + "\n" + indent(lines(items))
}

func lines(items []string) string {
	var b strings.Builder
	for _, item := range items {
		b.WriteString(Safe(item) + "\n")
	}
	return b.String()
}

func indent(text string) string {
	var b strings.Builder
	for line := range strings.Lines(text) {
		b.WriteString("  " + line)
	}
	return b.String()
}
