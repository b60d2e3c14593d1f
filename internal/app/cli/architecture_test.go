package cli

import (
	"os"
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/queuescope/queuescope/"

// documentedRows returns the row of each package in the architecture's table.
func documentedRows(t *testing.T) map[string]int {
	page, err := os.ReadFile("../../../docs/architecture.md")
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(page), "\n### Order of imports\n")
	section, _, _ = strings.Cut(section, "\n## ")
	rows := map[string]int{}
	for row, cell := range regexp.MustCompile(`(?m)^\| (.*?) \|`).FindAllString(section, -1) {
		for _, name := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(cell, -1) {
			rows[name[1]] = row
		}
	}
	return rows
}

func TestThePictureOfTheFlowNamesDocumentedPackages(t *testing.T) {
	page, err := os.ReadFile("../../../docs/architecture.md")
	require.NoError(t, err)
	_, picture, _ := strings.Cut(string(page), "```text\n")
	picture, _, _ = strings.Cut(picture, "```")
	names := regexp.MustCompile(`\w+(/\w+)+`).FindAllString(picture, -1)
	require.NotEmpty(t, names)
	rows := documentedRows(t)
	for _, name := range names {
		assert.Contains(t, rows, name)
	}
}

func TestArchitectureMatchesTheImports(t *testing.T) {
	rows, used := documentedRows(t), map[string]bool{}
	// entry is the documented package that a package is, or lies under.
	entry := func(importPath string) string {
		name := strings.TrimPrefix(strings.TrimPrefix(importPath, module), "internal/")
		for rows[name] == 0 && name != "." {
			name = path.Dir(name)
		}
		return name
	}
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.Name}} {{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	require.NoError(t, err)
	for line := range strings.Lines(string(out)) {
		fields := strings.Fields(line)
		from := entry(fields[1])
		assert.NotEqual(t, ".", from, "%s is not documented", fields[1])
		used[from] = true
		// Nothing imports a measuring command, wherever it lies.
		if fields[0] == "main" {
			continue
		}
		for _, imported := range fields[2:] {
			if to := entry(imported); strings.HasPrefix(imported, module) && to != from {
				assert.Greater(t, rows[to], rows[from], "%s imports %s", fields[1], imported)
			}
		}
	}
	for name := range rows {
		assert.True(t, used[name], "%s is documented and does not exist", name)
	}
}
