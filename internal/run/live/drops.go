package live

// DropCounts turns cumulative counts of dropped spans, by reason, into increments.
type DropCounts map[string]uint64

// Since returns what has been added to total since the last call.
func (d DropCounts) Since(total map[string]uint64) map[string]uint64 {
	added := map[string]uint64{}
	for reason, n := range total {
		if n > d[reason] {
			added[reason] = n - d[reason]
			d[reason] = n
		}
	}
	return added
}
