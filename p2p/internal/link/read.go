package link

import (
	"bufio"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// read takes frames from one of the peer's streams until it ends.
func (l *link) read(stream network.Stream, reader *bufio.Reader, hello *wire.Hello) {
	place, inFrame := &l.in, &l.inFrame
	if stream.Protocol() == CatchUpProtocol {
		place, inFrame = &l.bulkIn, new(atomic.Bool)
	}
	l.attach(place, stream, hello)
	defer l.detach(place, stream)
	for l.awaitRoom(place, stream) {
		if _, err := reader.Peek(1); err != nil {
			return
		}
		inFrame.Store(true)
		f, err := wire.Read(reader, wire.MaxFrame)
		l.liveness.frames.Add(1)
		if err == nil {
			l.receive(f)
		}
		inFrame.Store(false)
		l.set.countBad(l.id, err)
		if err != nil && !errors.Is(err, wire.ErrMalformed) {
			return
		}
	}
}

// awaitRoom also gives up on a stream that was replaced, or a peer could pile
// up waiting readers.
func (l *link) awaitRoom(place *network.Stream, stream network.Stream) bool {
	for l.inbox.waiting.Load() >= inboxBytes {
		select {
		case <-l.inbox.room:
		case <-time.After(engine.TickInterval): // the other stream may have taken the signal
		case <-l.set.ctx.Done():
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
	if pingOnly := f.Bundle == nil && f.Haves == nil && f.Fetch == nil && f.Fetched == nil &&
		!f.Recall && !f.Recalled && f.Ping|f.Pong != 0; !pingOnly {
		l.inbox.push(f)
		s.config.Wake.Raise()
	}
}

func (s *Set) countBad(from peer.ID, err error) {
	if errors.Is(err, wire.ErrMalformed) || errors.Is(err, wire.ErrOversized) {
		s.malformed.Add(1)
		log.Debugw("dropped a frame", "peer", from, "error", err)
	}
}

// inbox holds frames that were read, for the event loop.
type inbox struct {
	room    wait.Signal
	waiting atomic.Int64

	mu     sync.Mutex
	frames []wire.Frame

	taken []wire.Frame // used only by the event loop, which has read up to next
	next  int
}

func (in *inbox) push(f wire.Frame) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.frames = append(in.frames, f)
	in.waiting.Add(int64(weight(f)))
}

func (in *inbox) drain(from engine.Handle, m replica.Machine) (more bool) {
	if in.waiting.Load() == 0 {
		return false
	}
	if in.next == len(in.taken) {
		in.mu.Lock()
		in.taken, in.frames, in.next = in.frames, in.taken[:0], 0
		in.mu.Unlock()
	}
	took := 0
	for ; in.next < len(in.taken) && m.Room(from); in.next++ {
		took += weight(in.taken[in.next])
		m.Receive(from, in.taken[in.next])
		in.taken[in.next] = wire.Frame{}
	}
	if took == 0 {
		return false
	}
	left := in.waiting.Add(-int64(took))
	in.room.Raise()
	return left > 0
}

// countingReader lets the liveness check see that a long frame is still coming.
type countingReader struct {
	io.Reader
	liveness *liveness
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if r.liveness != nil {
		r.liveness.bytes.Add(uint64(n))
	}
	return n, err
}
