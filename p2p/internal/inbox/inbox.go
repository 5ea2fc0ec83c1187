// Package inbox passes the frames that goroutines have read from one peer to the
// event loop, in order. A full inbox stops the reading, which pushes back on that
// peer alone.
package inbox

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

const (
	// An inbox is full at maxWeight. A frame weighs frameOverhead more than its
	// size, so that small ones are bounded too.
	maxWeight     = 512 << 10
	frameOverhead = 512
)

// Weight is what a frame counts for in a bounded queue.
func Weight(f wire.Frame) int { return f.Size() + frameOverhead }

// Inbox holds at most maxWeight, and one more frame for each goroutine that calls
// AwaitRoom before it pushes.
type Inbox struct {
	wake, room wait.Signal
	weight     atomic.Int64
	connected  atomic.Bool

	mutex  sync.Mutex
	frames []wire.Frame

	taken []wire.Frame // used only by the event loop, which has read up to next
	next  int
}

// New returns an inbox that raises wake whenever Drain has something.
func New(wake wait.Signal) *Inbox { return &Inbox{wake: wake, room: wait.NewSignal()} }

// Empty reports whether the event loop has taken every frame.
func (in *Inbox) Empty() bool { return in.weight.Load() == 0 }

// Full reports whether the peer should not be read.
func (in *Inbox) Full() bool { return in.weight.Load() >= maxWeight }

// AwaitRoom waits for up to a tick, since another reader may take the signal, and
// reports whether ctx still runs. Call it for as long as the inbox is Full.
func (in *Inbox) AwaitRoom(ctx context.Context) bool {
	return wait.SleepUnless(ctx, engine.TickInterval, in.room)
}

// Push adds a frame.
func (in *Inbox) Push(f wire.Frame) {
	in.mutex.Lock()
	in.frames = append(in.frames, f)
	in.weight.Add(int64(Weight(f)))
	in.mutex.Unlock()
	in.wake.Raise()
}

// NoteConnected makes the next Drain tell the machine that the link has come up.
func (in *Inbox) NoteConnected() {
	in.connected.Store(true)
	in.wake.Raise()
}

// Drain hands the machine the frames that it has room for. If it took any and
// more are waiting, it raises wake for another round.
func (in *Inbox) Drain(from engine.Handle, m replica.Machine) {
	// Frames are looked for first, so that none that came after NoteConnected is
	// handed over before it.
	if in.next == len(in.taken) && !in.Empty() {
		in.mutex.Lock()
		in.taken, in.frames, in.next = in.frames, in.taken[:0], 0
		in.mutex.Unlock()
	}
	if in.connected.Load() && in.connected.Swap(false) {
		m.Connected(from)
	}
	took := 0
	for ; in.next < len(in.taken) && m.Room(from); in.next++ {
		took += Weight(in.taken[in.next])
		m.Receive(from, in.taken[in.next])
		in.taken[in.next] = wire.Frame{}
	}
	if took > 0 {
		if in.weight.Add(-int64(took)) > 0 {
			in.wake.Raise()
		}
		in.room.Raise()
	}
}
