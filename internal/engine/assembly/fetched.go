package assembly

import (
	"crypto/sha256"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// fetching is that of one sender's values. Repair has one fetch out at a time, so there is
// one value, which each answer continues.
type fetching struct {
	source  engine.Handle
	asked   bool
	fetched *partial
	// spoilt is a seq whose mixed bytes proved wrong. It is fetched from one peer alone.
	spoilt uint64
	// Seqs up to longKnown have been known to exist for maxLag, and those up to known
	// will have been at the next aging.
	longKnown, known uint64
}

// Resume makes a peer the source of a sender's values, and returns how much of the one
// asked for first is here, from an earlier answer or from a push. Only pushes by that peer or
// by the sender count, or any member could spoil every fetch.
func (s *Set) Resume(at mbrb.Slot, from engine.Handle) (offset int) {
	of := &s.bySender[at.Sender]
	var best *partial
	consider := func(p *partial) {
		usable := p != nil && p.Slot == at && !p.joined && (p.from == from && !p.mixed || of.spoilt != at.Seq)
		if usable && len(p.data) > offset {
			best, offset = p, len(p.data)
		}
	}
	consider(of.fetched)
	for _, peer := range s.byPeer {
		for _, p := range peer.partials {
			if p.head.Repair || p.from == from || s.peers.Seat(p.from) == at.Sender {
				consider(p)
			}
		}
	}
	switch {
	case best == nil:
	case best.head.Repair:
		peer := &s.byPeer[best.from]
		peer.partials = slices.DeleteFunc(peer.partials, func(p *partial) bool { return p == best })
	default:
		best = &partial{
			Statement: best.Statement, from: best.from, head: wire.Frame{Repair: true},
			size: best.size, announced: offset, data: slices.Clone(best.data), advancedAt: best.advancedAt,
		}
	}
	if of.fetched != nil && of.fetched != best {
		s.setAside(of.fetched)
	}
	if of.source, of.asked, of.fetched = from, true, best; best != nil {
		best.from, best.resumed, best.mixed = from, true, best.mixed || best.from != from
	}
	return offset
}

// setAside keeps what a member's answers have brought while another slot is asked for, within
// the bound on what it may push. Otherwise slots that take turns might never finish.
func (s *Set) setAside(p *partial) {
	if peer := &s.byPeer[p.from]; s.peers.Seat(p.from) != mbrb.Observer {
		peer.partials = append(peer.partials, p)
		peer.limit(s.round.Limits.PartialBytes)
	}
}

// Fetched describes a sender's value that answers have left unfinished: its seq, the peer
// that was last asked for it, and its bytes so far. They are 0 if there is none.
func (s *Set) Fetched(sender mbrb.Member) (seq uint64, from engine.Handle, bytes int) {
	if p := s.bySender[sender].fetched; p != nil {
		return p.Seq, p.from, len(p.data)
	}
	return 0, 0, 0
}

func (s *Set) receiveFetched(from engine.Handle, f wire.Frame) {
	of, piece := &s.bySender[f.Bundle.Sender], f.Piece
	if !of.asked || from != of.source || piece.Shard != 0 || piece.Stripe != nil {
		return
	}
	if p := of.fetched; p != nil && p.Slot == f.Bundle.Slot && !p.continues(f) {
		of.spoil()
	}
	if piece.Offset == 0 {
		of.fetched = newPartial(from, f)
	}
	p := of.fetched
	if p == nil || !p.continues(f) || piece.Offset != len(p.data) {
		return
	}
	p.add(f)
	p.advancedAt = s.round.Now
	whole, complete := p.join()
	switch {
	case !complete:
	// No peer has vouched for all of a resumed value, so none is to be called a forger.
	case p.resumed && sha256.Sum256(whole.Bundle.Value) != p.Digest:
		of.spoil()
	default:
		of.fetched = nil
		s.queue.PushJoined(from, whole)
	}
}

func (of *fetching) spoil() {
	if of.fetched.mixed {
		of.spoilt = of.fetched.Seq
	}
	of.fetched = nil
}
