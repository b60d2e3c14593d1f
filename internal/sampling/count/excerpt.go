package count

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// excerptBurst is how long unused budget is saved for.
	excerptBurst = int64(4 * time.Second)
	// An excerpt ends at fullExcerpt arrivals and calls, which take about a kilobyte. It
	// ends sooner for a kept span to carry, given shortExcerpt arrivals or excerptAge.
	fullExcerpt  = 192
	shortExcerpt = 64
	excerptAge   = int64(4 * time.Second)
	// maxResidents is the level past which excerpts are too long for what they show.
	maxResidents = 256
	// waitingExcerpts is how many wait for a kept span. With 1% kept, nine in ten get one.
	waitingExcerpts = 2
)

// excerptRecorder takes excerpts of a queue's events. When they begin depends on the clock
// and on the earlier excerpts alone, so they are a fair sample of the queue's states.
type excerptRecorder struct {
	budget excerptBudget
	// coveredAt is when the budget will have covered the excerpts so far, and next is when
	// the next one begins.
	coveredAt, next int64
	// host is the name of the host whose queue this is, if it is one.
	host string
	// draft is nil between excerpts.
	*draft
	// sealed are the finished excerpts, oldest first.
	sealed []sealed
}

// draft is an open excerpt. Most queues have none most of the time, so they share spare ones.
type draft struct {
	excerpt stamp.Excerpt
	// classes has the keys of the excerpt's classes, and callers the state of its visits' calls.
	classes []classKey
	callers []caller
	// present is the number of visits in flight, and reached[i] how many arrivals have made it i+1.
	present int
	reached []int
	// residents is scratch space.
	residents []*visit
}

// maxSpares bounds the drafts, and the buffers, that are left after a time when every queue had some.
const maxSpares = 64

func (sh *shared) newDraft() *draft {
	n := len(sh.spareDrafts) - 1
	if n < 0 {
		return new(draft)
	}
	d := sh.spareDrafts[n]
	sh.spareDrafts = slices.Delete(sh.spareDrafts, n, n+1)
	return d
}

type classKey struct {
	class    uint8
	instance int32
}

type caller struct {
	out   int
	since time.Duration
}

type sealed struct {
	packed stamp.Packed
	to     int64
}

// recordExcerpts adds a run's sorted events to the excerpts that they fall in.
func (q *queue) recordExcerpts(events []event) {
	r := &q.excerpts
	if len(events) == 0 || q.cfg.Counters != stamp.Full || r.draft == nil && events[len(events)-1].at < r.next {
		return
	}
	present := q.inFlight.n
	for len(events) > 0 {
		n := 1
		switch {
		case r.draft != nil:
			n = q.extendExcerpt(events)
		case events[0].at < r.next:
			n = sort.Search(len(events), func(i int) bool { return events[i].at >= r.next })
		case q.beginExcerpt(events, present):
			n = 0
		}
		if n == len(events) {
			return
		}
		present += netArrivals(events[:n])
		events = events[n:]
	}
}

func netArrivals(events []event) (n int) {
	for _, e := range events {
		n += e.code.inFlightStep()
	}
	return n
}

// extendExcerpt adds events to the open excerpt until that is sealed, and returns their number.
func (q *queue) extendExcerpt(events []event) int {
	r := &q.excerpts
	x := &r.excerpt
	visits := q.visits.items
	for i := range events {
		e := &events[i]
		if len(x.Visits)-x.Residents+len(x.Calls) >= fullExcerpt {
			q.sealExcerpt(e.at)
			return i
		}
		v := &visits[e.code.visit()]
		at := time.Duration(e.at - x.From)
		switch e.code.change() {
		case arrives:
			q.enter(v, at)
			r.present++
			if r.present > len(r.reached) {
				r.reached = append(r.reached, 0)
			}
			r.reached[r.present-1]++
		case calls:
			c := &r.callers[v.entry]
			c.out++
			if c.out == 1 {
				c.since = at
			}
		case returns:
			// A resident's call may have begun before the excerpt, and then since is zero.
			if c := &r.callers[v.entry]; c.out > 1 {
				c.out--
			} else {
				r.endCall(int(v.entry), at)
			}
		default:
			r.present--
			if r.callers[v.entry].out > 0 {
				r.endCall(int(v.entry), at)
			}
			carried := e.code&ofKept != 0 || q.role == stamp.Inner
			if carried && (len(x.Visits)-x.Residents >= shortExcerpt || int64(at) >= excerptAge) {
				q.sealExcerpt(e.at)
				return i + 1
			}
		}
	}
	return len(events)
}

// beginExcerpt opens an excerpt before the first of the events that are left of a run, when
// some number of visits are present.
func (q *queue) beginExcerpt(events []event, present int) bool {
	r := &q.excerpts
	if present > maxResidents {
		r.next = events[0].at + excerptBurst
		return false
	}
	from := r.next
	if from == 0 {
		from = events[0].at
	}
	r.draft = q.newDraft()
	r.classes = r.classes[:0]
	r.callers = r.callers[:0]
	r.excerpt = stamp.Excerpt{From: from, Host: r.host, Classes: r.excerpt.Classes[:0], Visits: r.excerpt.Visits[:0], Calls: r.excerpt.Calls[:0]}
	for _, v := range q.findResidents(events, present) {
		q.enter(v, 0)
	}
	clear(r.residents)
	r.excerpt.Residents = len(r.excerpt.Visits)
	r.present = r.excerpt.Residents
	r.reached = slices.Grow(r.reached[:0], r.present)[:r.present]
	clear(r.reached)
	return true
}

