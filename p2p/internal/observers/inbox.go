package observers

import (
	"context"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// inbox holds what one source has sent until the node's loop takes it.
type inbox struct {
	wake wait.Signal
	room wait.Signal

	mutex   sync.Mutex
	frames  []wire.Frame
	bytes   int
	renewed bool // the handle has passed to a new peer
}

// push waits for room, or for ctx to end.
func (in *inbox) push(ctx context.Context, f wire.Frame) {
	for !in.offer(f) {
		select {
		case <-in.room:
		case <-ctx.Done():
			return
		}
	}
	in.wake.Raise()
}

func (in *inbox) offer(f wire.Frame) bool {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	if len(in.frames) >= inboxFrames || in.bytes >= inboxBytes {
		return false
	}
	in.frames, in.bytes = append(in.frames, f), in.bytes+f.Size()
	return true
}

func (in *inbox) renew() {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	in.frames, in.bytes, in.renewed = nil, 0, true
}

func (in *inbox) drain(from engine.Handle, machine replica.Machine) {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	if in.renewed {
		in.renewed = false
		machine.Connected(from)
	}
	for len(in.frames) > 0 && machine.Room(from) {
		machine.Receive(from, in.frames[0])
		in.bytes -= in.frames[0].Size()
		in.frames[0], in.frames = wire.Frame{}, in.frames[1:]
		in.room.Raise()
	}
}

// Drain hands the machine the frames that it has room for.
func (f *Follower) Drain(machine replica.Machine) {
	for h, in := range f.inboxes {
		in.drain(engine.Handle(h), machine)
	}
}
