package modelfile

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// lineError is a mistake at a line of the file.
type lineError struct {
	line    int
	message string
}

func (e *lineError) Error() string { return e.message }

func errorAt(node *yaml.Node, format string, args ...any) error {
	return &lineError{node.Line, fmt.Sprintf(format, args...)}
}

// field checks and stores the value of one key.
type field func(value *yaml.Node) error

type fields map[string]field

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// lookup returns the value of a mapping's key, or nil.
func lookup(node *yaml.Node, key string) *yaml.Node {
	for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
		if resolve(node.Content[i]).Value == key {
			return resolve(node.Content[i+1])
		}
	}
	return nil
}

func eachKey(mapping *yaml.Node, do func(key, value *yaml.Node) error) error {
	seen := map[string]bool{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := resolve(pair[0])
		if seen[key.Value] {
			return errorAt(key, "%q is given twice", key.Value)
		}
		seen[key.Value] = true
		if err := do(key, resolve(pair[1])); err != nil {
			return err
		}
	}
	return nil
}

func readMapping(mapping *yaml.Node, known fields) error {
	return eachKey(mapping, func(key, value *yaml.Node) error {
		read, ok := known[key.Value]
		if !ok {
			return errorAt(key, "unknown key %q: want one of %s", key.Value, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		if err := read(value); err != nil {
			return fmt.Errorf("%s: %w", key.Value, err)
		}
		return nil
	})
}

func wrongValue(node *yaml.Node, want string) error {
	if node.Kind != yaml.ScalarNode {
		return errorAt(node, "want %s", want)
	}
	return errorAt(node, "want %s, not %q", want, node.Value)
}

// decode is stricter than yaml's own, which takes a missing value for the default.
func decode(node *yaml.Node, into any) bool {
	node = unquoted(node)
	return node.ShortTag() != "!!null" && node.Decode(into) == nil
}

// unquoted takes off the quotes that templates and converters put around numbers.
func unquoted(node *yaml.Node) *yaml.Node {
	if node.Kind != yaml.ScalarNode {
		return node
	}
	return plain(strings.TrimSpace(node.Value))
}

func text(into *string) field {
	return func(node *yaml.Node) error {
		if node.Kind != yaml.ScalarNode {
			return wrongValue(node, "text")
		}
		*into = node.Value
		return nil
	}
}

func boolean(into *bool) field {
	return func(node *yaml.Node) error {
		if !decode(node, into) {
			return wrongValue(node, "true or false")
		}
		return nil
	}
}

func number(into *float64, least, most float64) field {
	return func(node *yaml.Node) error {
		if decode(node, into) && least <= *into && *into <= most {
			return nil
		}
		return wrongValue(node, fmt.Sprintf("a number from %.3g to %.3g", least, most))
	}
}

func integer(into *int, most int) field {
	return func(node *yaml.Node) error {
		if unquoted(node).ShortTag() == "!!int" && decode(node, into) && 1 <= *into && *into <= most {
			return nil
		}
		return wrongValue(node, fmt.Sprintf("a whole number from 1 to %d", most))
	}
}

// duration insists on a unit, since a bare 5 is as likely meant as 5ms as 5s.
func duration(seconds *float64) field {
	return func(node *yaml.Node) error {
		d, err := time.ParseDuration(node.Value)
		if err != nil || d < 0 {
			return wrongValue(node, "a time with its unit, such as 7.5ms or 2s")
		}
		*seconds = d.Seconds()
		return nil
	}
}

func oneOf[T ~string](into *T, options ...T) field {
	return func(node *yaml.Node) error {
		*into = T(node.Value)
		if !slices.Contains(options, *into) {
			return wrongValue(node, fmt.Sprintf("one of %v", options))
		}
		return nil
	}
}
