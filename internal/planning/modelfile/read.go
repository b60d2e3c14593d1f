package modelfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/queuescope/queuescope/internal/input/textin"
)

const (
	maxBytes = 4 << 20
	// maxTiers keeps flow balance, which is cubic, to seconds.
	maxTiers  = 2000
	maxQueues = 100_000
)

// ReadFile reads the model file at path.
func ReadFile(path string) (Model, error) {
	f, err := os.Open(path)
	if err != nil {
		return Model{}, err
	}
	defer f.Close()
	return Read(f, path)
}

// Read reads a model file. Its errors begin with name and, where there is one, the line.
func Read(r io.Reader, name string) (Model, error) {
	m, err := read(r)
	if at, ok := errors.AsType[*lineError](err); ok {
		return Model{}, fmt.Errorf("%s:%d: %w", name, at.line, err)
	}
	if err != nil {
		return Model{}, fmt.Errorf("%s: %w", name, err)
	}
	return m, nil
}

func read(r io.Reader) (Model, error) {
	root, err := document(r)
	if err != nil {
		return Model{}, err
	}
	// The version comes first, since another version's keys may mean anything.
	node := lookup(root, "version")
	if node == nil {
		return Model{}, errorAt(root, "not a model file: it needs \"version: %d\" and \"tiers\"", firstVersion)
	}
	if err := checkVersion(node, latestVersion); err != nil {
		return Model{}, err
	}
	var m Model
	err = readMapping(root, fields{
		"version":  func(*yaml.Node) error { return nil },
		"tiers":    m.readTiers,
		"observed": m.readObserved,
	})
	if err != nil {
		return Model{}, err
	}
	if err := m.System.ShareByCallers(); err != nil {
		return Model{}, err
	}
	network, _ := m.Network()
	if len(network.Start) == 0 {
		return Model{}, errorAt(root, "no requests enter: give at least one of the tiers a rate")
	}
	return m, network.Validate()
}

// checkVersion takes a number with or without quotes, which templates and converters add.
func checkVersion(node *yaml.Node, latest int) error {
	found, err := strconv.ParseFloat(strings.TrimSpace(node.Value), 64)
	if err != nil || found != math.Trunc(found) || found < firstVersion || found > float64(latest) {
		return errorAt(node, "version %q is not known: this queuescope reads up to version %d", node.Value, latest)
	}
	return nil
}

var syntaxError = regexp.MustCompile(`^yaml: line (\d+): (.*)`)

// document parses the file's one YAML document.
func document(r io.Reader) (*yaml.Node, error) {
	in, err := textin.NewReader(r)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(in, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxBytes {
		return nil, fmt.Errorf("not a model file: it is over %d MiB", maxBytes>>20)
	}
	if line := textin.FirstInvalidLine(text); line > 0 {
		return nil, &lineError{line, textin.ErrNotUTF8.Error()}
	}
	var first, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err = decoder.Decode(&first); errors.Is(err, io.EOF) {
		return nil, errors.New("the file is empty")
	} else if err == nil {
		err = decoder.Decode(&second)
	}
	switch {
	case errors.Is(err, io.EOF):
		return first.Content[0], nil
	case err == nil:
		return nil, errorAt(&second, "a second document begins here, but a file holds one model")
	}
	if match := syntaxError.FindStringSubmatch(err.Error()); match != nil {
		at := &lineError{message: "not valid YAML: " + match[2]}
		_, _ = fmt.Sscan(match[1], &at.line) // They are digits.
		return nil, at
	}
	return nil, err
}

func (m *Model) readTiers(list *yaml.Node) error {
	if list.Kind != yaml.SequenceNode || len(list.Content) > maxTiers {
		return errorAt(list, "want a list of up to %d tiers", maxTiers)
	}
	// Names come first, so that an edge may lead to a later tier.
	index := map[string]int{}
	for i, node := range list.Content {
		name := lookup(node, "name")
		if name == nil || name.Kind != yaml.ScalarNode || name.Value == "" {
			return errorAt(node, "tier %d needs a name", i+1)
		}
		if _, taken := index[name.Value]; taken {
			return errorAt(name, "%q is named twice", name.Value)
		}
		index[name.Value] = i
	}
	var queues int
	for _, node := range list.Content {
		t := tier{index: index}
		if err := t.read(node); err != nil {
			return fmt.Errorf("%q: %w", lookup(node, "name").Value, err)
		}
		queues += t.QueueCount()
		if queues > maxQueues {
			return errorAt(node, "over %d instances in all", maxQueues)
		}
		m.System.Tiers = append(m.System.Tiers, t.Tier)
	}
	return nil
}
