package infer

import (
	"cmp"
	"maps"
	"slices"

	"github.com/queuescope/queuescope/internal/output/report"
)

// operations returns the service time of the commonest span names, and of the rest
// together. Without a split it is their own time.
func (t *Tier) operations(p *period, post *posterior) []report.Operation {
	services := p.operationServices(post)
	var sampled float64
	for _, name := range slices.Sorted(maps.Keys(services)) {
		sampled += services[name].weight
	}
	rateOf := func(name string) float64 {
		if counted := p.traffic.own.classes[name]; counted != nil && !p.atPeer {
			return counted.count
		}
		return p.rate * services[name].weight / sampled
	}
	names := slices.SortedFunc(maps.Keys(services), func(a, b string) int {
		return cmp.Or(cmp.Compare(rateOf(b), rateOf(a)), cmp.Compare(a, b))
	})
	switch {
	case t.config.MaxOperations == 0:
		return nil
	case len(names) == 1 && post.unknown == "":
		return []report.Operation{{Name: names[0], Rate: p.rate, Service: post.total.service}}
	case post.unknown == "" && !post.perVisit:
		// Without a wait for each visit, one operation's cannot be told from another's.
		return nil
	}
	var operations []report.Operation
	rest := report.Operation{Name: report.OtherOperations}
	var restService moments
	for _, name := range names {
		if len(operations) < t.config.MaxOperations && name != report.OtherOperations {
			operations = append(operations, report.Operation{Name: name, Rate: rateOf(name), Service: services[name].estimate()})
		} else {
			rest.Rate += rateOf(name)
			restService.merge(services[name])
		}
	}
	if restService.n > 0 {
		rest.Service = restService.estimate()
		operations = append(operations, rest)
	}
	return operations
}

func (p *period) operationServices(post *posterior) map[string]*moments {
	services := map[string]*moments{}
	splits, _ := p.splits(post.scope)
	switch {
	case !post.perVisit && (p.atPeer || p.excerpts == 0):
		for v, label := range p.visits {
			entry(services, label.operation).add(v.Own, v.Weight)
		}
		return services
	case !post.perVisit:
		splits = p.excerptSplits
	case p.atPeer:
		// A peer's excerpts name callers, and only its kept visits name operations.
		splits = p.keptSplits
	}
	for one, weight := range splits {
		service := float64(one.service)
		if !post.perVisit {
			service += float64(one.wait)
		} else if p.atPeer && post.scope == classScope {
			service = float64(one.service+one.wait) * (1 - post.shares.median())
		}
		entry(services, one.class.Value()).add(service, weight)
	}
	return services
}
