package link

import (
	"sync"
	"sync/atomic"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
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
	ready   wait.Signal
	backlog atomic.Int64 // queued or being written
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
}

func (s *sendQueue) push(f wire.Frame) bool {
	sender := noSender
	if f.Bundle != nil {
		sender = min(max(f.Bundle.Sender, noSender), mbrb.MaxMembers)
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
	// An answer may fill the queue, and its end must still follow. The replica
	// gives no further answer until there is room.
	if q.bytes >= queueBytes && (f.Fetched == nil || q.bytes >= 2*queueBytes) {
		return false
	}
	if len(q.frames) == 0 {
		s.turns = append(s.turns, q)
	}
	q.frames, q.bytes = append(q.frames, f), q.bytes+inbox.Weight(f)
	s.backlog.Add(int64(inbox.Weight(f)))
	s.ready.Raise()
	return true
}

// pop appends frames, one from each queue in turn, until they reach limit
// bytes. They stay in the backlog until done.
func (s *sendQueue) pop(frames []wire.Frame, limit int) []wire.Frame {
	s.mu.Lock()
	defer s.mu.Unlock()
	for size := 0; size < limit && len(s.turns) > 0; {
		q := s.turns[0]
		f := q.frames[0]
		frames, size, q.bytes = append(frames, f), size+f.Size(), q.bytes-inbox.Weight(f)
		q.frames[0] = wire.Frame{}
		s.turns = s.turns[:copy(s.turns, s.turns[1:])]
		if len(q.frames) == 1 {
			q.frames = q.frames[:0] // reuses the memory, since one frame is the usual case
		} else {
			q.frames, s.turns = q.frames[1:], append(s.turns, q)
		}
	}
	return frames
}

func (s *sendQueue) done(frames []wire.Frame) {
	for _, f := range frames {
		s.backlog.Add(-int64(inbox.Weight(f)))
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
	s.mu.Unlock()
	for _, q := range turns {
		lose(q.frames...)
		s.done(q.frames)
	}
}
