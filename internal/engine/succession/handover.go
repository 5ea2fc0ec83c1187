package succession

import (
	"cmp"
	"crypto/sha256"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// keptHandovers is enough for a member that slept through a roster to import its start, and so seal
// its end. Nobody needs an older one, since the members who decided the next roster had imported it.
// The first roster's is kept too, for its floors.
const keptHandovers = 2

// handover has the seals of one roster that this node holds.
type handover struct {
	sealed  *roster.Roster
	sealers []store.Sealer
	entries *seal.Record // of all those seals, and verified
	unsaved []wire.Seal
	// ends are fixed by the first q seals, so that a late one cannot add to the roster.
	ends  []seal.End
	ended bool

	// inherited is nil until there are q seals. doubts are those of its floors that may be a liar's,
	// and lie above what this node has logged.
	inherited *seal.Record
	doubts    []mbrb.Slot

	turns map[queue]turn
}

func (s *Succession) recent(epoch uint64) bool { return epoch+keptHandovers >= s.newest.Epoch }

func (s *Succession) keepHandovers() {
	kept := func(epoch uint64) bool { return epoch == 0 || s.recent(epoch) }
	s.handovers = slices.DeleteFunc(s.handovers, func(h *handover) bool {
		if !kept(h.sealed.Epoch) {
			s.c.Store.DeleteImport(h.sealed.Epoch)
		}
		return !kept(h.sealed.Epoch)
	})
	for epoch := range s.newest.Epoch {
		if kept(epoch) && s.handover(epoch) == nil {
			stored := s.c.Store.Import(epoch)
			h := &handover{sealed: s.newest.At(epoch), sealers: stored.Sealers, entries: seal.Load(seal.Report{Entries: stored.Entries}), turns: map[queue]turn{}}
			h.ends, h.ended = stored.Ends, len(h.sealers) >= h.sealed.Params.Quorum()
			s.handovers = append(s.handovers, h)
			s.inherit(h)
		}
	}
}

func (s *Succession) handover(epoch uint64) *handover {
	if i := slices.IndexFunc(s.handovers, func(h *handover) bool { return h.sealed.Epoch == epoch }); i >= 0 {
		return s.handovers[i]
	}
	return nil
}

func (h *handover) find(sealer mbrb.Member) int {
	return slices.IndexFunc(h.sealers, func(s store.Sealer) bool { return s.Place == sealer })
}

// ownVotes returns what this node has voted for, in any roster.
func (s *Succession) ownVotes() (entries []seal.Entry) {
	for sender := range s.newest.Seats() {
		entries = append(entries, s.c.Store.Signed(sender)...)
	}
	return entries
}

func (s *Succession) inherit(h *handover) {
	seals := seal.NewImport(h.sealed.Params)
	for _, sealer := range h.sealers {
		seals.Add(sealer.Place, seal.Report{Floors: sealer.Floors, Ends: sealer.Ends})
	}
	record := seal.Load(h.entries.Report())
	if !record.Inherit(seals) {
		return
	}
	if !h.ended {
		record.NoteEnd(h.sealed.Epoch, h.sealed.Members())
		h.ends, h.ended = record.Report().Ends, true
	}
	record.SetEnds(h.ends)
	h.inherited, h.doubts = record, seals.Doubtful()
	s.dropDoubts(h)
}

// dropDoubts reports whether any has gone. A floor does no harm once the log has passed it.
func (s *Succession) dropDoubts(h *handover) bool {
	before := len(h.doubts)
	h.doubts = slices.DeleteFunc(h.doubts, s.passed)
	return len(h.doubts) < before
}

func (s *Succession) passed(floor mbrb.Slot) bool {
	state := s.c.Store.Sender(floor.Sender)
	return state.FirstMissing() > floor.Seq
}

// imported reports whether this node has q seals of the roster before, and q of the first.
func (s *Succession) imported(r *roster.Roster) bool {
	has := func(h *handover) bool { return h != nil && h.inherited != nil }
	return r.Epoch == 0 || has(s.handover(r.Epoch-1)) && has(s.handover(0))
}

// owesSeal is false for a roster that ended before the store began. Its seal would be a lie.
func (s *Succession) owesSeal(h *handover) bool {
	return s.signsIn(h.sealed) && h.sealed.Epoch >= s.origin.Epoch && h.find(h.sealed.PlaceOf(s.c.Key.ID())) < 0
}

// record returns what this node has voted for, and what a roster inherited.
func (s *Succession) record(epoch uint64) *seal.Record {
	report := seal.Report{Floors: s.origin.Floors}
	if epoch > 0 {
		report = s.handover(epoch - 1).inherited.Bequest()
	}
	report.Entries = append(report.Entries, s.ownVotes()...)
	return seal.Load(report)
}

// handOver seals the rosters that this member has left, and renews its mandate for the newest.
func (s *Succession) handOver() {
	renew := s.mandate.Record == nil
	for _, h := range s.handovers {
		if s.owesSeal(h) && s.imported(h.sealed) {
			report := s.record(h.sealed.Epoch).Report()
			signed := wire.Seal{SealName: wire.SealName{Epoch: h.sealed.Epoch, Sealer: h.sealed.PlaceOf(s.c.Key.ID())}, Report: wire.EncodeReport(report)}
			signed.Signature = s.c.Key.SignMessage(h.sealed.SealMessage(sha256.Sum256(signed.Report)))
			h.add(signed, report)
		}
		if len(h.unsaved) == 0 {
			continue
		}
		for _, signed := range h.unsaved {
			s.c.Store.SetSeal(signed)
		}
		h.unsaved, renew = nil, true
		s.inherit(h)
		s.c.Store.SetImport(h.sealed.Epoch, store.Import{Sealers: h.sealers, Entries: h.entries.Report().Entries, Ends: h.ends})
	}
	for _, h := range s.handovers {
		// The first roster may be one key, whose seal must not make room for certificates long afterwards.
		if s.recent(h.sealed.Epoch) {
			s.mandate.Past = cmp.Or(h.inherited, s.mandate.Past)
		}
	}
	switch s.mandate.Imported = s.imported(s.newest); {
	case s.newest.Epoch == 0:
		s.mandate.Record = &seal.Record{} // Algorithm 1 itself knows all that there is
	case renew && s.mandate.Imported && s.signsIn(s.newest):
		s.mandate.Record = s.record(s.newest.Epoch)
		s.mandate.Record.Heed(s.handover(0).inherited)
	}
}
