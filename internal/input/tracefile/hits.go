package tracefile

// searchMember reads a member of an answer from Elasticsearch or OpenSearch.
func (j *jsonReader) searchMember(name string) {
	switch {
	case name == "_source":
		j.value()
	case name == "hits" && j.peek() == '{':
		j.hits()
	case name == "hits" && j.peek() == '[':
		j.selection.seeAnswer(answer{returned: j.hitList()})
	case name == "_shards" && j.peek() == '{':
		for name := range j.members() {
			if string(name) == "failed" {
				j.losses[failedShards] += j.count()
			} else {
				j.skip()
			}
		}
	case (name == "timed_out" || name == "terminated_early") && j.peek() == 't':
		j.losses[unfinishedSearches]++
		j.skip()
	default:
		j.skip()
	}
}

func (j *jsonReader) hits() {
	var a answer
	for name := range j.members() {
		switch string(name) {
		case "total":
			a.total = j.total()
		case "hits":
			a.returned = j.hitList()
		default:
			j.skip()
		}
	}
	j.selection.seeAnswer(a)
}

// total reads the number of matches, which is a bare number before Elasticsearch 7.
func (j *jsonReader) total() (t total) {
	if j.peek() != '{' {
		return total{matched: j.count()}
	}
	for name := range j.members() {
		switch string(name) {
		case "value":
			t.matched = j.count()
		case "relation":
			t.atLeast = string(j.text()) == "gte"
		default:
			j.skip()
		}
	}
	return t
}

// hitList returns the number of hits, or zero if none of them is a span.
func (j *jsonReader) hitList() int64 {
	var spans, others int64
	j.selection.searched = true
	recognized := j.recognized
	for range j.elements() {
		j.recognized = false
		j.value()
		if j.recognized {
			spans++
		} else {
			others++
		}
	}
	// The last page of a scroll is empty.
	j.recognized = recognized || spans > 0 || others == 0
	if spans == 0 {
		j.other = "search hits whose _source is missing, or is not a span of Jaeger's or Elastic's"
		return 0
	}
	j.losses[otherHits] += others
	return spans + others
}
