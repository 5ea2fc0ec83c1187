package inbox

import (
	"fmt"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// machine takes so many frames, and writes down its calls.
type machine struct {
	replica.Machine
	room  int
	calls []string
}

func (m *machine) Connected(engine.Handle) { m.calls = append(m.calls, "connected") }
func (m *machine) Room(engine.Handle) bool { return m.room > 0 }

func (m *machine) Receive(_ engine.Handle, f wire.Frame) {
	m.room, m.calls = m.room-1, append(m.calls, fmt.Sprint(f.Ping))
}

func TestFramesKeepTheirOrderAcrossRounds(t *testing.T) {
	wake := wait.NewSignal()
	in, m := New(wake), &machine{room: 1}
	in.NoteConnected()
	in.Push(wire.Frame{Ping: 1})
	in.Push(wire.Frame{Ping: 2})
	<-wake
	in.Drain(0, m)
	in.Push(wire.Frame{Ping: 3})
	for m.room = 10; len(wake) > 0; {
		<-wake
		in.Drain(0, m)
	}
	if got := fmt.Sprint(m.calls); got != "[connected 1 2 3]" || !in.Empty() {
		t.Errorf("the machine got %s, and the inbox is empty: %v", got, in.Empty())
	}
}

func TestEmptyFramesFillAnInboxUntilItIsDrained(t *testing.T) {
	in := New(wait.NewSignal())
	for pushed := 0; !in.Full(); pushed++ {
		if in.Push(wire.Frame{}); pushed > 1024 {
			t.Fatal("the inbox has no bound")
		}
	}
	if in.Drain(0, &machine{}); !in.Full() {
		t.Error("a machine without room took a frame")
	}
	if in.Drain(0, &machine{room: 1}); in.Full() {
		t.Error("a frame that was taken still counts")
	}
}
