//go:build linux

package testnet

import (
	"bytes"
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// payload is what one member broadcasts. It is made before the clock starts.
type payload struct {
	messages [][]byte
	lines    []byte // nil for a single message
}

// workload gives each sender its payload.
type workload map[mbrb.Member]payload

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = cryptorand.Read(data)
	return data
}

func randomMessage(size int) payload { return payload{messages: [][]byte{randomBytes(size)}} }

// randomLines does not count the ends of the lines, which are not broadcast.
func randomLines(size int) payload {
	p := payload{lines: make([]byte, max(1, size/messageSize)*(messageSize+1))}
	_, _ = io.ReadFull(&noise{source: rand.NewChaCha8([32]byte(randomBytes(32)))}, p.lines)
	for line := range slices.Chunk(p.lines, messageSize+1) {
		p.messages = append(p.messages, line[:messageSize])
	}
	return p
}

func (p payload) size() int { return len(p.messages) * len(p.messages[0]) }

// submit returns once the sender has stored the payload.
func (p payload) submit(ctx context.Context, sender *control.Client) error {
	options := control.WaitOptions{StoredOnly: true}
	if p.lines != nil {
		return sender.BroadcastLines(ctx, bytes.NewReader(p.lines), options, func(control.Ack) error { return nil })
	}
	_, err := sender.Broadcast(ctx, p.messages[0], options)
	return err
}

// transfer is a workload, and the readers that wait for it.
type transfer struct {
	swarm    *trial
	workload workload
	ctx      context.Context
	stop     context.CancelCauseFunc
	readers  sync.WaitGroup

	mutex   sync.Mutex
	waiting members
}

// prepare returns once every reader follows its deliveries, so that no time for
// connecting is measured.
func (r *trial) prepare(w workload, readers members) *transfer {
	t := &transfer{swarm: r, workload: w, waiting: slices.Clone(readers)}
	t.ctx, t.stop = context.WithCancelCause(r.t.Context())
	var opening sync.WaitGroup
	opening.Add(len(readers))
	for _, m := range readers {
		t.readers.Go(func() {
			opened := sync.OnceFunc(opening.Done)
			defer opened()
			if err := t.read(m, opened); err != nil {
				t.stop(fmt.Errorf("reading at %s: %w", faults.Name(m), err))
				return
			}
			t.mutex.Lock()
			defer t.mutex.Unlock()
			t.waiting = slices.DeleteFunc(t.waiting, func(other mbrb.Member) bool { return other == m })
		})
	}
	opening.Wait()
	return t
}

// read returns nil once a node has delivered each sender's messages, unchanged and in order.
func (t *transfer) read(m mbrb.Member, opened func()) error {
	query := control.Query{From: control.Now, Opened: func(uint64) { opened() }}
	missing := map[string][][]byte{}
	for sender, p := range t.workload {
		missing[faults.Name(sender)] = p.messages
		if len(t.workload) == 1 {
			query.Sender = faults.Name(sender)
		}
	}
	for d, err := range t.swarm.user(m).Deliveries(t.ctx, query) {
		if err != nil {
			return err
		}
		next := missing[d.Name]
		if d.Gap != nil || len(next) == 0 || !bytes.Equal(d.Data, next[0]) {
			return fmt.Errorf("position %d is not the next message of %s", d.Pos, d.Name)
		}
		if missing[d.Name] = next[1:]; len(next) == 1 {
			delete(missing, d.Name)
		}
		if len(missing) == 0 {
			return nil
		}
	}
	return errors.New("the deliveries ended early")
}

// run broadcasts the workload, and returns how long the last reader took to have it.
func (t *transfer) run(limit time.Duration) (time.Duration, error) {
	defer t.stop(nil)
	start := time.Now()
	defer time.AfterFunc(limit, func() { t.stop(fmt.Errorf("not delivered in %v", limit)) }).Stop()
	if err := each(slices.Collect(maps.Keys(t.workload)), func(m mbrb.Member) error {
		return t.workload[m].submit(t.ctx, t.swarm.user(m))
	}); err != nil {
		t.stop(err)
	}
	t.readers.Wait()
	elapsed := time.Since(start)
	if len(t.waiting) > 0 {
		return elapsed, fmt.Errorf("members %v lack messages: %w", t.waiting, context.Cause(t.ctx))
	}
	return elapsed, nil
}
