package modelfile

import (
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/queuescope/queuescope/internal/planning/whatif"
)

// This file has the keys of version 2.

const (
	maxParts = 1000
	// least keeps shares and scales positive.
	least = 1e-12
)

// eachPart reads a list of mappings.
func eachPart(list *yaml.Node, example string, read func(*yaml.Node) error) error {
	want := "want a list of up to " + strconv.Itoa(maxParts) + " entries such as " + example
	if list.Kind != yaml.SequenceNode || len(list.Content) == 0 || len(list.Content) > maxParts {
		return errorAt(list, "%s", want)
	}
	for _, node := range list.Content {
		node = resolve(node)
		if node.Kind != yaml.MappingNode {
			return errorAt(node, "%s", want)
		}
		if err := read(node); err != nil {
			return err
		}
	}
	return nil
}

func (t *tier) readPools(list *yaml.Node) error {
	err := eachPart(list, "{name: small, share: 0.5, workers: 2}", func(node *yaml.Node) error {
		p := whatif.Pool{Name: strconv.Itoa(len(t.Pools) + 1), Share: 1, Count: 1, Scale: 1}
		err := readMapping(node, fields{
			"name":    text(&p.Name),
			"caller":  text(&p.Caller),
			"share":   number(&p.Share, least, maxRate),
			"count":   integer(&p.Count, maxQueues),
			"workers": integer(&p.Workers, maxWorkers),
			"work":    number(&p.Scale, least, maxRate),
		})
		if err == nil {
			err = t.checkPool(node, p)
		}
		t.Pools = append(t.Pools, p)
		return err
	})
	// The shares of callers' pools follow once all tiers have been read.
	if err == nil && !slices.ContainsFunc(t.Pools, func(p whatif.Pool) bool { return p.Caller != "" }) {
		whatif.NormalizePools(t.Pools)
	}
	return err
}

func (t *tier) checkPool(node *yaml.Node, p whatif.Pool) error {
	_, known := t.index[p.Caller]
	switch {
	case slices.ContainsFunc(t.Pools, func(other whatif.Pool) bool { return other.Name == p.Name }):
		return errorAt(node, "%q is named twice", p.Name)
	case p.Caller == "":
	case !known:
		return errorAt(node, "caller: no tier is named %q", p.Caller)
	case lookup(node, "share") != nil:
		return errorAt(node, "share: that of a caller's pool follows from its calls")
	case slices.ContainsFunc(t.Pools, func(other whatif.Pool) bool { return other.Caller == p.Caller }):
		return errorAt(node, "caller: %q has a pool here already; give that one a count", p.Caller)
	}
	return nil
}

func (t *tier) readOperations(list *yaml.Node) error {
	err := eachPart(list, "{name: search, share: 0.1, work: 5}", func(node *yaml.Node) error {
		t.Operations = append(t.Operations, whatif.Operation{Share: 1, Scale: 1})
		o := &t.Operations[len(t.Operations)-1]
		return readMapping(node, fields{"name": text(&o.Name), "share": number(&o.Share, least, maxRate), "work": number(&o.Scale, least, maxRate)})
	})
	t.Operations = whatif.Normalized(t.Operations)
	return err
}

func (m *Model) readObserved(node *yaml.Node) error {
	if node.Kind != yaml.MappingNode {
		return errorAt(node, "want the measured latency, such as {requests: 600, period: 10m, p50: 20ms, p99: 90ms}")
	}
	o := &whatif.Observed{}
	known := fields{"requests": integer(&o.Requests, 1<<31-1), "period": duration(&o.Seconds)}
	for i, percentile := range percentiles(o) {
		known[percentileKeys[i]] = func(value *yaml.Node) error {
			*percentile = new(float64)
			return duration(*percentile)(value)
		}
	}
	m.System.Observed = o
	return readMapping(node, known)
}

var percentileKeys = [...]string{"p50", "p90", "p95", "p99"}

func percentiles(o *whatif.Observed) [len(percentileKeys)]**float64 {
	return [...]**float64{&o.P50, &o.P90, &o.P95, &o.P99}
}

// oneLine is a mapping of the given keys and values.
func oneLine(content ...*yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Style: yaml.FlowStyle, Content: content}
}

func poolsNode(pools []whatif.Pool) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, p := range pools {
		node := oneLine(plain("name"), textNode(p.Name))
		if p.Caller != "" {
			node.Content = append(node.Content, plain("caller"), textNode(p.Caller))
		} else {
			node.Content = append(node.Content, plain("share"), numberNode(p.Share))
		}
		if p.Count > 1 {
			node.Content = append(node.Content, plain("count"), plain(strconv.Itoa(p.Count)))
		}
		if p.Workers > 0 {
			node.Content = append(node.Content, plain("workers"), plain(strconv.Itoa(p.Workers)))
		}
		if p.Scale != 1 {
			node.Content = append(node.Content, plain("work"), numberNode(p.Scale))
		}
		list.Content = append(list.Content, node)
	}
	return list
}

func operationsNode(operations []whatif.Operation) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for _, o := range operations {
		list.Content = append(list.Content, oneLine(plain("name"), textNode(o.Name), plain("share"), numberNode(o.Share), plain("work"), numberNode(o.Scale)))
	}
	return list
}

func observedNode(o *whatif.Observed) *yaml.Node {
	node := oneLine(plain("requests"), plain(strconv.Itoa(o.Requests)), plain("period"), durationNode(o.Seconds))
	for i, percentile := range percentiles(o) {
		if *percentile != nil {
			node.Content = append(node.Content, plain(percentileKeys[i]), durationNode(**percentile))
		}
	}
	return node
}
