package discovery

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func (s *Service) startRecords() (err error) {
	if s.member() && s.host.Peerstore().PrivKey(s.host.ID()) == nil {
		return errors.New("the host's peerstore lacks its private key")
	}
	topic := s.host.name(recordsTopic)
	if err := s.gossip.RegisterTopicValidator(topic, s.validateRecord, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	if s.records, err = s.gossip.Join(topic); err != nil {
		return err
	}
	if _, err := s.records.Relay(); err != nil {
		return err
	}
	s.announce()
	s.host.SetStreamHandler(protocol.ID(s.host.name(exchangeProtocol)), s.serveRecords)
	return nil
}

// validateRecord also stores the record, so that only a new one is forwarded.
func (s *Service) validateRecord(_ context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
	if from == s.host.ID() {
		return pubsub.ValidationAccept
	}
	isNew, err := s.learn(message.Data)
	switch {
	case err != nil:
		return pubsub.ValidationReject
	case !isNew:
		return pubsub.ValidationIgnore
	}
	return pubsub.ValidationAccept
}

// learn takes a record from anyone, and reports whether it was newer than the
// one held.
func (s *Service) learn(envelope []byte) (bool, error) {
	r, err := s.book.verify(envelope)
	if err != nil {
		return false, err
	}
	replaced, kept := s.book.keep(r)
	if !kept || r.PeerID == s.host.ID() {
		return kept, nil
	}
	if p := s.dialers()[r.PeerID]; p != nil && !slices.EqualFunc(replaced, r.Addrs, ma.Multiaddr.Equal) {
		p.moved()
	}
	return true, nil
}

func (s *Service) publish(envelope []byte) {
	if err := s.records.Publish(s.ctx, envelope); err != nil && s.ctx.Err() == nil {
		log.Debugw("cannot publish a peer record", "cause", err)
	}
}

// announce signs a new record if this member's newest one has other addresses.
// That may be one that peers kept from before the clock was set back, so the
// new number is higher than its number whatever the time.
func (s *Service) announce() {
	key := s.host.Peerstore().PrivKey(s.host.ID())
	if !s.member() || key == nil {
		return
	}
	addrs := s.host.Addrs()
	if mapped := s.mapped.Load(); mapped != nil && !ma.Contains(addrs, *mapped) {
		addrs = append(slices.Clip(addrs), *mapped)
	}
	addrs = bestAddrs(addrs)
	newest := s.book.record(s.host.ID())
	if newest.Seq > 0 && slices.EqualFunc(newest.Addrs, addrs, ma.Multiaddr.Equal) {
		return
	}
	r := peer.PeerRecord{PeerID: s.host.ID(), Addrs: addrs, Seq: max(newest.Seq+1, uint64(time.Now().UnixNano()))}
	var envelope []byte
	sealed, err := record.Seal(&r, key)
	if err == nil {
		envelope, err = sealed.Marshal()
	}
	if err != nil {
		log.Warnw("cannot sign this node's addresses", "cause", err)
		return
	}
	if _, kept := s.book.keep(signedRecord{r, envelope}); kept {
		log.Debugw("announcing", "addrs", addrs)
		s.publish(envelope)
		for _, p := range s.dialers() {
			p.dialer.Refresh()
		}
	}
}

// bestAddrs keeps as many addresses as a record holds, those that reach
// furthest first.
func bestAddrs(addrs []ma.Multiaddr) []ma.Multiaddr {
	nearness := func(addr ma.Multiaddr) int {
		switch {
		case manet.IsPublicAddr(addr):
			return 0
		case manet.IsIPLoopback(addr):
			return 2
		}
		return 1
	}
	addrs = slices.SortedFunc(slices.Values(addrs), func(a, b ma.Multiaddr) int {
		return cmp.Or(cmp.Compare(nearness(a), nearness(b)), a.Compare(b))
	})
	return addrs[:min(len(addrs), maxAddrs)]
}
