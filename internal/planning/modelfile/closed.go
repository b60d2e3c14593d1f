package modelfile

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"go.yaml.in/yaml/v3"
)

// These bound the time that a closed system takes to solve. MaxUsers also bounds
// workers and instances.
const (
	MaxUsers   = 100_000
	MaxDemands = 400
)

// Closed is the model file of `demands`: what the user knows of a system with a
// fixed population.
type Closed struct {
	Classes  []Class
	Stations []Station
}

// Class is a class of users. Zero and nil fields were not given.
type Class struct {
	Name       string
	Users      int
	Think      *float64
	Throughput float64
}

// Station is a station. Zero and nil fields were not given.
type Station struct {
	Name string
	// Workers points to 0 where there is no limit.
	Workers   *int
	Instances int
}

// Class returns the position of the named class, or -1.
func (c Closed) Class(name string) int {
	return slices.IndexFunc(c.Classes, func(class Class) bool { return class.Name == name })
}

// Station returns the position of the named station, or -1.
func (c Closed) Station(name string) int {
	return slices.IndexFunc(c.Stations, func(s Station) bool { return s.Name == name })
}

// CheckSize fails where there are more than MaxDemands.
func CheckSize(stations, classes int) error {
	if stations*classes > MaxDemands {
		return fmt.Errorf("%d stations and %d classes make more demands than the limit of %d", stations, classes, MaxDemands)
	}
	return nil
}

// ReadClosed reads the model of a closed system. Its errors begin with name and,
// where there is one, the line.
func ReadClosed(r io.Reader, name string) (Closed, error) {
	var c Closed
	err := c.read(r)
	if at, ok := errors.AsType[*lineError](err); ok {
		return Closed{}, fmt.Errorf("%s:%d: %w", name, at.line, err)
	}
	if err != nil {
		return Closed{}, fmt.Errorf("%s: %w", name, err)
	}
	return c, nil
}

func (c *Closed) read(r io.Reader) error {
	root, err := document(r)
	if err != nil {
		return err
	}
	if root.Kind != yaml.MappingNode {
		return errorAt(root, "not a model file: it needs classes and stations")
	}
	if node := lookup(root, "version"); node != nil {
		if err := checkVersion(node, firstVersion); err != nil {
			return err
		}
	}
	err = readMapping(root, fields{
		"version":  func(*yaml.Node) error { return nil },
		"classes":  namedList(c.readClass),
		"stations": namedList(c.readStation),
	})
	if err != nil {
		return err
	}
	return CheckSize(len(c.Stations), len(c.Classes))
}

// namedList reads a list of mappings, each with a name of its own.
func namedList(read field) field {
	return func(list *yaml.Node) error {
		if list.Kind != yaml.SequenceNode || len(list.Content) > MaxDemands {
			return errorAt(list, "want a list of up to %d, such as [{name: a}, {name: b}]", MaxDemands)
		}
		taken := map[string]bool{}
		for i, node := range list.Content {
			name := lookup(node, "name")
			if name == nil || name.Kind != yaml.ScalarNode || name.Value == "" {
				return errorAt(node, "entry %d needs a name", i+1)
			}
			if taken[name.Value] {
				return errorAt(name, "%q is named twice", name.Value)
			}
			taken[name.Value] = true
			if err := read(node); err != nil {
				return fmt.Errorf("%q: %w", name.Value, err)
			}
		}
		return nil
	}
}

func (c *Closed) readClass(node *yaml.Node) error {
	var class Class
	err := readMapping(node, fields{
		"name":       text(&class.Name),
		"users":      integer(&class.Users, MaxUsers),
		"throughput": number(&class.Throughput, 1/maxRate, maxRate),
		"think": func(n *yaml.Node) error {
			class.Think = new(0.0)
			return duration(class.Think)(n)
		},
	})
	c.Classes = append(c.Classes, class)
	return err
}

func (c *Closed) readStation(node *yaml.Node) error {
	var s Station
	err := readMapping(node, fields{
		"name":      text(&s.Name),
		"instances": integer(&s.Instances, MaxUsers),
		"workers": func(n *yaml.Node) error {
			s.Workers = new(0)
			if n.Value != "unlimited" && integer(s.Workers, MaxUsers)(n) != nil {
				return wrongValue(n, fmt.Sprintf("a whole number from 1 to %d, or unlimited", MaxUsers))
			}
			return nil
		},
	})
	c.Stations = append(c.Stations, s)
	return err
}
