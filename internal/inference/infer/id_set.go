package infer

import "slices"

const (
	// maxRemembered bounds the ids that a step keeps to notice repeats, to about a megabyte.
	maxRemembered = 1 << 16
	// listed is as many ids as can be searched in about the time of a map's lookup.
	listed = 64
)

// idSet holds a step's ids. Most steps have a few dozen, which take a third of a map's memory in a list.
type idSet struct {
	first []uint64
	rest  map[uint64]struct{}
}

// add reports whether the id is new. Past maxRemembered, it forgets new ones.
func (s *idSet) add(id uint64) bool {
	if _, ok := s.rest[id]; ok || slices.Contains(s.first, id) {
		return false
	}
	switch {
	case len(s.first) < listed:
		s.first = append(s.first, id)
	case s.rest == nil:
		s.rest = map[uint64]struct{}{id: {}}
	case len(s.rest) < maxRemembered:
		s.rest[id] = struct{}{}
	}
	return true
}
