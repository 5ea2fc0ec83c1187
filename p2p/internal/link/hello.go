package link

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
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
		if hello, err = readHello(bufio.NewReaderSize(stream, helloBuffer)); err != nil {
			s.countBad(id, err)
		} else {
			err = s.compare(id, hello)
		}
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

func (s *Set) pushesPieces(theirs *wire.Hello) bool { return s.hello.Pieces && theirs.Pieces }

func (s *Set) sayHello(stream network.Stream) error {
	_, err := stream.Write(wire.Append(nil, wire.Frame{Hello: &s.hello}))
	return err
}

func readHello(reader *bufio.Reader) (*wire.Hello, error) {
	f, err := wire.Read(reader, wire.MaxHello)
	if err != nil {
		return nil, err
	} else if f.Hello == nil {
		return nil, fmt.Errorf("%w: the first frame is no hello", wire.ErrMalformed)
	}
	return f.Hello, nil
}

// compare returns errMismatch or nil, and notes the peer's problem.
func (s *Set) compare(id peer.ID, theirs *wire.Hello) error {
	switch swarm := swarmOf(theirs); {
	case theirs.Version != s.hello.Version:
		s.report(id, fmt.Sprintf("speaks protocol version %d, and this node version %d", theirs.Version, s.hello.Version))
	case swarm != s.swarm && (s.isRunBy(id) || s.first(swarm) != nil):
		// The peer's host has several swarms, and one of the two hosts has closed one.
	case swarm != s.swarm:
		s.report(id, fmt.Sprintf("has another swarm file: its swarm ID is %s, and this node's is %s", swarm, s.swarm))
	case theirs.Swarm != s.hello.Swarm:
		s.report(id, "") // one of the two is about to learn of a newer roster
	default:
		s.report(id, "")
		return nil
	}
	return errMismatch
}

// isRunBy reports whether a peer lists protocols of this swarm's.
func (s *Set) isRunBy(id peer.ID) bool {
	protocols, _ := s.config.Host.Peerstore().GetProtocols(id)
	prefix := discovery.Name(identity.SwarmID(s.swarm), "/")
	return slices.ContainsFunc(protocols, func(p protocol.ID) bool { return strings.HasPrefix(string(p), prefix) })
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
