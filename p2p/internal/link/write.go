package link

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// runLive keeps the live stream open whenever there is a connection.
func (l *link) runLive() {
	defer l.closeQueues()
	firstDial := time.After(l.set.slowed(firstDialTime))
	for l.set.ctx.Err() == nil {
		var pause <-chan time.Time
		var err error
		if l.connected() {
			if err = l.serveLive(); err == nil {
				firstDial = nil
			}
			pause = time.After(reopenAfter)
			if errors.Is(err, errMismatch) {
				pause = time.After(mismatchAfter)
			}
		}
		if firstDial == nil && (err != nil || !l.connected()) {
			l.closeQueues()
		}
		if pause != nil {
			wait.Sleep(l.set.ctx, minReopenAfter)
		}
		select {
		case <-l.retry:
		case <-pause:
		case <-firstDial:
			firstDial = nil
		case <-l.set.ctx.Done():
		}
	}
}

// serveLive runs one live stream to its end. The error is that of opening it.
func (l *link) serveLive() error {
	l.openQueues() // what is sent during the hellos is not lost
	stream, hello, err := l.set.open(l.id, BundleProtocol)
	if err != nil {
		log.Debugw("no stream", "peer", l.name(), "error", err)
		return err
	}
	l.attach(&l.out, stream, hello)
	defer l.detach(&l.out, stream)
	l.live.push(l.set.ping())
	l.writeQueued(&l.live, stream)
	return nil
}

// runBulk opens the catch-up stream when there is something for it.
func (l *link) runBulk() {
	for {
		select {
		case <-l.set.ctx.Done():
			return
		case <-l.bulk.ready:
		}
		if l.bulk.backlog.Load() == 0 {
			continue
		}
		if stream, _, err := l.set.open(l.id, CatchUpProtocol); err == nil {
			l.writeQueued(&l.bulk, stream)
		}
		for frames := l.bulk.pop(nil, queueBytes); len(frames) > 0; frames = l.bulk.pop(nil, queueBytes) {
			l.lose(frames...)
			l.bulk.done(frames)
		}
	}
}

func (l *link) openQueues() {
	l.live.open()
	l.bulk.open()
}

func (l *link) closeQueues() {
	l.live.close(l.lose)
	l.bulk.close(l.lose)
}

func (l *link) connected() bool {
	return l.set.config.Host.Network().Connectedness(l.id) == network.Connected
}

// writeQueued writes a queue to a stream until either end gives up.
func (l *link) writeQueued(from *sendQueue, stream network.Stream) {
	ctx, cancel := context.WithCancel(l.set.ctx)
	defer cancel()
	// A context does not end a blocked write, but a reset does.
	context.AfterFunc(ctx, func() {
		_ = stream.Reset()
		from.ready.Raise()
	})
	l.set.spawn(func() {
		// The peer says nothing more on this stream, so a read ends with it.
		_, _ = stream.Read(make([]byte, 1))
		cancel()
	})

	w := writer{link: l, queue: from, stream: stream}
	var frames []wire.Frame
	for ctx.Err() == nil {
		if frames = from.pop(frames[:0], gatherBytes); len(frames) == 0 {
			<-from.ready
			continue
		}
		if w.writeFrames(frames) != nil {
			l.lose(frames...)
			cancel()
		}
		from.done(frames)
	}
}

type writer struct {
	link   *link
	queue  *sendQueue
	stream io.Writer
	buffer []byte
}

func (w *writer) writeFrames(frames []wire.Frame) error {
	set := w.link.set
	defer w.queue.writing.Store(0)
	w.buffer = w.buffer[:0]
	for _, f := range frames {
		if passes := set.config.Hooks.Outbound; passes != nil && !passes(w.link.member, f) {
			continue
		}
		set.framesSent.Add(1)
		var value []byte
		w.buffer, value = wire.AppendHead(w.buffer, f)
		if len(value) <= copyBytes {
			w.buffer = append(w.buffer, value...)
			continue
		}
		if err := errors.Join(w.write(w.buffer), w.write(value)); err != nil {
			return err
		}
		w.buffer = w.buffer[:0]
	}
	return w.write(w.buffer)
}

func (w *writer) write(data []byte) error {
	for len(data) > 0 {
		w.queue.writing.Store(1)
		n, err := w.stream.Write(data[:min(len(data), pieceBytes)])
		w.link.set.bytesSent.Add(uint64(n))
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}
