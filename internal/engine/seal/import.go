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
	ends    map[tenure][]uint64      // likewise
}

// NewImport takes the parameters of the roster that is sealed.
func NewImport(sealed mbrb.Params) *Import {
	return &Import{params: sealed, floors: map[mbrb.Member][]uint64{}, ends: map[tenure][]uint64{}}
}

// Add takes a seal. Only a member's first counts.
func (i *Import) Add(sealer mbrb.Member, report Report) {
	if sealer < 0 || int(sealer) >= i.params.N || slices.Contains(i.sealers, sealer) {
		return
	}
	i.sealers = append(i.sealers, sealer)
	report = Load(report).Report() // which has one floor for a sender, and one end in a roster
	for _, e := range report.Entries {
		i.entries.Add(e)
	}
	for _, floor := range report.Floors {
		i.floors[floor.Sender] = append(i.floors[floor.Sender], floor.Seq)
	}
	for _, end := range report.Ends {
		of := tenure{end.Epoch, end.Sender}
		i.ends[of] = append(i.ends[of], end.Seq)
	}
}

// floor returns the lowest seq that is at or above the sender's floor in q seals.
func (i *Import) floor(sender mbrb.Member) uint64 {
	return highestWithout(i.floors[sender], len(i.sealers)-i.params.Quorum())
}

// highestWithout returns the highest seq once so many of the highest are left out, or 0.
func highestWithout(seqs []uint64, count int) uint64 {
	if len(seqs) <= count {
		return 0
	}
	return slices.Sorted(slices.Values(seqs))[len(seqs)-1-count]
}

// Doubtful returns the floors that an import of q seals or more keeps to, though they may come
// from liars alone. Further seals only take from them.
func (i *Import) Doubtful() (floors []mbrb.Slot) {
	for _, sender := range slices.Sorted(maps.Keys(i.floors)) {
		if seq := i.floor(sender); seq > highestWithout(i.floors[sender], i.params.T) {
			floors = append(floors, mbrb.Slot{Sender: sender, Seq: seq})
		}
	}
	return floors
}

// Inherit reports whether the import has q seals, and only then changes the record. It adds their
// entries, and replaces the floors and ends. Call it again after each further seal, which may lower one.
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
	// Each correct end is high enough, and t+1 of the seals are correct. So liars can move it neither way.
	for of, seqs := range i.ends {
		r.setEnd(End{of.epoch, mbrb.Slot{Sender: of.sender, Seq: highestWithout(seqs, i.params.T)}})
	}
	return true
}

// Bequest returns what a member takes over from an import, and so reports in its own seal. That is
// all but the floors, of which a false one would otherwise stay for good.
func (r *Record) Bequest() Report {
	report := r.Report()
	report.Floors = nil
	return report
}

// Heed makes a record refuse what an import of the first roster does. The floors alone would not do,
// since these seals may have an entry where those that an earlier member imported had a floor.
func (r *Record) Heed(first *Record) {
	for sender, w := range first.senders {
		r.window(sender).floor = w.floor
	}
	for _, e := range first.Report().Entries {
		r.Add(e)
	}
}
