package bench

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"slices"
	"sync"

	libp2pnet "github.com/libp2p/go-libp2p/core/network"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

const streamProtocol = "/mbrb-bench/stream/1.0.0"

// streams writes each batch once to each peer, and does nothing else.
type streams struct {
	load    *load
	queues  [][]chan []byte // by sender
	writers sync.WaitGroup
}

func startStreams(ctx context.Context, net *network, l *load) (system, error) {
	s := &streams{load: l, queues: make([][]chan []byte, len(l.sources))}
	for _, h := range net.local {
		h.SetStreamHandler(streamProtocol, func(stream libp2pnet.Stream) { s.read(h.index, bufio.NewReader(stream)) })
	}
	for _, h := range net.local {
		if h.index >= len(s.queues) {
			break
		}
		for _, other := range net.peers {
			if other.ID == h.ID() {
				continue
			}
			// A peer in another process may not have set its handler yet.
			var stream libp2pnet.Stream
			err := await(ctx, "the streams", stallLimit, func() bool {
				var err error
				stream, err = h.NewStream(ctx, other.ID, streamProtocol)
				return err == nil
			})
			if err != nil {
				return nil, err
			}
			queue := make(chan []byte, flightMessages)
			s.queues[h.index] = append(s.queues[h.index], queue)
			context.AfterFunc(ctx, func() { _ = stream.Reset() })
			s.writers.Go(func() { s.write(ctx, stream, queue) })
		}
	}
	return s, nil
}

func (s *streams) write(ctx context.Context, stream io.Writer, queue <-chan []byte) {
	for {
		select {
		case frame := <-queue:
			if _, err := stream.Write(frame); err != nil {
				s.load.fail(err)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (s *streams) read(node int, stream *bufio.Reader) {
	var value []byte
	for {
		size, err := binary.ReadUvarint(stream)
		if err != nil || size > wire.MaxValue {
			return
		}
		value = slices.Grow(value[:0], int(size))[:size]
		if _, err := io.ReadFull(stream, value); err != nil {
			return
		}
		s.load.deliverBatch(node, value)
	}
}

func (s *streams) send(_ context.Context, from int, messages [][]byte) error {
	value := wire.Value(messages)
	frame := wire.AppendMessage(nil, value)
	for _, queue := range s.queues[from] {
		queue <- frame
	}
	s.load.deliverBatch(from, value)
	return nil
}

func (s *streams) close() error {
	s.writers.Wait()
	return nil
}
