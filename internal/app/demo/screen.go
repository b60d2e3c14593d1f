package demo

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/queuescope/queuescope/internal/output/render"
	"github.com/queuescope/queuescope/internal/output/report"
	"github.com/queuescope/queuescope/internal/testkit/shop"
)

// width fits the narrowest usual terminal.
const width = 79

// screen writes the demo. It only ever adds lines, so a pipe gets the same text
// as a terminal.
type screen struct {
	out  io.Writer
	bold bool
	page string
	// err is the first failure to write.
	err error
}

func (s *screen) print(text string) {
	if s.err == nil {
		_, s.err = io.WriteString(s.out, text)
	}
}

func (s *screen) strong(text string) string {
	if s.bold {
		return "\x1b[1m" + text + "\x1b[0m"
	}
	return text
}

func (s *screen) paragraph(text string) { s.print("\n" + wrap(text) + "\n") }

func (s *screen) introduce(cfg *Config, at addresses) {
	s.page = "http://" + at.page
	var names []string
	for _, tier := range cfg.Shop.Tiers {
		names = append(names, tier.Name)
	}
	s.print(s.strong("queuescope demo") + "\n")
	s.paragraph(fmt.Sprintf("A shop of real HTTP services, %s, is serving %v requests a second on this machine. "+
		"Its spans say only how long each request took. From %v%% of the traces, queuescope infers how much of that was "+
		"waiting for a worker and how much was service. The shop also times its own queues. That is the truth, which "+
		"queuescope never sees.", strings.Join(names, " → "), cfg.Shop.Rate, cfg.Percentage))
	s.print("\n  Page     " + s.strong(s.page) + "\n  Metrics  http://" + at.metrics + "/metrics\n")
	if cfg.Duration > 0 {
		s.paragraph(fmt.Sprintf("The demo ends after %v, or on Ctrl-C.", cfg.Duration))
	} else {
		s.paragraph("The tour takes a little over a minute. Ctrl-C ends it.")
	}
}

const progressLine = "  %4s  %6s  %10s  %9s  %s\n"

// beginPhase begins a run of progress lines about one tier.
func (s *screen) beginPhase(title, text, tier string) {
	s.print("\n" + s.strong(title) + "\n" + wrap(text) + "\n\n")
	s.print(fmt.Sprintf(progressLine, "TIME", "TRACES", "WAIT AT "+tier, "TRUTH", "BOTTLENECK"))
}

func (s *screen) progress(at time.Duration, w report.Window, truths []shop.Truth, tier string) {
	found := inferred(w, tier)
	wait := render.Unknown
	truth := render.Unknown
	if found.Wait != nil {
		wait = milliseconds(found.Wait.Mean)
	}
	if i := slices.IndexFunc(truths, func(t shop.Truth) bool { return t.Name == tier }); i >= 0 && truths[i].Requests > 0 {
		truth = milliseconds(truths[i].Wait.Seconds())
	}
	s.print(fmt.Sprintf(progressLine, clockTime(at), strconv.Itoa(found.Inference.Samples), wait, truth, s.verdict(w.Bottleneck)))
}

func (s *screen) verdict(b *report.Bottleneck) string {
	if b == nil {
		return render.Unknown
	}
	text := render.Safe(b.Tier)
	if b.Mostly != nil {
		text += ", mostly " + string(*b.Mostly)
	}
	if b.Trigger != nil {
		return s.strong(text + ", trigger: " + string(*b.Trigger))
	}
	return text
}

// compare sets a window's figures beside the truth, and gives its diagnosis.
func (s *screen) compare(w report.Window, truths []shop.Truth, started time.Time) {
	table := render.NewTable(render.Left("TIER"), render.Right("WAIT"), render.Right("TRUTH"), render.Left(""),
		render.Right("SERVICE"), render.Right("TRUTH"), render.Left(""), render.Right("WORKERS"), render.Right("TRUTH"))
	var notes []string
	noted := map[string][]string{} // tiers by note, since thin data gives all the same
	var traces, requests int
	for _, truth := range truths {
		tier := inferred(w, truth.Name)
		table.Row(truth.Name, mean(tier.Wait), milliseconds(truth.Wait.Seconds()), "",
			mean(tier.Service), milliseconds(truth.Service.Seconds()), "", workers(tier), strconv.Itoa(truth.Workers))
		traces = max(traces, tier.Inference.Samples)
		requests = max(requests, truth.Requests)
		if tier.Note != "" && noted[tier.Note] == nil {
			notes = append(notes, tier.Note)
		}
		noted[tier.Note] = append(noted[tier.Note], truth.Name)
	}
	s.paragraph(fmt.Sprintf("From %s to %s, inferred from %d traces of %d:", clockTime(w.Start.Sub(started)), clockTime(w.End.Sub(started)), traces, requests))
	s.print("\n")
	for line := range strings.Lines(table.String()) {
		s.print("  " + line)
	}
	for _, note := range notes {
		s.paragraph(strings.Join(noted[note], ", ") + ": " + render.Safe(note))
	}
	if w.Bottleneck != nil {
		s.print("\n" + s.strong(wrap(render.Safe(w.Bottleneck.Diagnosis))) + "\n")
	}
}

func (s *screen) conclude(endsByItself bool) {
	until := "you press Ctrl-C"
	if endsByItself {
		until = "the time is up"
	}
	s.paragraph("That is the tour. The shop stays open until " + until + ", and the page has the charts, the slow requests and what-if: " + s.page)
}

func (s *screen) exitMessage() {
	s.print(`
Next, try it on your own traces:

  queuescope analyze FILE   reads an export from Jaeger, Tempo, Zipkin or OTLP
  queuescope run            takes live OTLP on localhost:4317 and 4318
`)
}

// inferred returns the named tier, which has no figures if the window lacks it.
func inferred(w report.Window, name string) report.Tier {
	if i := slices.IndexFunc(w.Tiers, func(t report.Tier) bool { return t.Name == name }); i >= 0 {
		return w.Tiers[i]
	}
	return report.Tier{Name: name}
}

func mean(e *report.Estimate) string {
	if e == nil {
		return render.Unknown
	}
	return milliseconds(e.Mean)
}

func workers(t report.Tier) string {
	switch {
	case t.Workers != nil:
		return strconv.Itoa(*t.Workers)
	case t.Wait != nil:
		return "enough"
	default:
		return render.Unknown
	}
}

// milliseconds keeps to one unit, so that a figure and its truth compare at a glance.
func milliseconds(seconds float64) string { return fmt.Sprintf("%.1f ms", 1000*seconds) }

func clockTime(d time.Duration) string {
	seconds := int(max(0, d).Round(time.Second).Seconds())
	return fmt.Sprintf("%d:%02d", seconds/60, seconds%60)
}

// wrap breaks text between words.
func wrap(text string) string {
	var b strings.Builder
	column := 0
	for word := range strings.FieldsSeq(text) {
		length := utf8.RuneCountInString(word)
		switch {
		case column == 0:
		case column+1+length > width:
			b.WriteByte('\n')
			column = 0
		default:
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += length
	}
	return b.String()
}
