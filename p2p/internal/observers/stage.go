package observers

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// maxInline is the largest value that is gossiped. A larger one is fetched,
	// so that it crosses one link to each observer and not six.
	maxInline = 16 << 10

	// maxIntroduced is how many addresses of observers one answer has.
	maxIntroduced = 24
)

// Stage is a member's side of the audience.
type Stage struct {
	*server
	topic       *pubsub.Topic
	subscribers atomic.Int64
	news        chan wire.Fetch
}

// NewStage starts to serve observers.
func NewStage(c Config) (*Stage, error) {
	// A member publishes without subscribing, so no observer sends it anything.
	topic, err := joinCertificates(c)
	if err != nil {
		return nil, err
	}
	events, err := topic.EventHandler()
	if err != nil {
		return nil, err
	}
	s := &Stage{server: serve(newNode(c)), topic: topic, news: make(chan wire.Fetch, 2*mbrb.Window)}
	s.handle(neighboursProtocol, requestTimeout, s.introduce)
	s.workers.Go(func() { s.countSubscribers(events) })
	s.workers.Go(s.publish)
	return s, nil
}

// Announce gossips a slot that is in the archive, if anyone listens. It never
// waits: an observer asks for whatever gossip did not bring.
func (s *Stage) Announce(at mbrb.Slot, size uint64) {
	if s.subscribers.Load() == 0 {
		return
	}
	select {
	case s.news <- wire.Fetch{Sender: at.Sender, Range: wire.Range{First: at.Seq, Last: at.Seq}, Bare: size > maxInline}:
	default:
	}
}

func (s *Stage) countSubscribers(events *pubsub.TopicEventHandler) {
	defer events.Cancel()
	for {
		event, err := events.NextPeerEvent(s.ctx)
		switch {
		case err != nil:
			return
		case event.Type == pubsub.PeerJoin:
			s.subscribers.Add(1)
		default:
			s.subscribers.Add(-1)
		}
	}
}

func (s *Stage) publish() {
	for {
		var slot wire.Fetch
		select {
		case slot = <-s.news:
		case <-s.ctx.Done():
			return
		}
		for _, f := range s.archive.answer(slot) {
			if f.Bundle == nil {
				continue
			}
			data := wire.Append(nil, wire.Frame{Bundle: f.Bundle})
			copies := min(int(s.subscribers.Load()), pubsub.GossipSubD)
			if s.budget.AllowN(time.Now(), requestCost+copies*len(data)) {
				_ = s.topic.Publish(s.ctx, data) // fails only once gossipsub has stopped
			}
		}
	}
}

// introduce tells an observer of others. It passes on only addresses at the IP
// that each really connects from, so that none can aim the audience at a third
// party.
func (s *Stage) introduce(r request) error {
	ids := s.observers()
	rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	var addrs []ma.Multiaddr
	for _, id := range ids {
		if id != r.from && len(addrs) < maxIntroduced {
			addrs = append(addrs, s.confirmedAddrs(id)...)
		}
	}
	writer := msgio.NewVarintWriter(r)
	for _, addr := range addrs[:min(len(addrs), maxIntroduced)] {
		if err := writer.WriteMsg(addr.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

func (s *Stage) confirmedAddrs(id peer.ID) []ma.Multiaddr {
	conns := s.host.Network().ConnsToPeer(id)
	if len(conns) == 0 {
		return nil
	}
	seen, err := manet.ToIP(conns[0].RemoteMultiaddr())
	if err != nil {
		return nil
	}
	info := peer.AddrInfo{ID: id}
	for _, addr := range s.host.Peerstore().Addrs(id) {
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
