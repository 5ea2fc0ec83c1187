package observers

import (
	"bufio"
	"bytes"
	"context"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (f *Follower) subscribe(c Config) error {
	topic, err := joinCertificates(c)
	if err != nil {
		return err
	}
	if err := c.Discovery.PubSub().RegisterTopicValidator(topic.String(), f.validate, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	subscription, err := topic.Subscribe(pubsub.WithBufferSize(recentSlots))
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
			if b, _ := message.ValidatorData.(*mbrb.Bundle); b.Whole() {
				f.push(f.ctx, f.gossipHandle, wire.Frame{Bundle: b})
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
	b := f.decode(message.Data)
	if b != nil && (!f.fresh(b.Slot, false) || f.archive.covers(b.Slot)) {
		return pubsub.ValidationIgnore
	}
	if b == nil || mbrb.Verify(f.swarm, *b)[0].Forged() {
		// No correct node forwards this, and checking is not free.
		log.Debugw("dropped a forged certificate and its peer", "peer", from)
		_ = f.host.Network().ClosePeer(from)
		return pubsub.ValidationReject
	}
	if !f.fresh(b.Slot, true) {
		return pubsub.ValidationIgnore
	}
	message.ValidatorData = b
	return pubsub.ValidationAccept
}

// decode returns nil unless data has the shape of a certificate, and no padding
// that others would have to carry.
func (f *Follower) decode(data []byte) *mbrb.Bundle {
	frame, err := wire.Read(bufio.NewReader(bytes.NewReader(data)), len(data))
	b, params := frame.Bundle, f.swarm.Params()
	if err != nil || b == nil || int(b.Sender) >= params.N || b.Seq < 1 || b.Seq > mbrb.MaxSeq || len(b.Value) > maxInline {
		return nil
	}
	signers := map[mbrb.Member]bool{}
	for _, sig := range b.Signatures {
		signers[sig.Signer] = true
	}
	distinct := len(signers) == len(b.Signatures) && len(signers) <= params.N
	if !distinct || len(signers) < params.Quorum() || !signers[b.Sender] || len(data) > 2*(wire.Frame{Bundle: b}).Size() {
		return nil
	}
	return b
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
