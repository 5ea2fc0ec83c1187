package store

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A value's file is no part of the signing record, and peers have the same bytes. So one that
// is damaged reads as absent and fails nothing, until the driver has fetched it again.

// Damage is a value whose file is missing or not as it was written.
type Damage struct {
	mbrb.Slot
	File uint64 // its name in the folder of values
}

// damageSet has what reads have found out about the files that the store still has.
type damageSet struct {
	mu    sync.Mutex
	slots map[uint64]mbrb.Slot // of those that are damaged
	// checked has those that were found sound. Their parts are read unchecked, or a peer could
	// have whole files read by asking for a byte.
	checked map[uint64]bool
	found   chan struct{}
}

func newDamageSet() *damageSet {
	return &damageSet{slots: map[uint64]mbrb.Slot{}, checked: map[uint64]bool{}, found: make(chan struct{}, 1)}
}

func (d *damageSet) add(file uint64, at mbrb.Slot) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, known := d.slots[file]; !known {
		d.slots[file] = at
		select {
		case d.found <- struct{}{}:
		default:
		}
	}
}

func (d *damageSet) remove(file uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.slots, file)
	delete(d.checked, file)
}

func (d *damageSet) noteSound(file uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.slots, file)
	d.checked[file] = true
}

func (d *damageSet) wasChecked(file uint64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.checked[file]
}

func (d *damageSet) has(file uint64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, known := d.slots[file]
	return known
}

// Damage lists what reads have found, oldest first. It may be called on any goroutine.
func (s *Store) Damage() (all []Damage) {
	s.damage.mu.Lock()
	found := maps.Clone(s.damage.slots)
	s.damage.mu.Unlock()
	for file, at := range found {
		if d, still := s.View().Damaged(at); still && d.File == file {
			all = append(all, d)
		} else {
			s.damage.remove(file) // pruned while it was read
		}
	}
	slices.SortFunc(all, func(a, b Damage) int { return cmp.Compare(a.File, b.File) })
	return all
}

// DamageFound has an element after Damage has grown.
func (s *Store) DamageFound() chan struct{} { return s.damage.found }

// Damaged reports whether a read has found a slot's value damaged.
func (r *Reader) Damaged(at mbrb.Slot) (Damage, bool) {
	var ref valueRef
	known := r.record(valueKey(at), ref.code) && r.damage.has(ref.file)
	return Damage{at, ref.file}, known
}

// Recheck reads a damaged file again, which an operator may have put back. It may be called on
// any goroutine.
func (s *Store) Recheck(at mbrb.Slot) {
	view := s.View()
	view.rechecks = true
	view.Value(at)
}

// ReplaceValue writes a damaged value anew, unless it has been pruned meanwhile. The caller has
// checked it against its certificate.
func (s *Store) ReplaceValue(at mbrb.Slot, value []byte) {
	if _, still := s.Damaged(at); still {
		s.DeleteValue(at)
		s.putValue(valueKey(at), value)
	}
}
