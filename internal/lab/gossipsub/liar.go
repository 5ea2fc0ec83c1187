package gossipsub

import (
	"context"
	"encoding/binary"
	"io"
	"sync"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
)

// Liar writes gossipsub's RPCs itself, so it can send each peer a different
// message under one sequence number. It forwards nothing, and keeps at most one
// stream to each peer.
type Liar struct {
	host    host.Host
	mutex   sync.Mutex
	streams map[peer.ID]network.Stream
}

// NewLiar answers gossipsub on h.
func NewLiar(h host.Host) *Liar {
	h.SetStreamHandler(pubsub.GossipSubID_v11, func(stream network.Stream) {
		_, _ = io.Copy(io.Discard, stream)
		_ = stream.Reset()
	})
	return &Liar{host: h, streams: map[peer.ID]network.Stream{}}
}

// Sign returns a validly signed message. The host's ID must embed its key.
func (l *Liar) Sign(seqno uint64, data []byte) (*pb.Message, error) {
	message := &pb.Message{
		From:  []byte(l.host.ID()),
		Data:  data,
		Seqno: binary.BigEndian.AppendUint64(nil, seqno),
		Topic: proto.String(Topic),
	}
	unsigned, err := proto.Marshal(message)
	if err != nil {
		return nil, err
	}
	message.Signature, err = l.host.Peerstore().PrivKey(l.host.ID()).Sign(append([]byte(pubsub.SignPrefix), unsigned...))
	return message, err
}

// Send sends one peer a message.
func (l *Liar) Send(ctx context.Context, to peer.ID, message *pb.Message) (err error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	stream := l.streams[to]
	if stream == nil || stream.Conn().IsClosed() {
		if stream, err = l.host.NewStream(network.WithNoDial(ctx, "the caller dials"), to, pubsub.GossipSubID_v11); err != nil {
			return err
		}
		l.streams[to] = stream
	}
	deadline, _ := ctx.Deadline()
	_ = stream.SetWriteDeadline(deadline)
	if _, err = protodelim.MarshalTo(stream, &pb.RPC{Publish: []*pb.Message{message}}); err != nil {
		delete(l.streams, to)
		_ = stream.Reset()
	}
	return err
}
