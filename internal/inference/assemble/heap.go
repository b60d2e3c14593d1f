package assemble

// traceHeap is a heap of traces, soonest due first.
type traceHeap []*trace

func (a traceHeap) Len() int { return len(a) }

func (a traceHeap) Less(i, j int) bool {
	if a[i].due != a[j].due {
		return a[i].due < a[j].due
	}
	// Ties go by id, so that the output does not depend on the order of input.
	return string(a[i].id[:]) < string(a[j].id[:])
}

func (a traceHeap) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].position = i
	a[j].position = j
}

func (a *traceHeap) Push(x any) {
	t := x.(*trace)
	t.position = len(*a)
	*a = append(*a, t)
}

func (a *traceHeap) Pop() any {
	last := len(*a) - 1
	t := (*a)[last]
	(*a)[last] = nil
	*a = (*a)[:last]
	return t
}
