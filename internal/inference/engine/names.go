package engine

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/output/report"
)

// sharedHostMemory is how long a host's processes keep their pids in their names after
// there last were several. A quiet one may be missing from a window's sample.
const sharedHostMemory = time.Hour

// namer turns the keys of tiers and instances into the names that users see. A tier has its
// plain name until another identity has the same one. From then on each of them has its
// qualified name. See [span.Identity].
type namer struct {
	// shared says when each host last had several processes of one tier.
	shared map[host]time.Time
}

type host struct{ tier, name string }

func newNamer() *namer { return &namer{shared: map[host]time.Time{}} }

// name replaces every key in a window, in notes too.
func (n *namer) name(w *report.Window) {
	names := n.instanceNames(w)
	sharing := map[string]int{}
	for i := range w.Tiers {
		sharing[span.PlainName(w.Tiers[i].Name)]++
	}
	for i := range w.Tiers {
		t := &w.Tiers[i]
		for _, c := range t.Callers {
			if plain := span.PlainName(c.Tier); names[c.Tier] == "" {
				names[c.Tier] = plain
			}
		}
		id := span.ParseKey(t.Name)
		names[t.Name] = id.Name
		if sharing[id.Name] > 1 {
			names[t.Name] = id.Qualified()
		}
	}
	if w.Slow != nil {
		for _, t := range w.Slow.Tiers {
			names[t.Name] = cmp.Or(names[t.Name], span.PlainName(t.Name))
		}
	}
	maps.DeleteFunc(names, func(key, name string) bool { return key == name })
	if len(names) == 0 {
		return
	}
	rewrite(reflect.ValueOf(w), replacer(names))
	slices.SortStableFunc(w.Tiers, func(a, b report.Tier) int { return cmp.Compare(a.Name, b.Name) })
	for i := range w.Tiers {
		slices.SortStableFunc(w.Tiers[i].Callers, func(a, b report.Caller) int { return cmp.Compare(a.Tier, b.Tier) })
	}
}

// instanceNames leaves out the pid of each process that is alone on its host.
func (n *namer) instanceNames(w *report.Window) map[string]string {
	maps.DeleteFunc(n.shared, func(_ host, at time.Time) bool { return w.End.Sub(at) > sharedHostMemory })
	processes := map[host]string{}
	for i := range w.Tiers {
		for _, instance := range w.Tiers[i].Instances {
			h := host{w.Tiers[i].Name, span.WithoutProcess(instance.Name)}
			if _, several := processes[h]; several {
				n.shared[h] = w.End
			}
			processes[h] = instance.Name
		}
	}
	names := map[string]string{}
	for h, instance := range processes {
		if _, shared := n.shared[h]; !shared {
			names[instance] = h.name
		}
	}
	return names
}

// replacer also knows each key as a note would quote it. One key may begin with another, so the longest go first.
func replacer(names map[string]string) *strings.Replacer {
	var pairs []string
	for _, key := range slices.SortedFunc(maps.Keys(names), func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) }) {
		pairs = append(pairs, strconv.Quote(key), strconv.Quote(names[key]), key, names[key])
	}
	return strings.NewReplacer(pairs...)
}

// rewrite visits every exported string, so that a new field of the report cannot show a key.
func rewrite(v reflect.Value, r *strings.Replacer) {
	switch v.Kind() {
	case reflect.String:
		if text := v.String(); v.CanSet() && span.HoldsKey(text) {
			v.SetString(r.Replace(text))
		}
	case reflect.Pointer:
		rewrite(v.Elem(), r)
	case reflect.Slice:
		for i := range v.Len() {
			rewrite(v.Index(i), r)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Field(i); field.CanSet() {
				rewrite(field, r)
			}
		}
	default:
	}
}
