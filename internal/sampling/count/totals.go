package count

import (
	"slices"
	"strings"
	"time"

	"github.com/queuescope/queuescope/internal/input/span"
	"github.com/queuescope/queuescope/internal/sampling/stamp"
)

const (
	// A bucket holds the requests that start within 2^bucketBits ns, about a quarter of a second.
	bucketBits = 28
	// maxBuckets covers the minute by which one instance may be ahead of another, twice over.
	maxBuckets = 512
	// headStart is how long before the first run other instances' requests still get buckets.
	headStart = int64(10 * time.Second)
)

// totals sums up all the requests of a tier, or all the calls to a peer, and any
// kept span there reports them. So they do not depend on which instances have kept spans.
//
// Instances are swept at different times. Requests therefore wait in buckets by their
// start, and are reported once all the instances have passed them.
//
//	from                first
//	 |------ ready ------|  open[0]  |  open[1]  |  open[2]  |  -> span time
//
// settle moves buckets into ready, and take empties ready into a stamp.
type totals struct {
	// classes has stamp.Other first. A place that is free has no name.
	classes []class
	// lastKey is the name that was last asked for, and as a rule is next. lastClass is its place.
	lastKey   string
	lastClass uint8
	// age counts from 1, and rises when a class expires and frees its place.
	age uint32
	// open are the buckets from number first on.
	open  []bucket
	first int64
	// ready sums the requests from time from on that are in no bucket.
	ready bucket
	from  int64
	taken bool
	// spare has the memory of all the counter's settled buckets. Most buckets are empty most of the time.
	spare *[][]sum
}

type class struct {
	// key is the name as spans give it, and name the same as valid text.
	key, name string
	// reported is when it last had requests to report.
	reported int64
}

// bucket holds a sum for each class, and the latest start among them.
type bucket struct {
	sums   []sum
	latest int64
}

// sum is a [stamp.Total] without its name, and so without a pointer for the garbage collector to follow.
type sum struct {
	count, failed, refused, waits uint64
	adjusted                      float64
	time, waited                  time.Duration
}

func (s *sum) add(other *sum) {
	s.count += other.count
	s.adjusted += other.adjusted
	s.failed += other.failed
	s.refused += other.refused
	s.time += other.time
	s.waits += other.waits
	s.waited += other.waited
}

func (sh *shared) newTotals() *totals {
	return &totals{spare: &sh.spareSums, classes: []class{{key: stamp.Other, name: stamp.Other}}, lastKey: stamp.Other, age: 1}
}

// classOf returns the place of a name in classes.
func (t *totals) classOf(key string, now int64) uint8 {
	if key != t.lastKey {
		t.findClass(key, now)
	}
	return t.lastClass
}

func (t *totals) findClass(key string, now int64) { t.lastKey, t.lastClass = key, t.placeOf(key, now) }

func (t *totals) placeOf(key string, now int64) uint8 {
	key = key[:min(len(key), stamp.MaxPeer)]
	for i := range t.classes {
		if c := &t.classes[i]; c.key == key && c.reported != free {
			return uint8(i)
		}
	}
	at := slices.IndexFunc(t.classes, func(c class) bool { return c.reported == free })
	if at < 0 {
		at = len(t.classes)
		if at == stamp.MaxClasses {
			return 0
		}
		t.classes = append(t.classes, class{})
	}
	key = strings.Clone(key)
	t.classes[at] = class{key, stamp.FitText(key), now}
	return uint8(at)
}

// free is the reported of a class that has expired.
const free = -1

// addToTotals adds a request to the totals, and reports whether it takes a place in the queue.
func (q *queue) addToTotals(r *record) bool {
	t := q.totals
	// Nearly all requests are served, and go into a sum that is there already.
	i := uint64(r.start>>bucketBits - t.first)
	if i < uint64(len(t.open)) && r.role == span.ByKind && r.outcome == span.Served && !r.timed && !q.stale(r) {
		if b := &t.open[i]; int(r.class) < len(b.sums) {
			b.latest = max(b.latest, r.start)
			sum := &b.sums[r.class]
			sum.count++
			sum.adjusted += float64(r.weight)
			sum.time += time.Duration(r.end - r.start)
			return true
		}
	}
	return q.addAnyToTotals(r)
}

