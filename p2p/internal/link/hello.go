package link

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

var errMismatch = errors.New("the peer runs another swarm, roster or version")

// open opens a stream on an existing connection, and exchanges hellos.
func (s *Set) open(id peer.ID, proto protocol.ID) (network.Stream, *wire.Hello, error) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(s.ctx, "discovery dials"), s.slowed(helloTimeout))
	defer cancel()
	stream, err := s.config.Host.NewStream(ctx, id, proto)
	if err != nil {
		s.checkProtocols(id)
		return nil, nil, err
	}
	defer context.AfterFunc(s.ctx, func() { _ = stream.Reset() })()
	_ = stream.SetDeadline(time.Now().Add(s.slowed(helloTimeout)))
	var hello *wire.Hello
	if err = s.sayHello(stream); err == nil {
		hello, err = s.readHello(id, bufio.NewReaderSize(stream, helloBuffer))
	}
	if err != nil {
		if os.IsTimeout(err) {
			s.closeLater(stream.Conn())
		}
		_ = stream.Reset()
		return nil, nil, err
	}
	_ = stream.SetDeadline(time.Time{})
	return stream, hello, nil
}

func (s *Set) handle(stream network.Stream) {
	if !s.spawn(func() { s.accept(stream) }) {
		_ = stream.Reset()
	}
}

// accept answers anyone's hello, so that both sides can name a mismatch, but
// reads on only from a member.
func (s *Set) accept(stream network.Stream) {
	defer context.AfterFunc(s.ctx, func() { _ = stream.Reset() })()
	id := stream.Conn().RemotePeer()
	l := s.linkTo(id)
	source, size := &countingReader{Reader: stream}, helloBuffer
	if l != nil {
		source.liveness, size = &l.liveness, readBuffer
	}
	reader := bufio.NewReaderSize(source, size)
	_ = stream.SetDeadline(time.Now().Add(s.slowed(helloTimeout)))
	hello, err := s.readHello(id, reader)
	if err != nil && !errors.Is(err, errMismatch) || s.sayHello(stream) != nil {
		_ = stream.Reset()
		return
	}
	if err != nil || l == nil {
		_ = stream.Close()
		return
	}
	_ = stream.SetDeadline(time.Time{})
	l.retry.Raise()
	l.read(stream, reader, hello)
}

func (s *Set) pushesPieces(theirs *wire.Hello) bool { return s.hello.Pieces && theirs.Pieces }

func (s *Set) sayHello(stream network.Stream) error {
	_, err := stream.Write(wire.Append(nil, wire.Frame{Hello: &s.hello}))
	return err
}

func (s *Set) readHello(id peer.ID, reader *bufio.Reader) (*wire.Hello, error) {
	f, err := wire.Read(reader, wire.MaxHello)
	if err == nil && f.Hello == nil {
		err = fmt.Errorf("%w: the first frame is no hello", wire.ErrMalformed)
	}
	switch {
	case err != nil:
		s.countBad(id, err)
		return nil, err
	case f.Hello.Version != s.hello.Version:
		s.report(id, fmt.Sprintf("speaks protocol version %d, and this node version %d", f.Hello.Version, s.hello.Version))
	case swarmOf(f.Hello) != swarmOf(&s.hello):
		s.report(id, fmt.Sprintf("has another swarm file: its swarm ID is %s, and this node's is %s", swarmOf(f.Hello), swarmOf(&s.hello)))
	case f.Hello.Swarm != s.hello.Swarm:
		s.report(id, "") // one of the two is about to learn of a newer roster
	default:
		s.report(id, "")
		return f.Hello, nil
	}
	return nil, errMismatch
}

func swarmOf(h *wire.Hello) roster.ID { return cmp.Or(h.First, h.Swarm) }

// checkProtocols names a peer whose BUNDLE protocol is not this node's.
func (s *Set) checkProtocols(id peer.ID) {
	protocols, _ := s.config.Host.Peerstore().GetProtocols(id)
	var other protocol.ID
	for _, proto := range protocols {
		if proto == BundleProtocol {
			return
		} else if strings.HasPrefix(string(proto), "/mbrb/bundle/") {
			other = proto
		}
	}
	if other != "" {
		s.report(id, fmt.Sprintf("runs another version: it speaks %.64q, and this node %q", other, BundleProtocol))
	}
}
