package assembly

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// Transfers that have advanced are reported every reportInterval.
	reportInterval = 500 * time.Millisecond
	_              = uint64(peers.ProgressLife - 4*reportInterval)

	// Shards put off a fetch until others have held the value for maxLag, or until its
	// sender has been silent on it for maxSilence. That is a stripe's time on an uplink of
	// 200 kbit/s. Once the sender is through or others hold the value, a push may pause for
	// only maxLag.
	maxLag     = 2 * time.Second
	maxSilence = 10 * time.Second

	// What has not advanced for keepFor is dropped, though it could have been resumed.
	keepFor = 10 * time.Minute
)

// Awaited returns the first of a sender's seqs whose push is worth waiting for, or else
// mbrb.MaxSeq + 1. Its later values come behind that one.
func (s *Set) Awaited(sender mbrb.Member) uint64 {
	first := uint64(mbrb.MaxSeq + 1)
	for _, p := range s.byPeer[s.peers.Handle(sender)].partials {
		mayPause := p.announced < p.size && p.heldAt.IsZero()
		stalled := s.round.Since(p.heardAt) >= maxSilence || !mayPause && s.round.Since(p.advancedAt) >= maxLag
		// Relays keep their order, so the shards of a stripe that was passed so long ago are lost.
		stalled = stalled || !p.passedAt.IsZero() && s.round.Since(p.passedAt) >= maxSilence
		if p.head.OnFastPath() && !stalled && !s.lagging(p) && !s.has(p.Statement) {
			first = min(first, p.Seq)
		}
	}
	return first
}

// lagging is more patient with plain pieces, since they are one copy, as a fetch would be.
func (s *Set) lagging(p *partial) bool {
	limit := maxSilence
	if p.coded {
		limit = maxLag
	}
	return !p.joined && !p.heldAt.IsZero() && s.round.Since(p.heldAt) >= limit
}

// Pushing counts the senders that were heard within maxLag, and whose last large value is
// unfinished or at least half a given size. A light sender's batches are small.
func (s *Set) Pushing(size int) (senders int) {
	for i := range s.bySender {
		if p := s.bySender[i].lastPush; s.round.Since(p.at) < maxLag && (p.unfinished || 2*p.size >= size) {
			senders++
		}
	}
	return senders
}

// Tick drops what is of no more use, and returns what the other members should hear, if
// that is due.
func (s *Set) Tick() (report []wire.Progress) {
	if s.round.Now.Before(timing.NextBeat(s.reportedAt, reportInterval)) {
		return nil
	}
	since, aging := s.reportedAt, !s.round.Now.Before(s.ageAt)
	if s.reportedAt = s.round.Now; aging {
		s.ageAt = s.round.Now.Add(maxLag)
	}
	s.sweep()
	advanced := false
	for sender := range s.round.Senders() {
		if of := &s.bySender[sender]; aging {
			of.longKnown, of.known = of.known, s.log.Sender(sender).Top
		}
		if in := s.incoming(sender); in.partial != nil {
			report = append(report, wire.Progress{Sender: sender, Seq: in.Seq, Bytes: len(in.data), Enough: in.enough})
			advanced = advanced || !in.movedAt.Before(since)
		}
	}
	if !advanced {
		return nil
	}
	return report
}

// incoming sums up the values of one sender that have advanced lately.
type incoming struct {
	*partial // the first of them, in its longest copy; nil if there is none
	movedAt  time.Time
	enough   bool // this node lags behind the sender's pushes, and fetches instead
}

func (s *Set) incoming(sender mbrb.Member) (in incoming) {
	add := func(p *partial, lags bool) {
		if p.joined || s.round.Since(p.advancedAt) >= peers.ProgressLife {
			return
		}
		in.movedAt, in.enough = timing.Later(in.movedAt, p.advancedAt), in.enough || lags
		if in.partial == nil || p.Seq < in.Seq || p.Seq == in.Seq && len(p.data) > len(in.data) {
			in.partial = p
		}
	}
	for _, p := range s.byPeer[s.peers.Handle(sender)].partials {
		if p.head.OnFastPath() {
			add(p, s.lagging(p) && s.round.Since(p.advancedAt) < maxLag/2)
		}
	}
	if of := &s.bySender[sender]; of.fetched != nil {
		add(of.fetched, of.fetched.Seq <= of.longKnown)
	}
	return in
}

func (s *Set) sweep() {
	useless := func(p *partial) bool { return s.has(p.Statement) || s.round.Since(p.advancedAt) >= keepFor }
	for h := range s.byPeer {
		peer := &s.byPeer[h]
		peer.partials = slices.DeleteFunc(peer.partials, useless)
		for _, p := range peer.partials {
			// Beside the sender and t liars, one correct member has signed.
			if pending, _ := s.process.Pending(p.Slot); p.heldAt.IsZero() && len(pending.Signatures) > s.round.Params.T+1 {
				p.heldAt = s.round.Now
			}
			if p.passedAt.IsZero() && slices.ContainsFunc(p.spans, func(later *span) bool { return later.missing == 0 }) {
				p.passedAt = s.round.Now
			}
		}
	}
	for i := range s.bySender {
		if of := &s.bySender[i]; of.fetched != nil && useless(of.fetched) {
			of.fetched = nil
		}
	}
	s.takeEarly(func(shard earlyShard) bool { return s.round.Since(shard.at) >= maxSilence || s.has(shard.Statement) })
}

// Transfer is a value that is on its way, of whose Size so many Bytes have arrived.
type Transfer struct {
	mbrb.Slot
	Bytes, Size int
}

// Transfers returns the first value of each sender that is coming in.
func (s *Set) Transfers() (all []Transfer) {
	for sender := range s.round.Senders() {
		if p := s.incoming(sender).partial; p != nil && !s.has(p.Statement) {
			all = append(all, Transfer{p.Slot, len(p.data), p.size})
		}
	}
	return all
}
