package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

const (
	// A message is its sender and number, then a slice of poolSize random bytes.
	headerSize = 8
	poolSize   = 4 << 20
)

// load makes the messages, and checks each delivery of each. A message's body
// follows from its sender and number, so no copy of it is kept.
type load struct {
	size     int
	pool     []byte
	fail     context.CancelCauseFunc
	sources  []*source
	trackers [][]tracker // by node, then by sender

	// onDelivery, if set, is called for each message that has passed the checks.
	onDelivery func()
}

// source is one sender's messages, in chunks that are timed as one.
type source struct {
	last     *chunk
	buffer   []byte
	messages [][]byte
}

// chunk is messages of one sender that are sent together. complete closes when
// the last node has them all, and took is valid from then on.
type chunk struct {
	end      uint64 // messages up to and including this chunk
	sentAt   time.Time
	waiting  atomic.Int32 // nodes
	took     time.Duration
	complete chan struct{}
	next     atomic.Pointer[chunk]
}

// tracker is what one node has delivered of one sender: every message below
// count, and those in early. Only one goroutine uses it.
type tracker struct {
	count uint64
	early map[uint64]bool
	done  *chunk
	_     [64]byte // two cores must not share its cache line
}

func newLoad(c Config, nodes int, fail context.CancelCauseFunc) *load {
	l := &load{size: c.Size, pool: make([]byte, poolSize+c.Size), fail: fail}
	_, _ = rand.NewChaCha8([32]byte{}).Read(l.pool)
	l.sources = []*source{{last: new(chunk)}}
	for c.AllSenders && len(l.sources) < nodes {
		l.sources = append(l.sources, &source{last: new(chunk)})
	}
	l.trackers = make([][]tracker, nodes)
	for node := range l.trackers {
		for _, s := range l.sources {
			l.trackers[node] = append(l.trackers[node], tracker{early: map[uint64]bool{}, done: s.last})
		}
	}
	return l
}

func (l *load) body(sender, number uint64) []byte {
	return l.pool[(sender*65537+number*uint64(l.size))%poolSize:][:l.size-headerSize]
}

// deliver checks a message that a node has delivered.
func (l *load) deliver(node int, message []byte) {
	if len(message) != l.size {
		l.fail(fmt.Errorf("node %d delivered %d bytes, not %d", node, len(message), l.size))
		return
	}
	header := binary.LittleEndian.Uint64(message)
	sender, number := header&0xff, header>>8
	if sender >= uint64(len(l.sources)) || !bytes.Equal(message[headerSize:], l.body(sender, number)) {
		l.fail(fmt.Errorf("node %d delivered a message that was not sent", node))
		return
	}
	t := &l.trackers[node][sender]
	if number < t.count || len(t.early) > 0 && t.early[number] {
		l.fail(fmt.Errorf("node %d delivered a message twice", node))
		return
	}
	if l.onDelivery != nil {
		l.onDelivery()
	}
	if number > t.count {
		t.early[number] = true
		return
	}
	for t.count++; len(t.early) > 0 && t.early[t.count]; t.count++ {
		delete(t.early, t.count)
	}
	for c := t.done.next.Load(); c != nil && c.end <= t.count; c = c.next.Load() {
		if t.done = c; c.waiting.Add(-1) == 0 {
			c.took = time.Since(c.sentAt)
			close(c.complete)
		}
	}
}

// deliverBatch is deliver for each message of a value.
func (l *load) deliverBatch(node int, value []byte) {
	messages, err := wire.Messages(value)
	if err != nil {
		l.fail(fmt.Errorf("node %d: %w", node, err))
	}
	for _, message := range messages {
		l.deliver(node, message)
	}
}

func (l *load) send(ctx context.Context, s system, sender, count int) (*chunk, error) {
	from := l.sources[sender]
	from.buffer, from.messages = slices.Grow(from.buffer[:0], count*l.size), from.messages[:0]
	for number := from.last.end; len(from.messages) < count; number++ {
		from.buffer = binary.LittleEndian.AppendUint64(from.buffer, number<<8|uint64(sender))
		from.buffer = append(from.buffer, l.body(uint64(sender), number)...)
		from.messages = append(from.messages, from.buffer[len(from.buffer)-l.size:])
	}
	c := &chunk{end: from.last.end + uint64(count), sentAt: time.Now(), complete: make(chan struct{})}
	c.waiting.Store(int32(len(l.trackers)))
	from.last.next.Store(c)
	from.last = c
	return c, s.send(ctx, sender, from.messages)
}

// wait returns the chunk's latency in milliseconds.
func (c *chunk) wait(ctx context.Context, patience time.Duration) (float64, error) {
	select {
	case <-c.complete:
		return c.took.Seconds() * 1000, nil
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	case <-time.After(patience):
		return 0, fmt.Errorf("a message has not reached %d of the nodes after %v", c.waiting.Load(), patience)
	}
}

// saturate sends as fast as the system delivers, and returns once all that it
// sent has arrived.
func (l *load) saturate(ctx context.Context, s system, w window, duration, patience time.Duration) (messages int, latencies []float64, err error) {
	end := time.Now().Add(duration)
	bySender := make([][]float64, len(l.sources))
	group, ctx := errgroup.WithContext(ctx)
	for sender := range l.sources {
		group.Go(func() error {
			var flying []*chunk
			for sent := 0; ; {
				for ; len(flying) < w.chunks && (sent < w.least || time.Now().Before(end)); sent++ {
					c, err := l.send(ctx, s, sender, w.messages)
					if err != nil {
						return err
					}
					flying = append(flying, c)
				}
				if len(flying) == 0 {
					return nil
				}
				latency, err := flying[0].wait(ctx, patience)
				if err != nil {
					return err
				}
				flying, bySender[sender] = flying[1:], append(bySender[sender], latency)
			}
		})
	}
	err = group.Wait()
	latencies = slices.Concat(bySender...)
	return len(latencies) * w.messages, latencies, err
}