func (q *queue) addAnyToTotals(r *record) bool {
	if !q.stale(r) {
		q.totals.add(r)
	}
	served := r.outcome != span.Refused && r.role != span.Acquire
	if !served && r.tag.has(isKept) {
		q.run.unserved = append(q.run.unserved, *r)
	}
	return served
}

func (t *totals) add(r *record) {
	b := &t.ready
	if i := r.start>>bucketBits - t.first; uint64(i) < uint64(len(t.open)) {
		b = &t.open[i]
	} else if i >= 0 {
		b = t.extend(r.start)
	}
	b.latest = max(b.latest, r.start)
	sum := t.sum(b, r.class)
	if r.role == span.Acquire {
		sum.waits++
		sum.waited += time.Duration(r.end - r.start)
		return
	}
	sum.count++
	sum.adjusted += float64(r.weight)
	switch r.outcome {
	case span.Refused:
		sum.refused++
		return
	case span.Failed:
		sum.failed++
	case span.Served:
	}
	sum.time += time.Duration(r.end - r.start)
	if r.timed {
		sum.waits++
		sum.waited += time.Duration(r.extra) * time.Microsecond
	}
}

func (t *totals) sum(b *bucket, class uint8) *sum {
	if n := len(*t.spare) - 1; b.sums == nil && n >= 0 {
		b.sums = (*t.spare)[n]
		*t.spare = slices.Delete(*t.spare, n, n+1)
	}
	for len(b.sums) <= int(class) {
		b.sums = append(b.sums, sum{})
	}
	return &b.sums[class]
}

// begin notes the first start of a run of requests, which are added in no order.
func (t *totals) begin(start int64) {
	if t.from == 0 {
		t.from = start
		t.first = max(0, start-headStart) >> bucketBits
	} else if !t.taken {
		t.from = min(t.from, start)
	}
}

// extend opens the buckets up to the one for a start, and returns that.
func (t *totals) extend(start int64) *bucket {
	if start>>bucketBits-t.first >= maxBuckets {
		t.settle(start - maxBuckets/2<<bucketBits)
	}
	for int64(len(t.open)) <= start>>bucketBits-t.first {
		t.open = append(t.open, bucket{})
	}
	return &t.open[len(t.open)-1]
}

// settle moves the buckets that begin by a time to ready.
func (t *totals) settle(until int64) {
	due := until>>bucketBits + 1 - t.first
	if due <= 0 {
		return
	}
	n := int(min(due, int64(len(t.open))))
	for i := range t.open[:n] {
		b := &t.open[i]
		for class := range b.sums {
			t.sum(&t.ready, uint8(class)).add(&b.sums[class])
		}
		t.ready.latest = max(t.ready.latest, b.latest)
		if b.sums != nil {
			*t.spare = append(*t.spare, b.sums[:0])
		}
	}
	t.open = slices.Delete(t.open, 0, n)
	t.first += due
}

// take writes the totals up to a time into out, and returns it, or nil if there are none.
func (t *totals) take(until int64, out *stamp.Totals, cfg *Config) *stamp.Totals {
	t.settle(until)
	if len(t.ready.sums) == 0 || cfg.Counters == stamp.None {
		return nil
	}
	out.From = t.from
	out.To = max(t.from, until, t.ready.latest)
	out.Classes = out.Classes[:0]
	for i, sum := range t.ready.sums {
		if sum.count+sum.waits == 0 {
			continue
		}
		total := stamp.Total{Name: t.classes[i].name, Count: sum.count, Adjusted: sum.adjusted, Failed: sum.failed, Refused: sum.refused}
		if cfg.Counters == stamp.Full {
			// Sums of centuries have overflowed.
			total.Time, total.Waits, total.Waited = max(0, sum.time), sum.waits, sum.waited
		}
		t.classes[i].reported = out.To
		out.Classes = append(out.Classes, total)
	}
	for i := 1; i < len(t.classes); i++ {
		if c := &t.classes[i]; c.reported != free && out.To-c.reported > int64(cfg.Expiry) {
			t.age++
			c.reported = free
			t.lastKey, t.lastClass = stamp.Other, 0
		}
	}
	t.ready = bucket{sums: t.ready.sums[:0]}
	t.from = out.To
	t.taken = true
	return out
}
