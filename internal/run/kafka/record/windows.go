package record

import (
	"errors"

	"github.com/queuescope/queuescope/internal/inference/infer"
	"github.com/queuescope/queuescope/internal/output/report"
)

// Finding is a line of the windows topic: one tier's part of a window or, without
// a tier, a notice that a partition has sent all of its windows up to this one.
type Finding struct {
	// Partition is one of the Of that the visits topic has.
	Partition int `json:"partition"`
	Of        int `json:"of"`
	// Start and End are Unix nanoseconds. Start is zero without a tier.
	Start int64 `json:"start,omitempty"`
	End   int64 `json:"end"`

	Tier *report.Tier `json:"tier,omitempty"`
	// Memory is what has been learned of the tier, for its next owner.
	Memory *infer.Memory `json:"memory,omitempty"`
	// Slow covers the partition's tiers.
	Slow *report.Slow `json:"slow,omitempty"`
}

// AddFinding appends a line for the windows topic. A tier that does not fit goes
// without its list of instances, and counts as left out.
func (p *Packer) AddFinding(f Finding) {
	if p.tryAdd(f) {
		return
	}
	p.LeftOut++
	f.Slow = nil
	f.Memory = nil
	if f.Tier != nil {
		f.Tier = new(*f.Tier)
		f.Tier.Instances = nil
		f.Tier.Operations = nil
	}
	p.tryAdd(f)
}

// ReadFindings decodes a value of the windows topic. It returns the sound lines,
// with the first error. No time may be after latest.
func ReadFindings(value []byte, latest int64) (findings []Finding, err error) {
	err = eachLine(value, func(f *Finding) error {
		switch t := f.Tier; {
		case f.Partition < 0 || f.Partition >= f.Of || f.Of > maxPartitions || f.Start < 0 || f.End < f.Start || f.End > latest:
			return errors.New("a finding has an impossible partition or time")
		case t != nil && (t.Wait == nil) != (t.Service == nil):
			return errors.New("a tier has only one of wait and service")
		}
		findings = append(findings, *f)
		return nil
	})
	return findings, err
}
