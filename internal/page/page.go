// Package page is the built-in page: served live, or written as one file.
package page

import (
	"encoding/json"
	"html/template"
	"io"
	"net/http"
	"strings"

	"github.com/queuescope/queuescope/internal/render"
	"github.com/queuescope/queuescope/internal/report"
)

var document = template.Must(template.New("").Parse(`<!doctype html><meta charset="utf-8"><title>queuescope</title><pre>{{.}}</pre>`))

// Handler serves the page at / and the report as JSON at /api/report. It calls
// current once a request, from any goroutine, and does not change the result.
func Handler(current func() report.Report) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		_ = Write(w, current())
	})
	mux.HandleFunc("GET /api/report", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(current())
	})
	return mux
}

// Write writes the page for r as one file that needs nothing else.
func Write(w io.Writer, r report.Report) error {
	var text strings.Builder
	if err := render.Text(&text, r); err != nil {
		return err
	}
	return document.Execute(w, text.String())
}
