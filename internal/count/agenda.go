package count

// event is a visit's departure or its return from calls.
type event struct {
	at int64
	ticket
}

func (e event) before(o *event) bool {
	return e.at < o.at || e.at == o.at && earlier(e.turn, o.turn)
}

// agenda holds events by time, then by order of arrival. The first few lie sorted
// in a ring, which is all that a short queue needs and is faster than a heap.
type agenda struct {
	near    [nearSize]event
	head, n uint
	// far holds events after all those in near, and only while near has some.
	far heap
}

const nearSize = 16

func (a *agenda) at(i uint) *event { return &a.near[(a.head+i)%nearSize] }

// due reports whether the first event is at or before until.
func (a *agenda) due(until int64) bool { return a.n > 0 && a.at(0).at <= until }

func (a *agenda) push(e event) {
	if a.n == nearSize || len(a.far) > 0 {
		last := a.at(a.n - 1)
		if !e.before(last) {
			a.far.push(e)
			return
		}
		if a.n == nearSize {
			a.far.push(*last)
			a.n--
		}
	}
	i := a.n
	for ; i > 0 && e.before(a.at(i-1)); i-- {
		*a.at(i) = *a.at(i - 1)
	}
	*a.at(i) = e
	a.n++
}

func (a *agenda) pop() event {
	e := *a.at(0)
	a.head++
	if a.n--; a.n == 0 {
		for ; a.n < nearSize/2 && len(a.far) > 0; a.n++ {
			*a.at(a.n) = a.far.pop()
		}
	}
	return e
}

// heap is a binary heap. container/heap would allocate for every event.
type heap []event

func (a *heap) push(e event) {
	*a = append(*a, e)
	h := *a
	i := len(h) - 1
	for i > 0 && e.before(&h[(i-1)/2]) {
		h[i] = h[(i-1)/2]
		i = (i - 1) / 2
	}
	h[i] = e
}

func (a *heap) pop() event {
	h := *a
	first, last := h[0], h[len(h)-1]
	h = h[:len(h)-1]
	*a = h
	if len(h) == 0 {
		return first
	}
	i := 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].before(&h[child]) {
			child++
		}
		if !h[child].before(&last) {
			break
		}
		h[i] = h[child]
		i = child
	}
	h[i] = last
	return first
}
