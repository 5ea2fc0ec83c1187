package observers

import (
	"bufio"
	"bytes"
	"context"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (f *Follower) subscribe(c Config) error {
	subscription, err := c.Discovery.Certificates(f.validate).Subscribe(pubsub.WithBufferSize(recentSlots))
	if err != nil {
		return err
	}
	f.workers.Go(func() {
		defer subscription.Cancel()
		for {
			message, err := subscription.Next(f.ctx)
			if err != nil {
				return
			}
			if frame, checked := message.ValidatorData.(wire.Frame); checked && frame.Bundle.Whole() {
				f.push(f.ctx, f.gossipHandle, frame)
			} else {
				f.pollFast()
			}
		}
	})
	return nil
}

// validate lets through the first true certificate for each slot. Every member
// publishes its own, with whichever signatures it happened to get.
func (f *Follower) validate(_ context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
	if !f.enter() {
		return pubsub.ValidationIgnore
	}
	defer f.workers.Done()
	frame, err := wire.Read(bufio.NewReader(bytes.NewReader(message.Data)), len(message.Data))
	if err == nil && frame.Epoch != f.roster.Epoch {
		return pubsub.ValidationIgnore // signatures alone do not tell; it is fetched if it is true
	}
	b := frame.Bundle
	shaped := err == nil && isCertificate(f.roster, b, len(message.Data))
	if shaped && (!f.fresh(b.Slot, false) || f.archive.covers(b.Slot)) {
		return pubsub.ValidationIgnore
	}
	if !shaped || f.roster.Verify(*b)[0].Forged() {
		// No correct node forwards this, and checking is not free.
		log.Debugw("dropped a forged certificate and its peer", "peer", from)
		_ = f.host.Network().ClosePeer(from)
		return pubsub.ValidationReject
	}
	if !f.fresh(b.Slot, true) {
		return pubsub.ValidationIgnore
	}
	message.ValidatorData = wire.Frame{Bundle: b, Epoch: frame.Epoch}
	return pubsub.ValidationAccept
}

// isCertificate reports whether a bundle has the shape of one, and came with no padding
// that others would have to carry.
func isCertificate(r *roster.Roster, b *mbrb.Bundle, size int) bool {
	return b != nil && b.Seq >= 1 && b.Seq <= mbrb.MaxSeq && len(b.Value) <= maxInline && r.ClaimsCertificate(*b) && size <= 2*(wire.Frame{Bundle: b}).Size()
}

// fresh reports whether no certificate for the slot has been forwarded, and
// with mark records that one now is.
func (f *Follower) fresh(at mbrb.Slot, mark bool) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	last := &f.forwarded[at.Sender][at.Seq%recentSlots]
	if *last >= at.Seq {
		return false
	}
	if mark {
		*last = at.Seq
	}
	return true
}

// pollFast asks the sources more often, for a value that was too large to gossip.
func (f *Follower) pollFast() {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.pollFastUntil = time.Now().Add(pollFastFor)
	for _, s := range f.sources {
		if s != nil {
			s.pollNow.Raise()
		}
	}
}

func (f *Follower) pollingFast() bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return time.Now().Before(f.pollFastUntil)
}
