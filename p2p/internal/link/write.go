package link

import (
	"bufio"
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
	l.writeQueued(&l.live, stream, nil)
	return nil
}

// runBulk opens the catch-up stream when there is something for it, or may be at any time.
func (l *link) runBulk() {
	for {
		select {
		case <-l.set.ctx.Done():
			return
		case <-l.bulk.ready:
		}
		if l.bulk.backlog.Load()+l.bulk.relayed.Load() == 0 && (!l.up.Load() || !l.pieces.Load()) {
			continue
		}
		if stream, hello, err := l.set.open(l.id, CatchUpProtocol); err == nil && l.set.pushesPieces(hello) {
			l.writeQueued(&l.bulk, stream, &l.window)
			l.window.forgetWrites()
		} else if err == nil {
			l.writeQueued(&l.bulk, stream, nil)
		}
		for frames := l.bulk.pop(nil, queueBytes); len(frames) > 0; frames = l.bulk.pop(nil, queueBytes) {
			l.lose(frames...)
			l.bulk.done(frames)
		}
		wait.Sleep(l.set.ctx, minReopenAfter)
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

// writeQueued writes a queue to a stream until either end gives up. Without a window,
// the peer says nothing more on the stream.
func (l *link) writeQueued(from *sendQueue, stream network.Stream, window *window) {
	ctx, cancel := context.WithCancel(l.set.ctx)
	defer cancel()
	// A context does not end a blocked write, but a reset does.
	context.AfterFunc(ctx, func() {
		_ = stream.Reset()
		from.ready.Raise()
	})
	l.set.spawn(func() {
		defer cancel()
		for reader := bufio.NewReaderSize(stream, helloBuffer); ; {
			f, err := wire.Read(reader, wire.MaxHello)
			if err != nil || window == nil {
				return
			}
			window.answer(f.Pong)
		}
	})
	w := writer{link: l, queue: from, stream: stream, window: window}
	var frames []wire.Frame
	for ctx.Err() == nil {
		limit, pushed := w.awaitWindow(ctx), from.pushed.Load()
		if frames = from.pop(frames[:0], limit); len(frames) == 0 {
			<-from.ready
			continue
		}
		if pushed > 0 {
			l.set.config.Wake.Raise() // there may be room for the next stripe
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
	window *window // or nil
	buffer []byte
}

// awaitWindow returns how much to gather for the next write. A peer that answers nothing
// counts as one that reads nothing.
func (w *writer) awaitWindow(ctx context.Context) int {
	if w.window == nil {
		return gatherBytes
	}
	defer w.queue.writing.Store(0)
	for {
		if free := w.window.free(); free > 0 {
			return min(free, gatherBytes)
		}
		w.queue.writing.Store(1)
		select {
		case <-w.window.opened:
		case <-ctx.Done():
			return gatherBytes
		}
	}
}

func (w *writer) writeFrames(frames []wire.Frame) error {
	set := w.link.set
	defer w.queue.writing.Store(0)
	var ping wire.Frame
	if w.window != nil {
		bytes := 0
		for _, f := range frames {
			bytes += f.Size()
		}
		ping.Ping = w.window.write(bytes)
	}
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
	if w.window != nil {
		w.buffer = wire.Append(w.buffer, ping)
	}
	return w.write(w.buffer)
}

func (w *writer) write(data []byte) error {
	for len(data) > 0 {
		w.queue.writing.Store(1)
		n, err := w.stream.Write(data[:min(len(data), writeBytes)])
		w.link.set.bytesSent.Add(uint64(n))
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}
