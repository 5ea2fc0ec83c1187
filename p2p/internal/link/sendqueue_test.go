package link

import (
	"slices"
	"testing"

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
