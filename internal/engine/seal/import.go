package seal

import (
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Import gathers the seals of one roster for a member of the next.
type Import struct {
	params  mbrb.Params
	sealers []mbrb.Member
	entries Record
	floors  map[mbrb.Member][]uint64 // by sender, from the seals that have one
}

// NewImport takes the parameters of the roster that is sealed.
func NewImport(sealed mbrb.Params) *Import {
	return &Import{params: sealed, floors: map[mbrb.Member][]uint64{}}
}

// Add takes a seal. Only a member's first counts.
func (i *Import) Add(sealer mbrb.Member, report Report) {
	if sealer < 0 || int(sealer) >= i.params.N || slices.Contains(i.sealers, sealer) {
		return
	}
	i.sealers = append(i.sealers, sealer)
	report = Load(report).Report() // which has one floor for a sender
	for _, e := range report.Entries {
		i.entries.Add(e)
	}
	for _, floor := range report.Floors {
		i.floors[floor.Sender] = append(i.floors[floor.Sender], floor.Seq)
	}
}

// floor returns the lowest seq that is at or above the sender's floor in q seals.
func (i *Import) floor(sender mbrb.Member) uint64 {
	return i.floorWithout(sender, len(i.sealers)-i.params.Quorum())
}

// floorWithout returns the sender's highest floor once so many are left out.
func (i *Import) floorWithout(sender mbrb.Member, highest int) uint64 {
	floors := slices.Sorted(slices.Values(i.floors[sender]))
	if len(floors) <= highest {
		return 0
	}
	return floors[len(floors)-1-highest]
}

// Doubtful returns the floors that an import of q seals or more passes on, though they may come
// from liars alone. Further seals only take from them.
func (i *Import) Doubtful() (floors []mbrb.Slot) {
	for _, sender := range slices.Sorted(maps.Keys(i.floors)) {
		if seq := i.floor(sender); seq > i.floorWithout(sender, i.params.T) {
			floors = append(floors, mbrb.Slot{Sender: sender, Seq: seq})
		}
	}
	return floors
}

// Inherit reports whether the import has q seals, and only then changes the record. It adds their
// entries, and replaces the floors. Call it again after each further seal, which may lower one.
func (r *Record) Inherit(i *Import) bool {
	if len(i.sealers) < i.params.Quorum() {
		return false
	}
	for _, e := range i.entries.Report().Entries {
		r.Add(e)
	}
	for _, w := range r.senders {
		w.floor = 0
	}
	for sender := range i.floors {
		r.window(sender).floor = i.floor(sender)
	}
	return true
}
