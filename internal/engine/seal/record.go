package seal

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// maxDigests is enough to refuse every digest for a slot, since each conflicts with one of two.
const maxDigests = 2

// Entry is a statement with its sender's signature, which was made in the roster of that epoch.
type Entry struct {
	mbrb.Statement
	Epoch     uint64
	Signature []byte
}

// End is the highest seq of a sender that the roster of an epoch can have certified.
type End struct {
	Epoch uint64
	mbrb.Slot
}

// tenure is a sender in one roster.
type tenure struct {
	epoch  uint64
	sender mbrb.Member
}

// Report is what a seal signs. Its lists are in the order of sender and seq, or sender and epoch.
type Report struct {
	Entries []Entry
	// Floors has, for some senders, the seq up to which any value may have been voted for.
	Floors []mbrb.Slot
	// Ends are those of the rosters before the sealed one.
	Ends []End
}

// Record is what a member has voted for or inherited. The zero value is empty.
//
// Invariant: it has at most two digests for each of a sender's newest mbrb.Window seqs, and
// always has an entry for the highest. What its entries have refused, they refuse for ever.
type Record struct {
	senders map[mbrb.Member]*window
	ends    map[tenure]uint64
}

type window struct {
	top, floor uint64
	entries    map[uint64][]Entry
}

func (w *window) closed(seq uint64) bool { return seq+mbrb.Window <= w.top }

// Add takes an entry whose signature is valid.
func (r *Record) Add(e Entry) {
	if e.Seq == 0 || e.Seq > mbrb.MaxSeq {
		return
	}
	w := r.window(e.Sender)
	if e.Seq > w.top {
		w.top = e.Seq
		maps.DeleteFunc(w.entries, func(seq uint64, _ []Entry) bool { return w.closed(seq) })
	}
	if r.Lacks(e.Statement) {
		w.entries[e.Seq] = append(w.entries[e.Seq], e)
	}
}

func (r *Record) window(sender mbrb.Member) *window {
	if r.senders == nil {
		r.senders = map[mbrb.Member]*window{}
	}
	if r.senders[sender] == nil {
		r.senders[sender] = &window{entries: map[uint64][]Entry{}}
	}
	return r.senders[sender]
}

// Top returns the highest seq that the sender is proved to have signed.
func (r *Record) Top(sender mbrb.Member) uint64 {
	if w := r.senders[sender]; w != nil {
		return w.top
	}
	return 0
}

// Allows reports whether a vote for the statement agrees with all that may have been certified.
func (r *Record) Allows(s mbrb.Statement) bool {
	w := r.senders[s.Sender]
	return w == nil || !w.closed(s.Seq) && s.Seq > w.floor && !r.Conflicts(s)
}

// Conflicts reports whether the sender is proved to have signed another value for the slot.
func (r *Record) Conflicts(s mbrb.Statement) bool {
	_, found := r.Rival(s)
	return found
}

// Rival returns the entry that proves it.
func (r *Record) Rival(s mbrb.Statement) (Entry, bool) {
	if w := r.senders[s.Sender]; w != nil {
		if i := slices.IndexFunc(w.entries[s.Seq], func(e Entry) bool { return e.Digest != s.Digest }); i >= 0 {
			return w.entries[s.Seq][i], true
		}
	}
	return Entry{}, false
}

// LeavesRoomFor reports whether the roster of an epoch can have certified a statement.
func (r *Record) LeavesRoomFor(epoch uint64, s mbrb.Statement) bool {
	w := r.senders[s.Sender]
	return w != nil && s.Seq <= r.End(epoch, s.Sender) && (s.Seq <= w.floor || !r.Lacks(s))
}

// End returns the highest seq of a sender that the roster of an epoch can have certified.
func (r *Record) End(epoch uint64, sender mbrb.Member) uint64 { return r.ends[tenure{epoch, sender}] }

// NoteEnd is for a record that has just inherited the seals of the roster with that epoch and those members.
func (r *Record) NoteEnd(epoch uint64, members []mbrb.Member) {
	for _, sender := range members {
		if w := r.senders[sender]; w != nil {
			r.setEnd(End{epoch, mbrb.Slot{Sender: sender, Seq: max(w.top, w.floor)}})
		}
	}
}

// SetEnds replaces them all.
func (r *Record) SetEnds(ends []End) {
	clear(r.ends)
	for _, end := range ends {
		r.setEnd(end)
	}
}

func (r *Record) setEnd(e End) {
	if r.ends == nil {
		r.ends = map[tenure]uint64{}
	}
	if r.ends[tenure{e.Epoch, e.Sender}] = e.Seq; e.Seq == 0 {
		delete(r.ends, tenure{e.Epoch, e.Sender})
	}
}

// Lacks reports whether an entry for the statement would change the record. One that would not
// need not be verified.
func (r *Record) Lacks(s mbrb.Statement) bool {
	w := r.senders[s.Sender]
	if w == nil {
		return true
	}
	known := w.entries[s.Seq]
	return !w.closed(s.Seq) && len(known) < maxDigests && (len(known) == 0 || known[0].Digest != s.Digest)
}

// Report returns the record, without the floors that its entries imply.
func (r *Record) Report() (report Report) {
	for _, sender := range slices.Sorted(maps.Keys(r.senders)) {
		w := r.senders[sender]
		for _, seq := range slices.Sorted(maps.Keys(w.entries)) {
			report.Entries = append(report.Entries, w.entries[seq]...)
		}
		if w.floor+mbrb.Window > max(w.top, mbrb.Window) {
			report.Floors = append(report.Floors, mbrb.Slot{Sender: sender, Seq: w.floor})
		}
	}
	for of, seq := range r.ends {
		report.Ends = append(report.Ends, End{of.epoch, mbrb.Slot{Sender: of.sender, Seq: seq}})
	}
	slices.SortFunc(report.Ends, func(a, b End) int { return cmp.Or(cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Epoch, b.Epoch)) })
	return report
}

// Load returns the record that gave a report, whose signatures must be valid. It also makes
// the first record of a store that kept none, from the votes that it has and floors for the rest.
func Load(report Report) *Record {
	r := &Record{}
	for _, e := range report.Entries {
		r.Add(e)
	}
	for _, floor := range report.Floors {
		w := r.window(floor.Sender)
		w.floor = max(w.floor, min(floor.Seq, mbrb.MaxSeq))
	}
	r.SetEnds(report.Ends)
	return r
}
