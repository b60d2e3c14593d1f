package silence

// Memory is a watch's state, in the form that a checkpoint stores.
type Memory map[string]activity

// Memory returns the tiers that are expected to report, with their main figures.
func (w *Watch) Memory() Memory {
	m := Memory{}
	for name, a := range w.tiers {
		if a.Regular && a.Figures != nil {
			kept := *a
			kept.Figures = new(*a.Figures)
			kept.Figures.Steps = nil
			kept.Figures.Instances = nil
			kept.Figures.Operations = nil
			m[name] = kept
		}
	}
	return m
}

// Restore gives a new watch the memory of an earlier one. A tier that was silent still
// is. The others could not report in the meantime, so their time starts now.
func (w *Watch) Restore(m Memory, now int64) {
	for name, stored := range m {
		if stored.Figures == nil || stored.Figures.Name != name || stored.TraceRate < 0 {
			continue
		}
		a := w.activityOf(name)
		if a == nil {
			continue
		}
		*a = stored
		if !a.Silent && now-a.ReceivedAt < int64(w.config.Keep) {
			a.ReceivedAt = now
		}
	}
}
