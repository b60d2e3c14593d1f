package modelfile

import (
	"math"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/floats"

	"github.com/queuescope/queuescope/internal/planning/whatif"
	"github.com/queuescope/queuescope/model"
)

const (
	maxRate    = 1e12
	maxWorkers = 1_000_000
	maxCV      = 1000
	maxVisits  = 1e6
	maxOverlap = 0.9
)

// tier is one entry of the list being read.
type tier struct {
	whatif.Tier
	// index finds tiers by name.
	index map[string]int
}

func (t *tier) read(node *yaml.Node) error {
	t.Instances = 1
	t.CV = 1
	t.CallScale = 1
	var parallel bool
	err := readMapping(node, fields{
		"name":       text(&t.Name),
		"rate":       number(&t.EntryRate, 0, maxRate),
		"instances":  integer(&t.Instances, maxQueues),
		"shares":     t.readShares,
		"workers":    integer(&t.Workers, maxWorkers),
		"discipline": t.readDiscipline,
		"service":    duration(&t.Service),
		"cv":         number(&t.CV, 0, maxCV),
		"law":        oneOf(&t.Law, "exponential", "gamma", "lognormal", "mixture"),
		"network":    duration(&t.Network),
		"calls":      t.edges(whatif.Call, maxVisits),
		"messages":   t.edges(whatif.Message, maxVisits),
		"next":       t.edges(whatif.Forward, 1),
		"held":       boolean(&t.Held),
		"parallel":   boolean(&parallel),
		"overlap":    number(&t.Overlap, 0, maxOverlap),
		"call_scale": number(&t.CallScale, 0, math.MaxFloat32),
		"arrival_cv": func(n *yaml.Node) error {
			t.ArrivalCV = new(float64)
			return number(t.ArrivalCV, 0, maxCV)(n)
		},
		"limit": oneOf(&t.Limit, whatif.Unseen, whatif.Unsplit),
		"doubt": number(&t.Doubt, 0, 1),
		"note":  text(&t.Note),

		"pools":         t.readPools,
		"operations":    t.readOperations,
		"waits_outside": boolean(&t.WaitsOutside),
	})
	if err != nil {
		return err
	}
	if parallel {
		t.Overlap = whatif.ParallelOverlap
	}
	return t.check(node)
}

// check finds keys that are missing, or that contradict each other.
func (t *tier) check(node *yaml.Node) error {
	var onward float64
	for _, e := range t.Edges {
		if e.Kind == whatif.Forward {
			onward += e.Visits
		}
	}
	switch {
	case lookup(node, "service") == nil:
		return errorAt(node, "service is missing: give the mean time of its own work, such as 5ms")
	case t.Shares != nil && len(t.Shares) != t.Instances:
		return errorAt(lookup(node, "shares"), "shares: there are %d, but instances is %d", len(t.Shares), t.Instances)
	case t.Law == "exponential" && t.CV != 1:
		return errorAt(lookup(node, "cv"), "cv: the exponential law's is always 1")
	case t.Law == "mixture" && t.CV < 1:
		return errorAt(lookup(node, "cv"), "cv: a mixture's is at least 1")
	case t.Pools != nil && (t.Workers > 0 || t.Shares != nil || t.Operations != nil || t.Limit == whatif.Unsplit):
		return errorAt(lookup(node, "pools"), "pools: these take the place of workers, shares, operations and limit: unsplit")
	case t.Limit != whatif.Known && t.Workers > 0:
		return errorAt(lookup(node, "limit"), "limit: remove it now that workers is known")
	case lookup(node, "parallel") != nil && lookup(node, "overlap") != nil:
		return errorAt(lookup(node, "overlap"), "overlap: give this or parallel, not both")
	case onward > 1+1e-9:
		return errorAt(lookup(node, "next"), "next: the probabilities sum to %.10g, which is over 1", onward)
	}
	return nil
}

func (t *tier) readDiscipline(node *yaml.Node) error {
	discipline, err := model.ParseDiscipline(node.Value)
	if err != nil {
		return errorAt(node, "%v", err)
	}
	t.Shared = discipline == model.Shared
	t.Random = discipline == model.RandomOrder
	return nil
}

// readShares takes weights, and scales them to sum to 1.
func (t *tier) readShares(node *yaml.Node) error {
	if node.Kind != yaml.SequenceNode || len(node.Content) > maxQueues {
		return errorAt(node, "want a list with a weight for each instance, such as [3, 1]")
	}
	t.Shares = make([]float64, len(node.Content))
	for i, weight := range node.Content {
		if err := number(&t.Shares[i], 0, maxRate)(resolve(weight)); err != nil {
			return err
		}
	}
	sum := floats.Sum(t.Shares)
	if sum == 0 {
		return errorAt(node, "at least one must be over 0")
	}
	for i := range t.Shares {
		t.Shares[i] /= sum
	}
	return nil
}

func (t *tier) edges(kind whatif.EdgeKind, most float64) field {
	return func(node *yaml.Node) error {
		if node.Kind != yaml.MappingNode {
			return errorAt(node, "want tiers with a number each, such as {db: 1}")
		}
		return eachKey(node, func(key, value *yaml.Node) error {
			to, known := t.index[key.Value]
			if !known {
				return errorAt(key, "no tier is named %q", key.Value)
			}
			t.Edges = append(t.Edges, whatif.Edge{To: to, Kind: kind})
			return number(&t.Edges[len(t.Edges)-1].Visits, 0, most)(value)
		})
	}
}
