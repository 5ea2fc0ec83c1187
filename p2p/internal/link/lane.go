package link

import (
	"sync"
	"sync/atomic"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// A queue takes frames while it holds less than queueBytes, where a frame
	// counts frameOverhead more than its size.
	queueBytes    = 16 << 20
	frameOverhead = 512

	// control is the queue of the frames that concern no sender.
	control mbrb.Member = -1
)

// lane holds the frames for one stream: a bounded queue for each sender, served
// in turn, so that one member cannot crowd out another.
type lane struct {
	ready   wait.Signal
	backlog atomic.Int64 // queued or being written
	// writing counts the watch's ticks since a write began, from 1.
	writing atomic.Int32

	mu     sync.Mutex
	open   bool
	queues map[mbrb.Member]*queue
	turns  []*queue // those that hold frames
}

type queue struct {
	frames []wire.Frame
	bytes  int
}

func weight(f wire.Frame) int { return f.Size() + frameOverhead }

func (l *lane) push(f wire.Frame) bool {
	sender := control
	if f.Bundle != nil {
		sender = min(max(f.Bundle.Sender, control), mbrb.MaxMembers)
	} else if f.Fetched != nil {
		sender = f.Fetched.Sender // it must stay behind its answer
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.open {
		return false
	}
	q := l.queues[sender]
	if q == nil {
		q = new(queue)
		l.queues[sender] = q
	}
	// An answer may fill the queue, and its end must still follow. The replica
	// gives no further answer until there is room.
	if q.bytes >= queueBytes && (f.Fetched == nil || q.bytes >= 2*queueBytes) {
		return false
	}
	if len(q.frames) == 0 {
		l.turns = append(l.turns, q)
	}
	q.frames, q.bytes = append(q.frames, f), q.bytes+weight(f)
	l.backlog.Add(int64(weight(f)))
	l.ready.Raise()
	return true
}

// pop appends frames, one from each queue in turn, until they reach limit
// bytes. They stay in the backlog until done.
func (l *lane) pop(frames []wire.Frame, limit int) []wire.Frame {
	l.mu.Lock()
	defer l.mu.Unlock()
	for size := 0; size < limit && len(l.turns) > 0; {
		q := l.turns[0]
		f := q.frames[0]
		frames, size, q.bytes = append(frames, f), size+f.Size(), q.bytes-weight(f)
		q.frames[0] = wire.Frame{}
		l.turns = l.turns[:copy(l.turns, l.turns[1:])]
		if len(q.frames) == 1 {
			q.frames = q.frames[:0] // the usual case keeps its memory
		} else {
			q.frames, l.turns = q.frames[1:], append(l.turns, q)
		}
	}
	return frames
}

func (l *lane) done(frames []wire.Frame) {
	for _, f := range frames {
		l.backlog.Add(-int64(weight(f)))
	}
	clear(frames)
}

func (l *lane) admit() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.open {
		l.open, l.queues = true, map[mbrb.Member]*queue{}
	}
}

// shut refuses frames from now on, and gives those that wait to lose.
func (l *lane) shut(lose func(...wire.Frame)) {
	l.mu.Lock()
	turns := l.turns
	l.open, l.queues, l.turns = false, nil, nil
	l.mu.Unlock()
	for _, q := range turns {
		lose(q.frames...)
		l.done(q.frames)
	}
}
