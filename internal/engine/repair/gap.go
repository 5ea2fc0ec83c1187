package repair

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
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

// decideGap goes on without a sender's first missing slots, once there are grounds
// for that and no present peer still offers them.
func (r *Repair) decideGap(s *sender) {
	if r.round.Now.Before(s.decideAt) {
		return
	}
	s.decideAt = r.round.Now.Add(decideInterval)
	ours := r.log.Sender(s.id)
	first := ours.FirstMissing()
	g, found := r.findGrounds(s, ours, first)
	if !found {
		s.groundsAt = time.Time{}
		return
	}
	if s.groundsAt.IsZero() {
		s.groundsAt = r.round.Now
		for h := range s.offers {
			s.offers[h].failures, s.offers[h].fruitless = 0, 0 // only what comes from now on counts
		}
	}
	if r.round.Since(s.groundsAt) < g.wait || r.log.Settled(s.slot(first)) {
		return
	}
	patient := r.round.Since(timing.Later(s.groundsAt, s.patientFrom)) < GapLimit
	if s.id == r.round.Self && r.awaitsOwn(s, first, patient) {
		return
	}
	for h := range r.peers.Count() {
		peer := &s.offers[h].rating
		seqs, found := r.offered(s, h, first)
		heeded := peer.failures < gapFailures && r.peers.Present(h)
		switch {
		case !found:
		case r.rescuing(h), heeded && patient:
			g.last = min(g.last, seqs.First-1)
		case heeded:
			// Once the time is up, a peer can save only later slots, and pays for that as for failures.
			if peer.failures = gapFailures; peer.credit > 0 && seqs.First > first {
				g.last = min(g.last, seqs.First-1)
			}
		}
	}
	if g.last < first {
		return
	}
	for h := range s.offers {
		if s.offers[h].forgive() && !patient {
			s.patientFrom = r.round.Now
		}
	}
	if s.gapsInRow++; s.gapsInRow > maxGapsInRow && g.cause != wire.Pruned {
		g.last = max(g.last+1, ours.Highest()) - 1
	}
	r.log.Skip(s.id, g.last, g.cause)
	s.decideAt = r.round.Now // the next may follow at once
}

// awaitsOwn reports whether a member may have the signatures for an own slot. The sender waits for those,
// since giving the slot up leaves its messages in doubt. Only an answer rules a member out, since its summary may
// have been lost. Once patience has run out, it takes t+1 that are absent or offer the slot, so that one is correct.
func (r *Repair) awaitsOwn(s *sender, seq uint64, patient bool) bool {
	if pending, _ := r.process.Pending(s.slot(seq)); !pending.Signed || pending.Split {
		return false
	}
	count := r.peers.CountOthers(func(h engine.Handle) bool {
		seqs, found := r.offered(s, h, seq)
		return s.offers[h].denied != seq && (patient || !r.peers.Present(h) || found && seqs.First == seq)
	})
	return patient && count > 0 || count > r.round.Params.T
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
