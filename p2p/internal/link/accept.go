package link

import (
	"bufio"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/perhost"
)

// The two protocols have no swarm in their names. So a host has one handler, which hands each
// stream to the swarm that its hello names.
var handlers = perhost.Service[*lasting]{Start: func(h host.Host, swarms *perhost.Users[*lasting]) (func() error, error) {
	ctx, cancel := context.WithCancel(context.Background())
	handle := func(stream network.Stream) { route(ctx, stream, swarms) }
	h.SetStreamHandler(BundleProtocol, handle)
	h.SetStreamHandler(CatchUpProtocol, handle)
	return func() error {
		h.RemoveStreamHandler(BundleProtocol)
		h.RemoveStreamHandler(CatchUpProtocol)
		cancel()
		return nil
	}, nil
}}

func route(ctx context.Context, stream network.Stream, swarms *perhost.Users[*lasting]) {
	id, reader := stream.Conn().RemotePeer(), bufio.NewReaderSize(stream, helloBuffer)
	keep := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	defer keep()
	if s := choose(swarms.All(), id, nil); s != nil {
		_ = stream.SetDeadline(time.Now().Add(s.slowed(helloTimeout)))
		hello, err := readHello(reader)
		if s = choose(swarms.All(), id, hello); s != nil && err != nil {
			s.countBad(id, err)
		} else if s != nil && s.spawn(func() { s.accept(stream, reader, hello) }) {
			return
		}
	}
	_ = stream.Reset()
}

// choose returns the links of a hello's swarm. Failing that, those that miss the peer as a member can
// best name what is wrong with it.
func choose(swarms []*lasting, id peer.ID, hello *wire.Hello) *Set {
	var sets []*Set
	for _, swarm := range swarms {
		if s := swarm.current.Load(); s != nil {
			sets = append(sets, s)
		}
	}
	for _, fits := range []func(*Set) bool{
		func(s *Set) bool { return hello != nil && swarmOf(hello) == s.swarm },
		func(s *Set) bool { return s.isMember(id) && !s.isRunBy(id) },
		func(s *Set) bool { return s.isMember(id) },
		func(*Set) bool { return true },
	} {
		if i := slices.IndexFunc(sets, fits); i >= 0 {
			return sets[i]
		}
	}
	return nil
}

// accept answers anyone's hello, so that both sides can name a mismatch, but
// reads on only from a member.
func (s *Set) accept(stream network.Stream, rest *bufio.Reader, hello *wire.Hello) {
	defer context.AfterFunc(s.ctx, func() { _ = stream.Reset() })()
	id := stream.Conn().RemotePeer()
	l, err := s.linkTo(id), s.compare(id, hello)
	if s.sayHello(stream) != nil {
		_ = stream.Reset()
		return
	}
	if errors.Is(err, errMismatch) || l == nil {
		_ = stream.Close()
		return
	}
	_ = stream.SetDeadline(time.Time{})
	l.liveness.heard.Store(true)
	l.retry.Raise()
	l.read(stream, bufio.NewReaderSize(&countingReader{Reader: rest, liveness: &l.liveness}, readBuffer), hello)
}
