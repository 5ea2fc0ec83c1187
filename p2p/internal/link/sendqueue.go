package link

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/inbox"
)

// noSender is the key for the frames that concern no sender.
const noSender mbrb.Member = -1

// sendQueue holds the frames for one stream: a bounded queue for each sender,
// served in turn, so that one member cannot crowd out another. Frames about one
// sender keep their order.
type sendQueue struct {
	ready wait.Signal
	// These count what is queued or being written: relayed the shards of other senders, and
	// backlog the rest.
	backlog, relayed atomic.Int64
	// pushed is the part of the queue that has the member self's values on the fast path.
	pushed atomic.Int64
	self   mbrb.Member
	// writing counts the liveness ticks since a write began, from 1.
	writing atomic.Int32

	mu     sync.Mutex
	isOpen bool
	queues map[mbrb.Member]*senderQueue
	turns  []*senderQueue // those that hold frames
}

type senderQueue struct {
	frames []wire.Frame
	bytes  int
	// ahead is how much it has sent beyond its turns, while others waited.
	ahead int
}

func (s *sendQueue) push(f wire.Frame) bool {
	sender := noSender
	if f.Bundle != nil {
		sender = min(max(f.Bundle.Sender, noSender), roster.MaxSeats)
	} else if f.Fetched != nil {
		sender = f.Fetched.Sender // it must stay behind its answer
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.isOpen {
		return false
	}
	q := s.queues[sender]
	if q == nil {
		q = new(senderQueue)
		s.queues[sender] = q
	}
	// An answer or one of the paper's BUNDLEs may fill the queue, and its rest must still
	// follow. The replica is slow to send another until there is room.
	follows := f.Fetched != nil || f.Line != 0 && f.Piece != nil && f.Piece.Offset > 0
	if q.bytes >= queueBytes && (!follows || q.bytes >= 2*queueBytes) {
		return false
	}
	if len(q.frames) == 0 {
		s.turns = append(s.turns, q)
	}
	q.frames, q.bytes = append(q.frames, f), q.bytes+inbox.Weight(f)
	s.countWaiting(f, 1)
	s.countPushed(f, 1)
	s.ready.Raise()
	return true
}

// pop appends frames, one from each queue in turn, until they reach limit bytes. A frame
// of over turnBytes costs its queue later turns. They stay in the backlog until done.
func (s *sendQueue) pop(frames []wire.Frame, limit int) []wire.Frame {
	s.mu.Lock()
	defer s.mu.Unlock()
	for size := 0; size < limit && len(s.turns) > 0; {
		q := s.turns[0]
		s.turns = s.turns[:copy(s.turns, s.turns[1:])]
		if q.ahead >= turnBytes {
			q.ahead, s.turns = q.ahead-turnBytes, append(s.turns, q)
			continue
		}
		f := q.frames[0]
		if len(s.turns) > 0 {
			q.ahead += max(f.Size()-turnBytes, 0)
		}
		frames, size, q.bytes = append(frames, f), size+f.Size(), q.bytes-inbox.Weight(f)
		s.countPushed(f, -1)
		q.frames[0] = wire.Frame{}
		if len(q.frames) == 1 {
			q.frames = q.frames[:0] // reuses the memory, since one frame is the usual case
		} else {
			q.frames, s.turns = q.frames[1:], append(s.turns, q)
		}
	}
	return frames
}

func (s *sendQueue) countWaiting(f wire.Frame, sign int) {
	counter := &s.backlog
	if f.Relayed() {
		counter = &s.relayed
	}
	counter.Add(int64(sign * inbox.Weight(f)))
}

func (s *sendQueue) countPushed(f wire.Frame, sign int) {
	if f.PushedBy(s.self) {
		s.pushed.Add(int64(sign * f.Size()))
	}
}

func (s *sendQueue) cancel(c engine.Cancel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	q := s.queues[c.Sender]
	if q == nil || len(q.frames) == 0 {
		return
	}
	q.frames = slices.DeleteFunc(q.frames, func(f wire.Frame) bool {
		covered := c.Covers(f)
		if covered {
			q.bytes -= inbox.Weight(f)
			s.countWaiting(f, -1)
			s.countPushed(f, -1)
		}
		return covered
	})
	if len(q.frames) == 0 {
		s.turns = slices.DeleteFunc(s.turns, func(other *senderQueue) bool { return other == q })
	}
}

func (s *sendQueue) done(frames []wire.Frame) {
	for _, f := range frames {
		s.countWaiting(f, -1)
	}
	clear(frames)
}

func (s *sendQueue) open() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.isOpen {
		s.isOpen, s.queues = true, map[mbrb.Member]*senderQueue{}
	}
}

// close refuses frames from now on, and calls lose with those that still wait.
func (s *sendQueue) close(lose func(...wire.Frame)) {
	s.mu.Lock()
	turns := s.turns
	s.isOpen, s.queues, s.turns = false, nil, nil
	s.pushed.Store(0)
	s.mu.Unlock()
	for _, q := range turns {
		lose(q.frames...)
		s.done(q.frames)
	}
}
