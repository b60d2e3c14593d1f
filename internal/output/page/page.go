// Package page is the built-in page, served live or written as one file. Both
// are the same document: markup, style, script and findings, with nothing to
// load from anywhere else.
package page

import (
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/queuescope/queuescope/internal/output/report"
)

// Handler serves the page at / and the report as JSON at /api/report. It calls
// current once a request, from any goroutine, and does not change the result.
func Handler(current func() report.Report) http.Handler {
	live := func() view {
		v := newView(current())
		v.Live = true
		v.Now = time.Now()
		return v
	}
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", respond("text/html; charset=utf-8", func(w io.Writer) error {
		return writeDocument(w, live())
	}))
	// The page refreshes itself from here. This format and the next are private to it.
	mux.Handle("GET /page.json", respond("application/json", func(w io.Writer) error {
		v := live()
		windows := v.Windows
		v.Windows = []period{}
		return encodeByWindow(w, v, windows)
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
			return json.NewEncoder(w).Encode(answerWhatIf(current(), end, query.Get("tier")))
		})(w, r)
	})
	mux.Handle("GET /api/report", respond("application/json", func(w io.Writer) error {
		r := current()
		windows := r.Windows
		r.Tiers = orEmpty(r.Tiers)
		r.Windows = []report.Window{}
		r.Incidents = orEmpty(r.Incidents)
		return encodeByWindow(w, r, windows)
	}))
	return mux
}

// Write writes the page for r as one file that needs nothing else.
func Write(w io.Writer, r report.Report) error {
	v := newView(r)
	v.WhatIfs = savedWhatIfs(r, v)
	return writeDocument(w, v)
}

// orEmpty makes JSON say [] instead of null.
func orEmpty[T any](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}
