package infer

const (
	// A tier's history is thinned to these numbers of records and of points in paths, which
	// take a few megabytes each. So many records give a standard error of about 1%.
	historyRecords = 8192
	historyPoints  = 200_000
)

// history bounds the samples in the steps that have left the window.
type history struct {
	halvings, splitHalvings int
	records, points, splits int
}

// admit takes in a step, which is the last of past.
func (h *history) admit(s *step, past []*step) {
	s.seen = idSet{}
	s.byQueue = nil
	s.inbox = inbox{}
	h.count(s)
	for h.records > historyRecords || h.points > historyPoints || h.splits > historyRecords {
		if h.splits > historyRecords {
			h.splitHalvings++
		} else {
			h.halvings++
		}
		h.records, h.points, h.splits = 0, 0, 0
		for _, s := range past {
			h.count(s)
		}
	}
}

func (h *history) count(s *step) {
	s.thinVisits(h.halvings)
	s.thinCalls(h.halvings)
	s.thinSplits(h.splitHalvings)
	h.splits += len(s.splits)
	h.records += max(len(s.Visits), len(s.calls))
	for i := range s.Visits {
		if path := s.Visits[i].InFlight; path != nil {
			h.points += len(path.Points)
		}
	}
}
