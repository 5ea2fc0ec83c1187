package link

import (
	"bufio"
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// read takes frames from one of the peer's streams until it ends.
func (l *link) read(stream network.Stream, reader *bufio.Reader, hello *wire.Hello) {
	place := &l.in
	if stream.Protocol() == CatchUpProtocol {
		place = &l.bulkIn
	}
	windowed := place == &l.bulkIn && l.set.pushesPieces(hello)
	l.attach(place, stream, hello)
	defer l.detach(place, stream)
	for l.awaitRoom(place, stream) {
		if _, err := reader.Peek(1); err != nil {
			return
		}
		l.inFrame.Add(1)
		f, err := wire.Read(reader, wire.MaxFrame)
		l.liveness.frames.Add(1)
		if err == nil && windowed && f.Ping != 0 {
			_, err = stream.Write(wire.Append(nil, wire.Frame{Pong: f.Ping}))
		} else if err == nil {
			l.receive(f)
		}
		l.inFrame.Add(-1)
		l.set.countBad(l.id, err)
		if err != nil && !errors.Is(err, wire.ErrMalformed) {
			return
		}
	}
}

// awaitRoom also gives up on a stream that was replaced, or a peer could pile
// up waiting readers.
func (l *link) awaitRoom(place *network.Stream, stream network.Stream) bool {
	for l.inbox.Full() {
		if !l.inbox.AwaitRoom(l.set.ctx) {
			return false
		}
		l.mu.Lock()
		replaced := *place != stream
		l.mu.Unlock()
		if replaced {
			return false
		}
	}
	return true
}

func (l *link) receive(f wire.Frame) {
	s := l.set
	if passes := s.config.Hooks.Inbound; passes != nil && !passes(l.member, f) {
		return
	}
	s.framesReceived.Add(1)
	s.bytesReceived.Add(uint64(f.Size()))
	l.liveness.heard.Store(true)
	l.heardAt.Store(time.Now().UnixNano())
	if f.Ping != 0 {
		l.live.push(wire.Frame{Pong: f.Ping})
	}
	if f.Pong != 0 {
		l.notePong(f.Pong)
	}
	if pingOnly := f.Bundle == nil && f.Haves == nil && f.Progress == nil && f.Fetch == nil && f.Fetched == nil &&
		!f.Recall && !f.Recalled && f.Ping|f.Pong != 0; !pingOnly {
		l.inbox.Push(f)
	}
}

func (s *Set) countBad(from peer.ID, err error) {
	if errors.Is(err, wire.ErrMalformed) || errors.Is(err, wire.ErrOversized) {
		s.malformed.Add(1)
		log.Debugw("dropped a frame", "peer", from, "error", err)
	}
}

// countingReader lets the liveness check see that a long frame is still coming.
type countingReader struct {
	io.Reader
	liveness *liveness
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.liveness.bytes.Add(uint64(n))
	return n, err
}
