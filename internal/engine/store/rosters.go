package store

import (
	"cmp"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// SetEpoch changes the head's Epoch.
func (s *Store) SetEpoch(epoch uint64) { s.head.Epoch, s.dirty = epoch, true }

// SetSigned notes a vote for a seal to report. It outlives the vote and its slot, until the seq
// that is a window later replaces it.
func (s *Store) SetSigned(e seal.Entry) {
	s.put(slotKey(kindSigned, e.Sender, e.Seq%mbrb.Window), func(c *coder) { c.entry(&e) })
}

// Signed returns all that SetSigned has kept of a sender.
func (r *Reader) Signed(sender mbrb.Member) (all []seal.Entry) {
	for next := uint64(0); ; {
		var e seal.Entry
		place, found := r.first(slotKey(kindSigned, sender, next), slotKey(kindSigned, sender+1, 0), func(c *coder) { c.entry(&e) })
		if !found {
			return all
		}
		all, next = append(all, e), place+1
	}
}

// Origin is where a store's notes for seals begin.
type Origin struct {
	// Epoch is that of the roster in which the store began. It knows nothing of this key's earlier votes.
	Epoch uint64
	// Floors say how far the votes go that were made before SetSigned noted them, and left no trace.
	Floors []mbrb.Slot
}

func (o *Origin) code(c *coder) {
	c.slots(&o.Floors)
	c.uint(&o.Epoch)
}

// SetOrigin is called once for a store.
func (s *Store) SetOrigin(o Origin) { s.put(key(kindOrigin), o.code) }

// Origin returns what SetOrigin stored.
func (r *Reader) Origin() (o Origin, found bool) {
	found = r.record(key(kindOrigin), o.code)
	return o, found
}

// SetChange stores the link of the chain that leads to an epoch.
func (s *Store) SetChange(epoch uint64, change roster.Change) {
	s.put(numberKey(kindRoster, epoch), codeChange(&change))
}

// Change returns what SetChange stored.
func (r *Reader) Change(epoch uint64) (change roster.Change, found bool) {
	found = r.record(numberKey(kindRoster, epoch), codeChange(&change))
	return change, found
}

// codeChange is for a record that has nothing else.
func codeChange(change *roster.Change) func(*coder) {
	return func(c *coder) {
		if !c.reading {
			c.data = wire.EncodeChange(*change)
			return
		}
		var err error
		*change, err = wire.DecodeChange(c.data)
		c.short = err != nil
	}
}

// Import sums up the stored seals of one roster.
type Import struct {
	Sealers []Sealer
	Entries []seal.Entry // all verified
	Ends    []seal.End   // by the first quorum of seals
}

// Sealer is a place in a sealed roster, with the floors and ends of its seal.
type Sealer struct {
	Place  mbrb.Member
	Floors []mbrb.Slot
	Ends   []seal.End
}

func (i *Import) code(c *coder) {
	list(c, &i.Sealers, func(s *Sealer) {
		c.member(&s.Place)
		c.slots(&s.Floors)
		list(c, &s.Ends, c.end)
	})
	list(c, &i.Entries, c.entry)
	list(c, &i.Ends, c.end)
}

// SetImport stores the sum of an epoch's seals.
func (s *Store) SetImport(epoch uint64, i Import) { s.put(numberKey(kindImport, epoch), i.code) }

// Import returns what SetImport stored, or the zero Import.
func (r *Reader) Import(epoch uint64) (i Import) {
	r.record(numberKey(kindImport, epoch), i.code)
	return i
}

// DeleteImport removes an epoch's seals and their sum.
func (s *Store) DeleteImport(epoch uint64) {
	for _, sealer := range s.Import(epoch).Sealers {
		s.delete(slotKey(kindSeal, sealer.Place, epoch))
	}
	s.delete(numberKey(kindImport, epoch))
}

// SetSeal stores a seal as it was signed, to be passed on. SetImport must list its sealer.
func (s *Store) SetSeal(signed wire.Seal) {
	s.put(slotKey(kindSeal, signed.Sealer, signed.Epoch), func(c *coder) { c.seal(&signed) })
}

// Seal returns what SetSeal stored. A View may find one that is not synced yet.
func (r *Reader) Seal(name wire.SealName) (signed wire.Seal, found bool) {
	signed.SealName = name
	found = r.record(slotKey(kindSeal, name.Sealer, name.Epoch), func(c *coder) { c.seal(&signed) })
	return signed, found
}

func (c *coder) seal(s *wire.Seal) {
	c.bytes(&s.Report)
	c.bytes(&s.Signature)
	rival := cmp.Or(s.Rival, new(wire.Rival))
	c.fixed(rival.Digest[:])
	if c.bytes(&rival.Signature); len(rival.Signature) > 0 {
		s.Rival = rival
	}
}

func (c *coder) end(e *seal.End) {
	c.uint(&e.Epoch)
	c.slot(&e.Slot)
}

func (c *coder) slots(field *[]mbrb.Slot) { list(c, field, c.slot) }

func (c *coder) slot(at *mbrb.Slot) {
	c.member(&at.Sender)
	c.uint(&at.Seq)
}

func (c *coder) entry(e *seal.Entry) {
	c.slot(&e.Slot)
	c.fixed(e.Digest[:])
	c.uint(&e.Epoch)
	c.bytes(&e.Signature)
}
