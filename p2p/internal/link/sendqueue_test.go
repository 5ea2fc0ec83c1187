package link

import (
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func frameOf(sender mbrb.Member, value []byte) wire.Frame {
	return wire.Frame{Bundle: &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: sender}}, Value: value}}
}

func TestOneSenderCannotCrowdOutAnother(t *testing.T) {
	var l sendQueue
	if l.push(frameOf(1, nil)) {
		t.Fatal("a queue without a connection took a frame")
	}
	l.open()
	value, queued := make([]byte, 1<<20), 0
	for l.push(frameOf(1, value)) {
		if queued++; queued > queueBytes/len(value) {
			t.Fatal("the queue has no bound")
		}
	}
	for range 2 {
		if !l.push(frameOf(2, value)) {
			t.Fatal("a full queue refused another sender")
		}
	}

	frames := l.pop(nil, 5*len(value))
	var senders []mbrb.Member
	for _, f := range frames {
		senders = append(senders, f.Bundle.Sender)
	}
	if !slices.Equal(senders, []mbrb.Member{1, 2, 1, 2, 1}) {
		t.Fatalf("served %v", senders)
	}

	lost := 0
	l.close(func(frames ...wire.Frame) { lost += len(frames) })
	if l.backlog.Load() == 0 {
		t.Fatal("frames that are being written left the backlog")
	}
	if l.done(frames); lost != queued-3 || l.backlog.Load() != 0 {
		t.Fatalf("%d of %d were counted lost, and the backlog is %d", lost, queued-3, l.backlog.Load())
	}
}

func TestTheEndOfAnAnswerFollowsTheLargestValue(t *testing.T) {
	var l sendQueue
	l.open()
	l.push(frameOf(1, make([]byte, wire.MaxValue)))
	l.push(wire.Frame{Fetched: &wire.Fetch{Sender: 1}})
	if frames := l.pop(nil, 2*wire.MaxValue); len(frames) != 2 || frames[1].Fetched == nil {
		t.Fatalf("%d frames left the queue", len(frames))
	}
}

func TestACancelLeavesTheOtherFramesAndTheCountsRight(t *testing.T) {
	l := sendQueue{self: 1}
	l.open()
	kept := frameOf(2, []byte("other"))
	for _, f := range []wire.Frame{frameOf(1, []byte("own")), kept, frameOf(1, []byte("own"))} {
		l.push(f)
	}
	if want := 2 * frameOf(1, []byte("own")).Size(); l.pushed.Load() != int64(want) {
		t.Fatalf("%d bytes count as pushed, want %d", l.pushed.Load(), want)
	}
	l.cancel(engine.Cancel{Sender: 1, Enough: true})
	frames := l.pop(nil, queueBytes)
	if len(frames) != 1 || frames[0].Bundle != kept.Bundle {
		t.Fatalf("the queue had %v", frames)
	}
	if l.done(frames); l.backlog.Load() != 0 || l.pushed.Load() != 0 {
		t.Errorf("an empty queue counts %d bytes, and %d pushed", l.backlog.Load(), l.pushed.Load())
	}
}

func TestTheLargestBundleFitsInPieces(t *testing.T) {
	var l sendQueue
	l.open()
	var out engine.Outgoing
	f := frameOf(1, make([]byte, wire.MaxValue))
	f.Line = mbrb.LineQuorum
	out.SendPieces(f, wire.Piece{Size: wire.MaxValue, Data: f.Bundle.Value}, engine.DefaultLimits().PieceBytes, 0)
	for i, send := range out.Sends {
		if !l.push(send.Frame) {
			t.Fatalf("piece %d of %d was dropped", i, len(out.Sends))
		}
	}
	for l.push(out.Sends[1].Frame) {
		if l.backlog.Load() > 3*queueBytes {
			t.Fatal("the queue has no bound")
		}
	}
}

func TestSendersShareAStreamByBytes(t *testing.T) {
	var l sendQueue
	l.open()
	for range 500 {
		l.push(frameOf(1, make([]byte, 256<<10)))
		l.push(frameOf(2, make([]byte, 16<<10)))
	}
	bytes := map[mbrb.Member]int{}
	for _, f := range l.pop(nil, 8<<20) {
		bytes[f.Bundle.Sender] += f.Size()
	}
	if bytes[1] > bytes[2]*5/4 || bytes[2] > bytes[1]*5/4 {
		t.Errorf("the senders got %v", bytes)
	}
}

// Answers and the backstop wait for the backlog, which another member must not be able to keep up.
func TestRelayedShardsAreNoBacklog(t *testing.T) {
	var l sendQueue
	l.open()
	f := frameOf(1, nil)
	f.Piece = &wire.Piece{Size: 2, Shard: 1, Data: []byte{1}}
	if l.push(f); l.backlog.Load() != 0 || l.relayed.Load() == 0 {
		t.Errorf("the backlog is %d, and %d count as relayed", l.backlog.Load(), l.relayed.Load())
	}
	if l.done(l.pop(nil, 1)); l.relayed.Load() != 0 {
		t.Errorf("an empty queue counts %d as relayed", l.relayed.Load())
	}
}
