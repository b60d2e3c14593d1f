package count

// event is a visit's departure or its return from calls.
type event struct {
	at int64
	ticket
}

// agenda is a binary heap of events by time, then by order of arrival.
// container/heap would allocate for every event.
type agenda []event

func (e *event) before(o *event) bool {
	return e.at < o.at || e.at == o.at && earlier(e.turn, o.turn)
}

func (a *agenda) push(e event) {
	*a = append(*a, e)
	h := *a
	i := len(h) - 1
	for i > 0 && e.before(&h[(i-1)/2]) {
		h[i] = h[(i-1)/2]
		i = (i - 1) / 2
	}
	h[i] = e
}

func (a *agenda) pop() event {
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
