package page

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
)

// respond serves what write writes. A failure is a 500 or, once the body has begun,
// a broken connection, so that half a body never passes for a whole one.
func respond(contentType string, write func(io.Writer) error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		header := w.Header()
		header.Set("Content-Type", contentType)
		// Browsers take frame-ancestors only from a header.
		header.Set("Content-Security-Policy", policy(true)+"; frame-ancestors 'none'")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		body := startedWriter{Writer: w}
		switch err := write(&body); {
		case err == nil:
		case body.begun:
			panic(http.ErrAbortHandler)
		default:
			http.Error(w, "cannot encode the report: "+err.Error(), http.StatusInternalServerError)
		}
	}
}

type startedWriter struct {
	io.Writer
	begun bool
}

func (w *startedWriter) Write(p []byte) (int, error) {
	w.begun = true
	return w.Writer.Write(p)
}

// encodeByWindow writes rest as JSON, with windows in its empty list of that name. It
// encodes one at a time, because a large system's would take more memory than its engine.
func encodeByWindow[W any](w io.Writer, rest any, windows []W) error {
	outline, err := json.Marshal(rest)
	if err != nil {
		return err
	}
	// Quotes in names are escaped, so only the key can match.
	const key = `"windows":[`
	at := bytes.Index(outline, []byte(key)) + len(key)
	if _, err := w.Write(outline[:at]); err != nil {
		return err
	}
	var text bytes.Buffer
	for i := range windows {
		if i > 0 {
			text.WriteByte(',')
		}
		if err := json.NewEncoder(&text).Encode(&windows[i]); err != nil {
			return err
		}
		text.Truncate(text.Len() - len("\n"))
		if _, err := text.WriteTo(w); err != nil {
			return err
		}
	}
	_, err = w.Write(append(outline[at:], '\n'))
	return err
}
