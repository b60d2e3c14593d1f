package compare

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/output/render"
)

// textTable is a table of plain text, whose first column is names.
type textTable struct {
	title    string
	headings []string
	rows     [][]string
}

// Text returns the comparison for a terminal.
func (c Comparison) Text() string {
	var b strings.Builder
	b.WriteString(render.Safe(c.Summary) + "\n\n")
	for _, line := range c.sides() {
		b.WriteString(render.Safe(line) + "\n")
	}
	for _, g := range c.textTables() {
		columns := []render.Column{render.Left(strings.ToUpper(g.headings[0]))}
		for _, heading := range g.headings[1:] {
			columns = append(columns, render.Right(strings.ToUpper(heading)))
		}
		table := render.NewTable(columns...)
		for _, row := range g.rows {
			table.Row(row...)
		}
		fmt.Fprintf(&b, "\n%s:\n%s", g.title, table)
	}
	if notes := c.allNotes(); len(notes) > 0 {
		b.WriteString("\n" + render.Notes(notes))
	}
	return b.String()
}

func (c *Comparison) sides() []string {
	describe := func(which string, s Side) string {
		return fmt.Sprintf("%s %s, %s at %s requests/s", which, s.Label, s.End.Sub(s.Start).Round(time.Second), render.Number(s.Rate))
	}
	return []string{describe("Before:", c.Before), describe("After: ", c.After)}
}

func (c *Comparison) allNotes() []string {
	var notes []string
	for _, t := range c.Tiers {
		if t.Note != "" {
			notes = append(notes, t.Name+": "+strings.TrimSpace(t.Note))
		}
	}
	return append(notes, c.Notes...)
}

// textTables returns the tables that have rows.
func (c *Comparison) textTables() []textTable {
	tiers := textTable{title: "Service time, with 90% intervals", headings: []string{"Tier", "Rate/s", "Busy", "Wait", "Service", "Change", "Verdict"}}
	operations := textTable{title: "By operation", headings: []string{"Operation", "Share", "Service", "Change", "Verdict"}}
	causes := textTable{title: "What changed latency", headings: []string{"Time at", "Mean", "Traffic", "Mix", "Capacity", "Work", "Network", "Other"}}
	causes.addCauses("end to end", c.Latency)
	for _, t := range c.Tiers {
		tiers.rows = append(tiers.rows, []string{
			t.Name, t.Rate.show(render.Number), t.Utilization.show(render.Percent), t.Wait.show(render.Duration),
			t.Service.show(render.Duration), t.Change.String(), t.Verdict.show(),
		})
		causes.addCauses(t.Name, t.Latency)
		if len(t.Operations) == 1 {
			continue
		}
		for _, o := range t.Operations {
			causes.addCauses(t.Name+": "+o.Name, o.Latency)
			operations.rows = append(operations.rows, []string{
				t.Name + ": " + o.Name, o.Share.show(render.Percent), o.Service.show(render.Duration), o.Change.String(), o.Verdict.show(),
			})
		}
	}
	if c.Verdict == nil {
		tiers.dropLastColumn()
		operations.dropLastColumn()
	}
	return slices.DeleteFunc([]textTable{tiers, operations, causes}, func(g textTable) bool { return len(g.rows) == 0 })
}

func (g *textTable) dropLastColumn() {
	g.headings = g.headings[:len(g.headings)-1]
	for i, row := range g.rows {
		g.rows[i] = row[:len(g.headings)]
	}
}

func (g *textTable) addCauses(name string, l *Latency) {
	if l == nil || l.Causes == nil {
		return
	}
	row := []string{name, Pair{&l.Before, &l.After}.show(render.Duration)}
	for _, c := range l.Causes.list() {
		// The means beside it have three digits.
		if math.Abs(c.seconds) < max(0.001*max(l.Before, l.After), resolution) {
			c.seconds = 0
		}
		row = append(row, signedDuration(c.seconds))
	}
	g.rows = append(g.rows, row)
}

func (p Pair) show(format func(float64) string) string {
	one := func(x *float64) string {
		if x == nil {
			return "-"
		}
		return format(*x)
	}
	if p.Before == nil && p.After == nil {
		return "-"
	}
	return one(p.Before) + " → " + one(p.After)
}

func (v *Verdict) show() string {
	if v == nil {
		return ""
	}
	return string(*v)
}
