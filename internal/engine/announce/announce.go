// Package announce tells the other members what this one has: the summary of its
// log, which acknowledges deliveries, and its votes for slots that have stalled.
//
// Invariant: any frame may be lost, so nothing is said only once. The whole
// summary is repeated for ever, and a vote until its slot is settled or
// acknowledged.
package announce

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/votes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// acknowledgeDelay is how long a change to the summary waits for another frame
	// to carry it.
	acknowledgeDelay = 100 * time.Millisecond

	// refreshInterval spaces the repeats of the whole summary, and stretches with
	// timing.Slowed. The repeats are also what keeps an idle member present, even
	// if one is lost.
	refreshInterval = 2 * time.Second
	_               = uint64(peers.AbsentAfter - 2*refreshInterval)
)

// Announcer knows what each peer has been told.
type Announcer struct {
	round   *engine.Round
	peers   *peers.Table
	votes   *votes.Set
	log     *orderedlog.Log
	process *voting.Process
	told    []told // by handle
}

type told struct {
	version           uint64 // of the summary; 0 to tell it all again
	tellAt, refreshAt time.Time
}

// New returns an announcer that has told nobody anything.
func New(round *engine.Round, peers *peers.Table, votes *votes.Set, log *orderedlog.Log, process *voting.Process) *Announcer {
	first := told{refreshAt: round.Now.Add(timing.Slowed(refreshInterval, round.Params.N))}
	return &Announcer{round, peers, votes, log, process, slices.Repeat([]told{first}, int(peers.Count()))}
}

// Tick queues an empty frame for a peer that is due an acknowledgement and has
// been sent nothing else. Attach fills it.
func (a *Announcer) Tick(h engine.Handle) {
	switch t, now := &a.told[h], a.round.Now; {
	case !now.Before(t.refreshAt):
		t.refreshAt, t.version = timing.NextBeat(now, timing.Slowed(refreshInterval, a.round.Params.N)), 0
	case t.version == a.log.Version():
		return
	case t.tellAt.IsZero():
		t.tellAt = now.Add(acknowledgeDelay)
		return
	case now.Before(t.tellAt):
		return
	}
	if a.peers.State(h).Up {
		a.round.Send(wire.Frame{}, h)
	}
}

// Attach puts what each peer has not been told on the round's first frame for it.
func (a *Announcer) Attach() {
	var haves []wire.Have
	since := a.log.Version() // most peers lack the same, and can share one list
	for i := range a.round.Sends {
		send := &a.round.Sends[i]
		t := &a.told[send.To]
		if t.version == a.log.Version() || send.Bulk {
			continue
		}
		if since != t.version {
			since, haves = t.version, a.log.SummarySince(t.version)
		}
		send.Frame.Haves = haves
		t.version, t.tellAt = a.log.Version(), time.Time{}
	}
}

// Greet tells a peer that has just come what it may have missed: the whole
// summary, on the frame first, and every vote that it has not acknowledged.
func (a *Announcer) Greet(h engine.Handle, first wire.Frame) {
	a.told[h].version = 0
	a.round.Send(first, h)
	for sender := range a.round.Senders() {
		for _, v := range a.votes.Of(sender) {
			a.sendVote(v.Slot, h, false)
		}
	}
}

// RepeatVotes sends the signatures of a sender's stalled slots again. A slot
// stalls when more members are away than the swarm can bear, and then even the
// backstop's copies are lost. Whoever lacks the value fetches it, except
// in paper mode, so a sender repeats its own to a peer that announces nothing.
func (a *Announcer) RepeatVotes(sender mbrb.Member) {
	for _, v := range a.votes.Of(sender) {
		if !v.RepeatDue(a.round.Now) {
			continue
		}
		for _, h := range a.peers.Others() {
			if link := a.peers.State(h); link.Up {
				goesWhole := !link.Pieces || v.Size <= a.round.Limits.PieceBytes
				a.sendVote(v.Slot, h, sender == a.round.Self && !a.peers.Announces(h) && link.Backlog == 0 && goesWhole)
			}
		}
	}
}

func (a *Announcer) sendVote(at mbrb.Slot, to engine.Handle, offerValue bool) {
	pending, found := a.process.Pending(at)
	if !found || a.peers.Acknowledged(to, at) {
		return
	}
	f := a.round.Frame(&pending.Bundle)
	if _, signed := pending.SignatureBy(a.peers.Seat(to)); offerValue && !signed {
		a.round.SendValue(f, to)
	} else {
		a.round.Send(f, to)
	}
}
