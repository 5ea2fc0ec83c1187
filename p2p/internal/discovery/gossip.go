package discovery

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/gologshim"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
)

const (
	gossipProtocol    = "/meshsub/1.2.0"
	recordsTopic      = "/records"
	certificatesTopic = "/certificates"
)

func (s *Service) startGossip() (err error) {
	params := pubsub.DefaultGossipSubParams()
	params.GossipFactor = 0 // a member's work must not grow with the number of observers
	params.Connectors = 0   // they serve peer exchange, which is off

	strangers := timing.NewLimiter(strangerGossip, strangerGossip)
	// NewGossipSub would also exempt strangers in the mesh from trimming.
	s.gossip, err = pubsub.NewGossipSubWithRouter(s.ctx, s.host, pubsub.DefaultGossipSubRouter(s.host),
		pubsub.WithLogger(gologshim.Logger("pubsub")),
		pubsub.WithGossipSubParams(params),
		pubsub.WithGossipSubProtocols([]protocol.ID{protocol.ID(s.host.name(gossipProtocol))},
			func(feature pubsub.GossipSubFeature, _ protocol.ID) bool {
				return pubsub.GossipSubDefaultFeatures(feature, pubsub.GossipSubID_v12)
			}),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(s.host.name(recordsTopic), s.host.name(certificatesTopic))),
		// What is gossiped carries its own signatures.
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(contentID),
		pubsub.WithMaxMessageSize(maxGossip),
		pubsub.WithSeenMessagesTTL(seenTTL),
		pubsub.WithPeerOutboundQueueSize(gossipQueue),
		pubsub.WithValidateQueueSize(gossipQueue),
		pubsub.WithAppSpecificRpcInspector(func(from peer.ID, rpc *pubsub.RPC) error {
			// A member ignores what strangers publish, and an observer limits it.
			if !s.isMember(from) && (s.member() || !strangers.Allow(time.Now(), len(rpc.Publish))) {
				rpc.Publish = nil
				if rpc.Control != nil {
					rpc.Control.Ihave = nil
				}
			}
			return nil
		}),
	)
	return err
}

func (s *Service) startCertificates() (err error) {
	topic := s.host.name(certificatesTopic)
	check := func(ctx context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
		if check := s.checkCertificate.Load(); check != nil {
			return (*check)(ctx, from, message)
		}
		return pubsub.ValidationIgnore
	}
	if err := s.gossip.RegisterTopicValidator(topic, check, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	s.certificates, err = s.gossip.Join(topic)
	return err
}

// Certificates returns the topic of certificates, and has check validate its messages from now on.
func (s *Service) Certificates(check pubsub.ValidatorEx) *pubsub.Topic {
	s.checkCertificate.Store(&check)
	return s.certificates
}

// endRefusedGossip stops the gossip with peers that MembersOnly no longer admits.
func (s *Service) endRefusedGossip() {
	for _, conn := range s.host.Network().Conns() {
		for _, stream := range conn.GetStreams() {
			if !s.admits(conn.RemotePeer()) && string(stream.Protocol()) == s.host.name(gossipProtocol) {
				_ = stream.Reset()
			}
		}
	}
}

// contentID names a message by all that it holds. Gossipsub marks an ID as seen
// before it validates the message, so any ID that a forgery could share would
// let the forgery shut the real message out.
func contentID(message *pb.Message) string {
	topic, data := sha256.Sum256([]byte(message.GetTopic())), sha256.Sum256(message.GetData())
	id := sha256.Sum256(append(topic[:], data[:]...))
	return string(id[:])
}

// restoreGossipPeers reintroduces peers that gossipsub has given up on, as it
// does when a peer's stream breaks five times in ten minutes.
func (s *Service) restoreGossipPeers() {
	name := protocol.ID(s.host.name(gossipProtocol))
	known := s.gossip.ListPeers("")
	for _, id := range s.host.Network().Peers() {
		if slices.Contains(known, id) || !s.admits(id) {
			continue
		}
		if spoken, _ := s.host.Peerstore().FirstSupportedProtocol(id, name); spoken == "" {
			continue
		}
		if emitter, err := s.host.EventBus().Emitter(new(event.EvtPeerProtocolsUpdated)); err == nil {
			_ = emitter.Emit(event.EvtPeerProtocolsUpdated{Peer: id, Added: []protocol.ID{name}})
			_ = emitter.Close()
		}
	}
}