// findResidents returns, in order of arrival, the visits that are present before some events.
// They are those that depart without having arrived, and the search stops once it has them all.
func (q *queue) findResidents(events []event, present int) []*visit {
	// Each search has a negative mark of its own, so none needs to be cleared.
	q.searches = q.searches%math.MaxInt32 + 1
	arrived := -q.searches
	residents := q.excerpts.residents[:0]
	for _, list := range [...][]event{events, q.future} {
		for i := 0; i < len(list) && len(residents) < present; i++ {
			switch v := q.visits.at(list[i].code.visit()); list[i].code.change() {
			case arrives:
				v.entry = arrived
			case departs:
				if v.entry != arrived {
					residents = append(residents, v)
				}
			default:
			}
		}
	}
	// The heap's order depends on how the spans were batched.
	slices.SortFunc(residents, func(a, b *visit) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.end, b.end)) })
	q.excerpts.residents = residents
	return residents
}

// enter adds a visit to the open excerpt.
func (q *queue) enter(v *visit, at time.Duration) {
	r := &q.excerpts
	key := classKey{class: v.class}
	if q.role == stamp.Call {
		key.instance = v.extra
	}
	class := slices.Index(r.classes, key)
	if class < 0 && len(r.classes) >= stamp.MaxClasses {
		key = classKey{}
		class = slices.Index(r.classes, key)
	}
	if class < 0 {
		class = len(r.classes)
		r.classes = append(r.classes, key)
		r.excerpt.Classes = append(r.excerpt.Classes, q.nameClass(key))
	}
	v.entry = int32(len(r.callers))
	r.callers = append(r.callers, caller{})
	r.excerpt.Visits = append(r.excerpt.Visits, stamp.Entry{Start: at, End: max(at, time.Duration(v.end-r.excerpt.From)), Class: class})
}

func (q *queue) nameClass(key classKey) (c stamp.Class) {
	if q.totals != nil {
		c.Name = q.totals.classes[key.class].name
	}
	if in := q.bySerial[key.instance]; in != nil {
		c.Instance = stamp.FitText(in.name.instance)
	}
	return c
}

func (r *excerptRecorder) endCall(entry int, at time.Duration) {
	c := &r.callers[entry]
	end := r.excerpt.Visits[entry].End
	start := min(max(c.since, r.excerpt.Visits[entry].Start), end)
	r.excerpt.Calls = append(r.excerpt.Calls, stamp.Absence{Start: start, End: min(at, end), Visit: entry})
	*c = caller{since: at}
}

func (q *queue) sealExcerpt(now int64) {
	r := &q.excerpts
	e := &r.excerpt
	e.To = now
	for entry, c := range r.callers {
		if c.out > 0 {
			r.endCall(entry, time.Duration(now-e.From))
		}
	}
	cost := int64(len(e.Visits)) * int64(time.Second) / r.budget.rate(r.draft, q.cfg.AllExcerpts || q.run.weighted)
	r.coveredAt = max(r.coveredAt, e.From-excerptBurst) + cost
	r.next = max(now, r.coveredAt)

	// A run may seal several before its first kept span is stamped.
	if len(r.sealed) == 8*waitingExcerpts {
		q.dropSealed(r, 1)
	}
	var buffer stamp.Packed
	if n := len(q.sparePacked) - 1; n >= 0 {
		buffer = q.sparePacked[n][:0]
		q.sparePacked = slices.Delete(q.sparePacked, n, n+1)
	}
	r.sealed = append(r.sealed, sealed{e.Pack(buffer), now})
	if len(q.spareDrafts) < maxSpares {
		q.spareDrafts = append(q.spareDrafts, r.draft)
	}
	r.draft = nil
}

// dropSealed removes a queue's oldest sealed excerpts, and keeps their memory for any queue.
func (sh *shared) dropSealed(r *excerptRecorder, n int) {
	for _, s := range r.sealed[:n] {
		if len(sh.sparePacked) < maxSpares {
			sh.sparePacked = append(sh.sparePacked, s.packed)
		}
	}
	r.sealed = slices.Delete(r.sealed, 0, n)
}

// takeExcerpts appends a queue's latest excerpts that ended by now. They are valid until the next run.
func (sh *shared) takeExcerpts(r *excerptRecorder, out []stamp.Packed, now int64) []stamp.Packed {
	due := 0
	for due < len(r.sealed) && r.sealed[due].to <= now {
		due++
	}
	for _, s := range r.sealed[max(0, due-waitingExcerpts):due] {
		out = append(out, s.packed)
	}
	sh.dropSealed(r, due)
	return out
}
