package seal

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Import gathers the seals of one roster for a member of the next.
type Import struct {
	params    mbrb.Params
	record    Record
	forgotten map[mbrb.Member][]mbrb.Slot // has a key for each sealer
}

// NewImport takes the parameters of the roster that is sealed.
func NewImport(sealed mbrb.Params) *Import {
	return &Import{params: sealed, forgotten: map[mbrb.Member][]mbrb.Slot{}}
}

// Add takes a seal whose own signature, and that of every entry, is valid. Only a member's first counts.
func (i *Import) Add(sealer mbrb.Member, report Report) {
	if _, known := i.forgotten[sealer]; known || sealer < 0 || int(sealer) >= i.params.N {
		return
	}
	report = Load(report).Report() // which bounds what a liar says it has forgotten
	i.forgotten[sealer] = report.Forgotten
	for _, e := range report.Entries {
		i.record.Add(e)
	}
}

// Inherited returns the record to vote by, once q seals count. Until then the caller asks
// again after each seal, and as its history grows.
func (i *Import) Inherited(history mbrb.History) (*Record, bool) {
	record, counted := Load(i.record.Report()), 0
	open := func(at mbrb.Slot) bool { return record.inWindow(at) && !history.Settled(at) }
	for _, forgotten := range i.forgotten {
		if !slices.ContainsFunc(forgotten, open) {
			counted++
			for _, at := range forgotten {
				record.Forget(at)
			}
		}
	}
	if counted < i.params.Quorum() {
		return nil, false
	}
	return record, true
}
