package repair

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// grounds are a reason for a gap from a sender's first missing slot up to last.
// They must hold for wait.
type grounds struct {
	cause wire.Cause
	last  uint64
	wait  time.Duration
}

func (r *Repair) findGrounds(s *sender, ours *store.SenderState, first uint64) (grounds, bool) {
	// Without the seals, this node cannot take a certificate that only a few peers still have.
	if r.process.Importing() {
		return grounds{}, false
	}
	if last := r.prunedByEnough(s, first); last >= first {
		return grounds{wire.Pruned, last, gapWait}, true
	}
	// Passing over a slot is of use only if a later one waits for it. The sender does
	// not wait for that, since its later slots may be waiting for room.
	before, wait := ours.Highest(), gapWait
	if s.id == r.round.Self && before <= first && r.summarised(func(engine.Handle) bool { return true }) >= r.round.Params.Quorum() {
		before, wait = ours.Top+1, abandonWait
	}
	// Nor does a slot that only former members had, of which no t+1 will ever say that it is pruned.
	before = max(before, min(r.prunedBy(r.peers.Former(), s, first), ours.Top)+1)
	if before <= first || !r.log.MayPassOver(s.id, r.witnessed(s, false, func(claim *wire.Have) uint64 { return claim.Floor })) {
		return grounds{}, false
	}
	g := r.groundsToPassOver(s, ours, first)
	g.last, g.wait = min(g.last, before-1), max(g.wait, wait)
	return g, g.last >= first
}

func (r *Repair) groundsToPassOver(s *sender, ours *store.SenderState, first uint64) grounds {
	pending, _ := r.process.Pending(s.slot(first))
	if pending.Split {
		return grounds{cause: wire.Split, last: first}
	}
	for _, cause := range []wire.Cause{wire.Split, wire.Skipped} {
		if last := r.witnessed(s, true, func(claim *wire.Have) uint64 { return passedTo(claim, first, cause) }); last >= first {
			return grounds{cause: cause, last: last}
		}
	}
	// Of a slot that was delivered within the model and is still kept, fewer than
	// n − t can say that they lack it. A summary does not show every slot that was given up, but
	// an answer does, as far as it goes.
	last := uint64(mbrb.MaxSeq)
	lacks := func(h engine.Handle) bool {
		seqs, found := r.offered(s, h, first)
		if found && seqs.First == first && s.offers[h].withheld == first {
			last = first + catchup.AnswerSlots - 1
			return true
		}
		return !found || seqs.First > first
	}
	if r.summarised(lacks) < r.round.Params.N-r.round.Params.T {
		return grounds{}
	}
	if abandoned := r.abandonedTo(s, ours, first); abandoned >= first {
		return grounds{wire.Skipped, min(abandoned, last), abandonWait}
	}
	// The sender may still see to the slot. But if retention has overtaken it, here or
	// at a member that had it, the sender has only so long.
	if ours.Floor >= first || r.process.Certified(s.slot(first)) && r.prunedBy(r.peers.Seated(), s, first) != 0 {
		return grounds{wire.Skipped, max(first, ours.Floor), GapLimit}
	}
	if r.round.Roster.Epoch == 0 {
		return grounds{}
	}
	return grounds{wire.Skipped, min(max(r.goneOnTo(s), r.lostTo(s, ours, first)), last), GapLimit}
}

// lostTo returns the highest missing seq from first on that is certified, and that a peer has pruned. Its
// value may be gone everywhere, since the voters dropped theirs at a change of members.
func (r *Repair) lostTo(s *sender, ours *store.SenderState, first uint64) uint64 {
	for seq := ours.Top; seq >= max(first, ours.WindowStart()); seq-- {
		if r.process.Certified(s.slot(seq)) && !r.log.Settled(s.slot(seq)) && r.prunedBy(r.peers.Seated(), s, seq) != 0 {
			return seq
		}
	}
	return 0
}

