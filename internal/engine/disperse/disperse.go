// Package disperse is the fast path of values: it gets this member's own to the others,
// and relays their shards.
//
// A small value goes whole to everyone. A large one leaves stripe by stripe, as fast as
// the links take it. A stripe is coded into one shard for each member, who forwards that
// to the rest, so that nobody uploads much more than one copy. Where that would not pay,
// the value goes plain.
//
// Invariant: nothing here is signed or owed. Whatever is lost, cancelled or never sent,
// repair and the backstop bring. A member gets the pieces of one value in order, and the
// values in the order of their seqs.
package disperse

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Disperser has the own values that have not all left. The outbox's bound on what is in
// flight bounds them, since one that is settled waits for no link.
type Disperser struct {
	round *engine.Round
	peers *peers.Table
	log   *orderedlog.Log
	// pushing counts the other senders that keep this member as busy as a value of that size.
	pushing func(size int) int
	coder   shards.Coder
	waiting []*value // oldest first
	// So many stripes and plain pieces have left since the last pause, the last at pushedAt.
	pushed   int
	pushedAt time.Time
	trialAt  time.Time     // when the last trial of plain pieces began
	cancels  map[queue]int // where each is in the round's output
}

type value struct {
	bundle *mbrb.Bundle
	sent   int
	// to is those who get its pieces. One that has missed a piece has no use for more.
	to []engine.Handle
}

// New takes up the own large values that were undelivered before the start.
func New(round *engine.Round, peers *peers.Table, votes *votes.Set, log *orderedlog.Log, process *voting.Process, pushing func(size int) int) *Disperser {
	d := &Disperser{round: round, peers: peers, log: log, pushing: pushing, cancels: map[queue]int{}}
	for _, v := range votes.Of(round.Self) {
		if pending, found := process.Pending(v.Slot); found && v.Size > round.Limits.PieceBytes && v.Seq >= log.Sender(round.Self).FirstMissing() {
			pending.Value = round.Values.OwnValue(v.Slot)
			d.waiting = append(d.waiting, &value{bundle: &pending.Bundle})
		}
	}
	return d
}

// Send takes this member's own whole vote.
func (d *Disperser) Send(b *mbrb.Bundle) {
	if len(b.Value) <= d.round.Limits.PieceBytes {
		d.round.Send(d.round.Frame(b), d.peers.Others()...)
		return
	}
	for _, h := range d.peers.Others() {
		if link := d.peers.State(h); link.Up && !link.Pieces {
			d.round.Send(d.round.Frame(b), h)
		}
	}
	d.waiting = append(d.waiting, &value{bundle: b})
}

// EndRound queues as much as the links have room for.
func (d *Disperser) EndRound() {
	if clear(d.cancels); len(d.waiting) == 0 {
		return
	}
	links := d.survey()
	for ; len(d.waiting) > 0 && d.push(d.waiting[0], links); d.waiting = d.waiting[1:] {
		d.waiting[0] = nil
	}
}

// push reports whether the value has all left. It begins once a quorum is connected, since
// those who come later must each fetch a copy.
func (d *Disperser) push(v *value, links survey) bool {
	settled := d.log.Settled(v.bundle.Slot)
	if v.sent == 0 && !settled && !d.peers.QuorumConnected() {
		return false
	} else if v.sent == 0 {
		v.to = slices.Clone(d.peers.Others())
	}
	v.to = slices.DeleteFunc(v.to, func(h engine.Handle) bool { return !d.takes(h, links[h], v.bundle.Slot) })
	if v.sent == 0 && links.carryWhole(v.to, v.size()) {
		d.round.SendWholeInBulk(d.round.Frame(v.bundle), v.to...)
		return true
	}
	for v.sent < v.size() && len(v.to) > 0 {
		if !settled && !links.haveRoom(v.to) {
			return false
		}
		before, bytes := len(d.round.Sends), d.nextPieceBytes()
		if relays, needed := d.chooseCode(v, links); needed > 1 {
			d.sendStripe(v, v.next(needed*bytes), relays, needed)
		} else {
			d.round.SendPiece(d.round.Frame(v.bundle), v.next(bytes), v.to...)
		}
		for _, send := range d.round.Sends[before:] {
			links[send.To].Room -= send.Frame.Size()
		}
	}
	return true
}

func (v *value) size() int { return len(v.bundle.Value) }

// next takes up to so many of the value's bytes, as a plain piece.
func (v *value) next(bytes int) wire.Piece {
	all := v.bundle.Value
	piece := wire.Piece{Size: len(all), Offset: v.sent, Data: all[v.sent:min(v.sent+bytes, len(all))]}
	v.sent = piece.End()
	return piece
}

// sendStripe tells everyone the hashes, and gives each relay its shard.
func (d *Disperser) sendStripe(v *value, plain wire.Piece, relays []engine.Handle, needed int) {
	stripe, all := d.coder.Encode(plain.Data, needed, len(relays))
	d.round.Counters.Coded += uint64(stripe.Length)
	for _, h := range v.to {
		piece := wire.Piece{Size: plain.Size, Offset: plain.Offset, Stripe: stripe}
		if i := slices.Index(relays, h); i >= 0 {
			piece.Shard, piece.Data = i+1, all[i]
		}
		d.round.SendPiece(d.round.Frame(v.bundle), piece, h)
	}
}

// takes reports whether a peer wants a slot's pieces pushed to it.
func (d *Disperser) takes(h engine.Handle, link engine.LinkState, at mbrb.Slot) bool {
	return link.Pieces && !d.peers.Transfer(h, at.Sender).Enough && !d.peers.Acknowledged(h, at)
}
