package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// MaxRules limits [Naming.Rules].
const MaxRules = 128

// Rule says how to read the spans that it matches. It sets at least one of Role,
// Peer and Operation.
type Rule struct {
	// Name is shown by `analyze --explain`. It is optional.
	Name  string `mapstructure:"name"`
	Match Match  `mapstructure:"match"`

	// Role is request, call, acquire, idle, stream, background, proxy or ignore.
	Role string `mapstructure:"role"`
	// Peer names the callee of a call.
	Peer string `mapstructure:"peer"`
	// Operation replaces the span's name in reports.
	Operation string `mapstructure:"operation"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

// Match selects the spans that meet all of its conditions. Each but Kind is a
// pattern: case is ignored, * stands for any text, and | separates alternatives.
type Match struct {
	// Service is the tier's plain name, Scope the instrumentation scope's, and Span the span's.
	Service string `mapstructure:"service"`
	Scope   string `mapstructure:"scope"`
	Span    string `mapstructure:"span"`
	// Kind is server, client, producer, consumer, internal or unspecified, or several with | between.
	Kind string `mapstructure:"kind"`
	// Attributes must be on the span. Of a list, the first element counts.
	Attributes map[string]string `mapstructure:"attributes"`

	// Prevents unkeyed literals, so that fields can be added.
	_ struct{}
}

var (
	roles = []string{"request", "call", "acquire", "idle", "stream", "background", "proxy", "ignore"}
	kinds = []string{"server", "client", "producer", "consumer", "internal", "unspecified"}
)

// check is not called Validate, or the Collector would report each fault twice.
func (r *Rule) check() error {
	m := &r.Match
	switch {
	case m.Service+m.Scope+m.Span+m.Kind == "" && len(m.Attributes) == 0:
		return errors.New("match needs at least one of service, scope, span, kind and attributes")
	case r.Role+r.Peer+r.Operation == "":
		return errors.New("it needs at least one of role, peer and operation")
	case r.Role != "" && !slices.Contains(roles, r.Role):
		return fmt.Errorf("role %q is not one of %s", r.Role, strings.Join(roles, ", "))
	case r.Peer != "" && r.Role != "" && r.Role != "call" && r.Role != "acquire":
		return fmt.Errorf("a span with the role %s has no peer", r.Role)
	}
	for kind := range strings.SplitSeq(m.Kind, "|") {
		if m.Kind != "" && !slices.Contains(kinds, strings.ToLower(strings.TrimSpace(kind))) {
			return fmt.Errorf("kind %q is not one of %s", kind, strings.Join(kinds, ", "))
		}
	}
	patterns := []string{m.Service, m.Scope, m.Span}
	for key, pattern := range m.Attributes {
		if key == "" || pattern == "" {
			return fmt.Errorf("attribute %q needs a name and a pattern; \"*\" matches any value", key)
		}
		patterns = append(patterns, pattern)
	}
	return errors.Join(checkPatterns(patterns)...)
}

func checkPatterns(patterns []string) (errs []error) {
	for _, pattern := range patterns {
		for choice := range strings.SplitSeq(pattern, "|") {
			choice = strings.TrimSpace(choice)
			switch {
			case pattern != "" && choice == "":
				errs = append(errs, fmt.Errorf("pattern %q has an empty alternative", pattern))
			case strings.HasPrefix(choice, "^"):
				errs = append(errs, fmt.Errorf("pattern %q is a regular expression, but only * and | are special", pattern))
			}
		}
	}
	return errs
}
