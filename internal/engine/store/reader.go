package store

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Reader reads records. After a failure it finds nothing, so check Err before
// trusting an absence.
type Reader struct {
	source source
	cache  *cache
	damage *damageSet
	// head also hides from a View what is committed but not yet synced.
	head     Head
	view     bool
	rechecks bool // files that are known to be damaged
	err      error
}

// Err returns the first failure.
func (r *Reader) Err() error { return r.err }

// Head returns the counters.
func (r *Reader) Head() Head { return r.head }

// Sender returns a sender's floors and summary.
func (r *Reader) Sender(sender mbrb.Member) SenderState {
	var state SenderState
	state.Sender = sender
	r.record(slotKey(kindSender, sender, 0), state.code)
	return state
}

// nextSender returns the state of the first sender from one on that has any.
func (r *Reader) nextSender(from mbrb.Member) (SenderState, bool) {
	key, _, err := r.source.seek(slotKey(kindSender, from, 0), key(kindSender+1), false)
	if r.fail(err) || key == nil {
		return SenderState{}, false
	}
	return r.Sender(slotOf(key).Sender), true
}

// Cursors returns what SetCursors stored.
func (r *Reader) Cursors(sender mbrb.Member) (cursors []uint64) {
	r.record(slotKey(kindCursors, sender, 0), func(c *coder) { c.uints(&cursors) })
	return cursors
}

// Evidence returns the proof kept against a sender.
func (r *Reader) Evidence(sender mbrb.Member) (e Evidence, found bool) {
	found = r.record(slotKey(kindEvidence, sender, 0), e.code)
	return e, found
}

// NextVote returns a sender's first vote from seq on, bare.
func (r *Reader) NextVote(sender mbrb.Member, seq uint64) (vote mbrb.Bundle, found bool) {
	_, found = r.first(slotKey(kindVote, sender, seq), slotKey(kindVote, sender+1, 0), func(c *coder) { c.bundle(&vote) })
	return vote, found
}

// Certificate returns a delivered slot's certificate, bare.
func (r *Reader) Certificate(at mbrb.Slot) (c Certificate, found bool) {
	found = r.record(slotKey(kindCertificate, at.Sender, at.Seq), c.code)
	return c, found && c.Arrival <= r.head.Arrival
}

// NextCertificate returns a sender's first certificate from seq on, bare.
func (r *Reader) NextCertificate(sender mbrb.Member, seq uint64) (Certificate, bool) {
	return r.certificateIn(sender, wire.Range{First: seq, Last: mbrb.MaxSeq}, false)
}

// LastCertificate returns a sender's last certificate within seqs, bare.
func (r *Reader) LastCertificate(sender mbrb.Member, seqs wire.Range) (Certificate, bool) {
	return r.certificateIn(sender, seqs, true)
}

// certificateIn steps past those that were committed after a View was taken.
func (r *Reader) certificateIn(sender mbrb.Member, seqs wire.Range, last bool) (Certificate, bool) {
	for {
		var c Certificate
		seq, found := r.find(slotKey(kindCertificate, sender, seqs.First), slotKey(kindCertificate, sender, seqs.Last+1), last, c.code)
		switch {
		case !found || c.Arrival <= r.head.Arrival:
			return c, found
		case last:
			seqs.Last = seq - 1
		default:
			seqs.First = seq + 1
		}
	}
}

// Remnant returns what SetRemnant stored for a slot.
func (r *Reader) Remnant(at mbrb.Slot) (b Certificate, found bool) {
	found = r.record(slotKey(kindRemnant, at.Sender, at.Seq%mbrb.Window), b.codeRemnant)
	return b, found && b.Seq == at.Seq
}

// Remnants returns all of a sender's, which are at most a window.
func (r *Reader) Remnants(sender mbrb.Member) (all []Certificate) {
	for next := uint64(0); ; {
		var b Certificate
		place, found := r.first(slotKey(kindRemnant, sender, next), slotKey(kindRemnant, sender+1, 0), b.codeRemnant)
		if !found {
			return all
		}
		all, next = append(all, b), place+1
	}
}

// NextGap returns the last seq and the position of a sender's first gap that ends
// within seqs.
func (r *Reader) NextGap(sender mbrb.Member, seqs wire.Range) (last, pos uint64, found bool) {
	last, found = r.first(slotKey(kindGap, sender, seqs.First), slotKey(kindGap, sender, seqs.Last+1), func(c *coder) { c.uint(&pos) })
	return last, pos, found
}

// NextArrival returns a sender's first delivery still kept from the given number on.
func (r *Reader) NextArrival(sender mbrb.Member, number uint64) (a Arrival, found bool) {
	a.Number, found = r.first(slotKey(kindArrival, sender, number), slotKey(kindArrival, sender, r.head.Arrival+1), a.code)
	return a, found
}

// NextEntry returns the log entry that holds pos, or the first one after it.
func (r *Reader) NextEntry(pos uint64) (e Entry, found bool) {
	_, found = r.first(numberKey(kindLog, pos), numberKey(kindLog, r.head.Pos+1), e.code)
	return e, found
}

// PosSince returns the position after the last entry that is older than a time. It bisects the log,
// and so takes its times to be in order.
func (r *Reader) PosSince(at time.Time) uint64 {
	low, high := uint64(1), r.head.Pos+1
	for low < high {
		middle := low + (high-low)/2
		if e, found := r.NextEntry(middle); found && e.Time.Before(at) {
			low = e.LastPos() + 1
		} else {
			high = middle
		}
	}
	return low
}

// Value returns the value of a slot that has a vote or a certificate, or nil.
// It is shared, and must not be modified. One that is damaged is nil too.
func (r *Reader) Value(at mbrb.Slot) []byte {
	value, _ := r.sharedValue(at, 0, math.MaxInt)
	return value
}

// OwnValue is Value for an undelivered slot of this node's own, where damage is a failure.
func (r *Reader) OwnValue(at mbrb.Slot) []byte { return r.ownValue(valueKey(at)) }

// ValuePart returns up to limit bytes of that value from an offset on, as a plain piece.
// Its Size is 0 if there is no value.
func (r *Reader) ValuePart(at mbrb.Slot, offset, limit int) wire.Piece {
	data, size := r.sharedValue(at, offset, limit)
	return wire.Piece{Size: size, Offset: offset, Data: data}
}

func (r *Reader) record(key []byte, code func(*coder)) bool {
	if r.err != nil {
		return false
	}
	data, found, err := r.source.get(key)
	return !r.fail(err) && found && r.decode(key, data, code)
}

// first decodes the first record in [low, high), and returns the number that
// ends its key.
func (r *Reader) first(low, high []byte, code func(*coder)) (uint64, bool) {
	return r.find(low, high, false, code)
}

func (r *Reader) find(low, high []byte, last bool, code func(*coder)) (uint64, bool) {
	if r.err != nil || string(low) >= string(high) {
		return 0, false
	}
	key, data, err := r.source.seek(low, high, last)
	if r.fail(err) || key == nil || !r.decode(key, data, code) {
		return 0, false
	}
	return binary.BigEndian.Uint64(key[len(key)-8:]), true
}

func (r *Reader) decode(key, data []byte, code func(*coder)) bool {
	c := coder{data: data, reading: true}
	code(&c)
	if c.short {
		r.fail(damaged(fmt.Errorf("record %x is cut short", key)))
	}
	return !c.short
}

func (r *Reader) fail(err error) bool {
	if r.err == nil {
		r.err = err
	}
	return err != nil
}
