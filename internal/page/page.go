// Package page is the built-in page, served live or written as one file. Both
// are the same document: markup, style, script and findings, with nothing to
// load from anywhere else.
package page

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/queuescope/queuescope/internal/report"
)

// Handler serves the page at / and the report as JSON at /api/report. It calls
// current once a request, from any goroutine, and does not change the result.
func Handler(current func() report.Report) http.Handler {
	live := func() view {
		v := newView(current())
		v.Live, v.Now = true, time.Now()
		return v
	}
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", respond("text/html; charset=utf-8", func(w io.Writer) error {
		return writeDocument(w, live())
	}))
	// The page refreshes itself from here. This format and the next are private to it.
	mux.Handle("GET /page.json", respond("application/json", func(w io.Writer) error {
		return json.NewEncoder(w).Encode(live())
	}))
	mux.HandleFunc("GET /whatif.json", func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		var end time.Time
		if query.Has("end") {
			if err := end.UnmarshalText([]byte(query.Get("end"))); err != nil {
				http.Error(w, "end: "+err.Error(), http.StatusBadRequest)
				return
			}
		}
		respond("application/json", func(w io.Writer) error {
			return json.NewEncoder(w).Encode(findOutlook(current(), end, query.Get("tier")))
		})(w, r)
	})
	mux.Handle("GET /api/report", respond("application/json", func(w io.Writer) error {
		r := current()
		r.Tiers, r.Windows, r.Incidents = orEmpty(r.Tiers), orEmpty(r.Windows), orEmpty(r.Incidents)
		return json.NewEncoder(w).Encode(r)
	}))
	return mux
}

// Write writes the page for r as one file that needs nothing else.
func Write(w io.Writer, r report.Report) error {
	v := newView(r)
	v.Outlooks = savedOutlooks(r, v)
	return writeDocument(w, v)
}

// respond buffers the body, so that a failure is a 500 and not half a page.
func respond(contentType string, write func(io.Writer) error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		var body bytes.Buffer
		if err := write(&body); err != nil {
			http.Error(w, "cannot encode the report: "+err.Error(), http.StatusInternalServerError)
			return
		}
		header := w.Header()
		header.Set("Content-Type", contentType)
		// Browsers take frame-ancestors only from a header.
		header.Set("Content-Security-Policy", policy(true)+"; frame-ancestors 'none'")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		_, _ = body.WriteTo(w) // An error means that the reader has gone.
	}
}

// orEmpty makes JSON say [] instead of null.
func orEmpty[T any](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}
