package observers

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Publisher serves observers from a member, and gossips its deliveries to them.
type Publisher struct {
	*server
	topic       *pubsub.Topic
	subscribers atomic.Int64
	toGossip    chan wire.Fetch
}

// NewPublisher starts to serve observers.
func NewPublisher(c Config) (*Publisher, error) {
	// A member publishes without subscribing, so no observer sends it anything.
	self := c.Discovery.Host().ID()
	topic := c.Discovery.Certificates(func(_ context.Context, from peer.ID, _ *pubsub.Message) pubsub.ValidationResult {
		if from != self {
			return pubsub.ValidationIgnore
		}
		return pubsub.ValidationAccept
	})
	events, err := topic.EventHandler()
	if err != nil {
		return nil, err
	}
	p := &Publisher{server: serve(newNode(c)), topic: topic, toGossip: make(chan wire.Fetch, recentSlots)}
	p.handle(neighboursProtocol, requestTimeout, p.serveNeighbours)
	p.workers.Go(func() { p.countSubscribers(events) })
	p.workers.Go(p.publish)
	return p, nil
}

// Announce gossips a slot that is in the archive, if anyone listens. It never
// waits: an observer asks for whatever gossip did not bring.
func (p *Publisher) Announce(at mbrb.Slot, size uint64) {
	if p.subscribers.Load() == 0 {
		return
	}
	select {
	case p.toGossip <- wire.Fetch{Sender: at.Sender, Range: wire.Range{First: at.Seq, Last: at.Seq}, Bare: size > maxInline}:
	default:
	}
}

func (p *Publisher) countSubscribers(events *pubsub.TopicEventHandler) {
	defer events.Cancel()
	for {
		event, err := events.NextPeerEvent(p.ctx)
		switch {
		case err != nil:
			return
		case event.Type == pubsub.PeerJoin:
			p.subscribers.Add(1)
		default:
			p.subscribers.Add(-1)
		}
	}
}

func (p *Publisher) publish() {
	for {
		var slot wire.Fetch
		select {
		case slot = <-p.toGossip:
		case <-p.ctx.Done():
			return
		}
		if f := catchup.FromStore(p.archive.store.View(), slot, maxInline)[0].Frame; f.Bundle != nil {
			data := wire.Append(nil, wire.Frame{Bundle: f.Bundle, Epoch: f.Epoch})
			copies := min(int(p.subscribers.Load()), pubsub.GossipSubD)
			if p.shared.budget.Allow(time.Now(), requestCost+copies*len(data)) {
				_ = p.topic.Publish(p.ctx, data) // fails only once gossipsub has stopped
			}
		}
	}
}

// serveNeighbours tells an observer of others. It passes on only addresses at the
// IP that each really connects from, so that none can make the rest dial a third
// party.
func (p *Publisher) serveNeighbours(r request) error {
	ids := p.observers()
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	var addrs []ma.Multiaddr
	for _, id := range ids {
		if id != r.from && len(addrs) < maxNeighbourAddrs {
			addrs = append(addrs, p.confirmedAddrs(id)...)
		}
	}
	writer := msgio.NewVarintWriter(r)
	for _, addr := range addrs[:min(len(addrs), maxNeighbourAddrs)] {
		if err := writer.WriteMsg(addr.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

func (p *Publisher) confirmedAddrs(id peer.ID) []ma.Multiaddr {
	conns := p.host.Network().ConnsToPeer(id)
	if len(conns) == 0 {
		return nil
	}
	seen, err := manet.ToIP(conns[0].RemoteMultiaddr())
	if err != nil {
		return nil
	}
	info := peer.AddrInfo{ID: id}
	for _, addr := range p.host.Peerstore().Addrs(id) {
		if ip, err := manet.ToIP(addr); err == nil && ip.Equal(seen) && manet.IsThinWaist(addr) && len(addr) <= 3 && len(info.Addrs) < 2 {
			info.Addrs = append(info.Addrs, addr)
		}
	}
	if len(info.Addrs) == 0 {
		return nil
	}
	addrs, _ := peer.AddrInfoToP2pAddrs(&info)
	return addrs
}
