package compare

import (
	"fmt"
	"strings"

	"github.com/queuescope/queuescope/internal/output/render"
)

// maxMarkdownRows keeps a large system's tables within the 65,536 characters of a comment on GitHub.
const maxMarkdownRows = 80

// Markdown returns the comparison for a pull request.
func (c Comparison) Markdown() string {
	var b strings.Builder
	title := "Service time, before and after"
	if c.Verdict != nil {
		title = map[Verdict]string{Pass: "No regression in service time", Regression: "Regression in service time", Undecided: "Too little data to compare"}[*c.Verdict]
	}
	fmt.Fprintf(&b, "### %s\n\n%s\n\n", title, escape(c.Summary))
	for _, line := range c.sides() {
		b.WriteString("- " + escape(line) + "\n")
	}
	for _, g := range c.textTables() {
		fmt.Fprintf(&b, "\n**%s**\n\n", g.title)
		writeRow(&b, g.headings)
		b.WriteString("|---" + strings.Repeat("|--:", len(g.headings)-1) + "|\n")
		for _, row := range g.rows[:min(len(g.rows), maxMarkdownRows)] {
			writeRow(&b, row)
		}
		if more := len(g.rows) - maxMarkdownRows; more > 0 {
			fmt.Fprintf(&b, "\n%d more rows are in the text and JSON formats.\n", more)
		}
	}
	for _, note := range c.allNotes() {
		b.WriteString("\nNote: " + escape(note) + "\n")
	}
	return b.String()
}

func writeRow(b *strings.Builder, cells []string) {
	for _, cell := range cells {
		b.WriteString("| " + escape(cell) + " ")
	}
	b.WriteString("|\n")
}

// A backslash keeps Markdown and HTML from acting on punctuation. Forges then look
// through the rendered text for mentions, references, emoji and addresses, which only an
// invisible word joiner breaks up.
var markdownEscapes = func() *strings.Replacer {
	const joiner = "&#8288;"
	pairs := []string{
		"<", "&lt;", ">", "&gt;", "&", "&amp;",
		"@", "@" + joiner, "#", `\#` + joiner, "://", ":" + joiner + "//", ": ", ": ", ":", ":" + joiner,
		"GH-", "GH" + joiner + "-", "gh-", "gh" + joiner + "-",
		"www.", "www" + joiner + ".", "WWW.", "WWW" + joiner + ".",
	}
	for _, special := range "\\`*_[]|~!$" {
		pairs = append(pairs, string(special), `\`+string(special))
	}
	return strings.NewReplacer(pairs...)
}()

// escape keeps text as text. It must not come first on its line, where a digit or a dash would start a list.
func escape(text string) string { return markdownEscapes.Replace(render.Safe(text)) }
