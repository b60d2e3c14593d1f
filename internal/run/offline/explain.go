package offline

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/queuescope/queuescope/internal/input/meaning"
	"github.com/queuescope/queuescope/internal/input/span"
)

// maxReadings bounds the kinds of span that are explained for one tier, and
// maxExplained those for all. Span names may hold ids.
const (
	maxReadings  = 200
	maxExplained = 20_000
)

// Explanation says how the spans of some files were read. It is the JSON of `analyze --explain`.
type Explanation struct {
	Readings []Reading `json:"readings"`
	// Warnings are about the files.
	Warnings []string `json:"warnings,omitempty"`
}

// Reading is how one kind of span was read.
type Reading struct {
	// Tier and Peer are qualified names.
	Tier      string `json:"tier"`
	Scope     string `json:"scope"`
	Operation string `json:"operation"`
	Kind      string `json:"kind"`
	Role      string `json:"role"`
	// Rule names the rule behind the role. It is "kind" or "behaviour" where there is none.
	Rule string `json:"rule"`
	Peer string `json:"peer,omitempty"`

	Spans int `json:"spans"`
	// Mean is the mean duration in seconds.
	Mean    float64 `json:"mean"`
	Failed  int     `json:"failed"`
	Refused int     `json:"refused"`
	// Queued counts the spans with a proxy's time of arrival, and Linked those with links.
	Queued int `json:"queued"`
	Linked int `json:"linked"`
}

// Explain reads some files and folders, and says how each kind of span in them was read.
func Explain(ctx context.Context, paths []string, cfg Config) (Explanation, error) {
	e := &explainer{readings: map[spanKind]*Reading{}, perTier: map[string]int{}}
	spans, err := load(ctx, paths, cfg.Naming, cfg.Files, e)
	if err != nil {
		return Explanation{}, err
	}
	defer spans.Close()
	for kind, reading := range e.readings {
		kind.describe(reading, spans)
	}
	explanation := Explanation{Warnings: slices.Concat(spans.Warnings,
		warning(e.leftOut, "not explained, being past the limit of %d kinds for a tier or %d in all", maxReadings, maxExplained))}
	for _, r := range slices.SortedFunc(maps.Values(e.readings), compareReadings) {
		explanation.Readings = append(explanation.Readings, *r)
	}
	return explanation, nil
}

func compareReadings(a, b *Reading) int {
	return cmp.Or(cmp.Compare(a.Tier, b.Tier), cmp.Compare(b.Spans, a.Spans), cmp.Compare(a.Operation, b.Operation),
		cmp.Compare(a.Scope, b.Scope), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Peer, b.Peer), cmp.Compare(a.Role, b.Role), cmp.Compare(a.Rule, b.Rule))
}

// explainer tallies spans by how they were read.
type explainer struct {
	readings map[spanKind]*Reading
	perTier  map[string]int
	leftOut  uint64
}

type spanKind struct {
	tier, scope, operation, peer, rule string
	kind                               span.Kind
	role                               span.Role
	// root is set only where it decides the role.
	root, envoy bool
}

func (e *explainer) add(r *Record, scope, rule string) {
	kind := spanKind{
		tier: r.Tier, scope: span.Clean(scope), operation: r.Operation, peer: r.Peer, rule: rule, kind: r.Kind, role: r.Role,
		root: r.Parent == 0 && r.Kind <= span.Internal && r.Role == span.ByKind, envoy: r.Envoy,
	}
	reading := e.readings[kind]
	if reading == nil {
		if e.perTier[r.Tier] >= maxReadings || len(e.readings) >= maxExplained {
			e.leftOut++
			return
		}
		reading = new(Reading)
		e.readings[kind] = reading
		e.perTier[r.Tier]++
	}
	reading.Spans++
	reading.Mean += (time.Duration(max(0, r.End-r.Start)).Seconds() - reading.Mean) / float64(reading.Spans)
	switch r.Outcome {
	case span.Failed:
		reading.Failed++
	case span.Refused:
		reading.Refused++
	case span.Served:
	}
	if r.QueuedAt != 0 {
		reading.Queued++
	}
	if len(r.Links) > 0 {
		reading.Linked++
	}
}

func (k *spanKind) describe(r *Reading, spans *Spans) {
	judged := Record{
		Raw:     span.Raw{Kind: k.kind, Meaning: span.Meaning{Role: k.role}, Operation: k.operation, Peer: k.peer, Envoy: k.envoy},
		Process: span.Process{Tier: k.tier},
	}
	spans.review(&judged)
	r.Tier = span.ParseKey(k.tier).Qualified()
	r.Peer = span.ParseKey(k.peer).Qualified()
	r.Scope = k.scope
	r.Operation = k.operation
	r.Kind = meaning.KindName(k.kind)
	r.Role = meaning.RoleName(judged.Role)
	r.Rule = cmp.Or(k.rule, "kind")
	switch {
	case judged.Role != k.role:
		r.Rule = "behaviour"
	case judged.Role != span.ByKind:
	case k.kind == span.Server || k.kind == span.Consumer:
		r.Role = "request"
	case k.kind == span.Client || k.kind == span.Producer:
		r.Role = "call"
	case k.root:
		r.Role = "root"
	default:
		r.Role = "step"
	}
}