// goneOnTo returns the highest seq that t+1 members of some roster have gone on to, with or without the
// slots. Those who had a slot may have left. An ended roster speaks only for the seqs of its own time.
func (r *Repair) goneOnTo(s *sender) (seq uint64) {
	for at := r.round.Roster; at != nil; at = at.Previous {
		if end := r.process.End(at.Epoch, s.id); end > seq {
			seq = max(seq, min(end, r.witnessedIn(at, s, func(claim *wire.Have) uint64 { return claim.Prefix })))
		}
	}
	return seq
}

// prunedByEnough returns the end of the run from first on that t+1 members have pruned, or 0.
func (r *Repair) prunedByEnough(s *sender, first uint64) uint64 {
	return r.witnessed(s, false, func(claim *wire.Have) uint64 { return prunedTo(claim, first) })
}

// prunedBy returns the highest prunedTo among some peers.
func (r *Repair) prunedBy(among []engine.Handle, s *sender, first uint64) (last uint64) {
	for _, h := range among {
		last = max(last, prunedTo(r.peers.Claim(h, s.id), first))
	}
	return last
}

// witnessed returns the highest seq that t+1 present members vouch for, so that one
// is correct. A sender can harm only its own slots, so for some things its word
// alone will do.
func (r *Repair) witnessed(s *sender, trustSender bool, vouches func(*wire.Have) uint64) uint64 {
	seq := r.witnessedIn(r.round.Roster, s, vouches)
	if trustSender && s.id != r.round.Self && r.round.Roster.Has(s.id) && r.peers.Present(r.peers.Handle(s.id)) {
		return max(seq, vouches(r.peers.Claim(r.peers.Handle(s.id), s.id)))
	}
	return seq
}

func (r *Repair) witnessedIn(members *roster.Roster, s *sender, vouches func(*wire.Have) uint64) uint64 {
	var seqs []uint64
	for _, h := range r.peers.Seated() {
		if last := vouches(r.peers.Claim(h, s.id)); last > 0 && r.peers.Present(h) && members.Has(r.peers.Seat(h)) {
			seqs = append(seqs, last)
		}
	}
	if t := members.Params.T; len(seqs) > t {
		slices.Sort(seqs)
		return seqs[len(seqs)-1-t]
	}
	return 0
}

// prunedTo returns the end of the run from first on that a peer had and no longer
// keeps, or 0.
func prunedTo(claim *wire.Have, first uint64) uint64 {
	last := claim.Floor
	if hole, found := claim.NextHole(first); found {
		last = min(last, hole.First-1)
	}
	if last < first {
		return 0
	}
	return last
}

// passedTo returns the end of the run from first on that a peer has passed over for
// a cause, or 0.
func passedTo(claim *wire.Have, first uint64, cause wire.Cause) uint64 {
	if hole, found := claim.NextHole(first); found && hole.Has(first) && hole.Cause == cause {
		return hole.Last
	}
	return 0
}

// abandonedTo returns the end of the run from first on that the sender will not
// finish: it has moved a window on, or has pruned the slots, or lost their values
// with its store, or is no longer a member.
func (r *Repair) abandonedTo(s *sender, ours *store.SenderState, first uint64) uint64 {
	if !r.round.Roster.Has(s.id) {
		return ours.Top
	}
	if s.id != r.round.Self {
		return max(ours.WindowStart()-1, prunedTo(r.peers.Claim(r.peers.Handle(s.id), s.id), first))
	}
	last := ours.Top
	for _, v := range r.votes.Of(s.id) {
		if v.Seq >= first {
			last = min(last, v.Seq-1)
		}
	}
	return last
}

// summarised counts this node if it is a member, and the others that have lately
// said what they have and of which something is true.
func (r *Repair) summarised(is func(engine.Handle) bool) int {
	count := r.peers.CountOthers(func(h engine.Handle) bool { return r.peers.Summarised(h) && is(h) })
	if r.round.Self != mbrb.Observer {
		count++
	}
	return count
}
