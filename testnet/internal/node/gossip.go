package node

import (
	"context"
	"encoding/binary"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/harness"
)

const (
	// seqSize is the length of the sender's seq, which comes before each payload
	// so that gossipsub's messages have slots that the checker can compare.
	seqSize = 8
	// redialInterval is no longer than an MBRB node's, so that gossipsub loses
	// nothing to libp2p's dial backoff.
	redialInterval = 500 * time.Millisecond
	// subscribeTimeout is how long a new connection has at first to bring its peer's subscription.
	subscribeTimeout = 5 * time.Second
	// liarTimeout keeps a paused peer from blocking a Byzantine member's sends.
	liarTimeout = time.Second
	// headerTimeout frees the connection of a client that sends no request.
	headerTimeout = time.Minute
)

// gossip is a member that runs gossipsub. Each seq is in the journal before its
// message is sent, so a restart never reuses one.
type gossip struct {
	*links
	record eventWriter
	topic  *gossipsub.Node // nil if it is Byzantine
	liar   *gossipsub.Liar // nil if it is correct

	broadcasting sync.Mutex
	seq          uint64
}

func runGossip(ctx context.Context, l *links) error {
	unlock, err := l.home.Lock()
	if err != nil {
		return err
	}
	defer unlock()
	g := &gossip{links: l}
	var restarted bool
	if g.record, restarted, err = g.openJournal(func(e checker.Event) {
		if e.Kind == checker.Broadcast {
			g.seq = e.Seq
		}
	}); err != nil {
		return err
	}
	if restarted {
		_ = g.record(checker.Event{Kind: checker.Restart, Member: g.self})
	}
	h, err := newGossipHost(l)
	if err != nil {
		return err
	}
	defer h.Close()
	if g.strategy() != "" {
		g.liar = gossipsub.NewLiar(h)
	} else {
		if g.topic, err = gossipsub.Join(ctx, h, append(g.state.Mesh.Options(), pubsub.WithAppSpecificRpcInspector(g.filter))...); err != nil {
			return err
		}
		go g.deliver(ctx)
	}
	for m, member := range g.swarm.Members() {
		if member.ID != h.ID() {
			go keepConnected(ctx, h, peer.AddrInfo{ID: member.ID, Addrs: member.Addrs}, func() bool { return slices.Contains(g.Peers(), mbrb.Member(m)) })
		}
	}

	listener, err := g.home.Listen()
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	harness.Route(mux, g)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: headerTimeout}
	defer server.Close()
	go func() { g.fail(server.Serve(listener)) }()
	<-ctx.Done()
	return nil
}

// filter applies the faults to an RPC as it arrives, which is the only place
// that the library offers, and so also records it for its sender. Subscriptions
// always pass: they are sent once, so a lost one would never be repaired.
func (g *gossip) filter(id peer.ID, rpc *pubsub.RPC) error {
	from, member := g.swarm.Index(id)
	if !member {
		return errors.New("not a member")
	}
	_ = g.record(checker.Event{Kind: checker.Send, Member: from, Peers: []mbrb.Member{g.self}, Bytes: proto.Size(&rpc.RPC)})
	active := g.faults.Load()
	if active.Blocked(from, g.self) {
		rpc.Publish, rpc.Control = nil, nil
	}
	// To the adversary, each member's forwarding of a message is one broadcast.
	rpc.Publish = slices.DeleteFunc(rpc.Publish, func(message *pb.Message) bool {
		slot, ok := g.slotOf(message)
		return !ok || !active.adversaryAllows(adversary.Broadcast{From: from, Slot: slot, Line: mbrb.LineVote}, g.self)
	})
	return nil
}

func (g *gossip) slotOf(message *pb.Message) (mbrb.Slot, bool) {
	sender, member := g.swarm.Index(peer.ID(message.From))
	if !member || len(message.Data) < seqSize {
		return mbrb.Slot{}, false
	}
	return mbrb.Slot{Sender: sender, Seq: binary.BigEndian.Uint64(message.Data)}, true
}

func (g *gossip) deliver(ctx context.Context) {
	for {
		message, err := g.topic.Next(ctx)
		if err != nil {
			g.fail(err)
			return
		}
		if slot, ok := g.slotOf(message.Message); ok {
			_ = g.record(checker.Event{Kind: checker.Deliver, Member: g.self, Sender: slot.Sender, Seq: slot.Seq,
				Digest: checker.DigestOf(message.Data[seqSize:]), Via: checker.Live})
		}
	}
}

// Peers implements harness.Node. A liar never subscribes.
func (g *gossip) Peers() []mbrb.Member {
	var subscribed []peer.ID
	if g.topic != nil {
		subscribed = g.topic.ListPeers()
	}
	var peers []mbrb.Member
	for m, member := range g.swarm.Members() {
		lying := g.liar != nil || g.state.Nodes[m].Byzantine != ""
		if slices.Contains(subscribed, member.ID) || lying && g.host.Network().Connectedness(member.ID) == network.Connected {
			peers = append(peers, mbrb.Member(m))
		}
	}
	return peers
}

// Broadcast implements harness.Node.
func (g *gossip) Broadcast(ctx context.Context, message []byte) error {
	g.broadcasting.Lock()
	defer g.broadcasting.Unlock()
	g.seq++
	_ = g.record(checker.Event{Kind: checker.Broadcast, Member: g.self, Seq: g.seq, Digest: checker.DigestOf(message), Bytes: len(message)})
	data := append(binary.BigEndian.AppendUint64(nil, g.seq), message...)
	// The broadcast is recorded, so it must be sent even if the client has gone.
	ctx = context.WithoutCancel(ctx)
	if g.liar == nil {
		return g.topic.Publish(ctx, data)
	}
	g.lie(ctx, data)
	return nil
}

func (g *gossip) lie(ctx context.Context, data []byte) {
	// Peers keep the version that they see first, and forward it at once. So both are
	// signed before either leaves, and they take turns.
	var versions []*pb.Message
	for i := range 2 {
		version, err := g.liar.Sign(g.seq, byzantine.Version(data, i))
		if err != nil {
			g.fail(err)
			return
		}
		versions = append(versions, version)
	}
	ctx, cancel := context.WithTimeout(ctx, liarTimeout)
	defer cancel()
	for i, m := range g.strategy().Targets(g.correct()) {
		if err := g.liar.Send(ctx, g.swarm.Member(m).ID, versions[i%2]); err != nil {
			log.Debugw("a lie did not get through", "to", m, "error", err)
		}
	}
}
