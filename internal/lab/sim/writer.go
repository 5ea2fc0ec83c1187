package sim

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// writer is the user of one member, who submits messages and is told when they
// are stored. With Config.Keys each message's digest is its key, and after a crash
// the writer retries all that it has submitted since the store was last replaced.
type writer struct {
	waiting  [][]byte             // for the member to run and have room
	unstored [][]byte             // taken by this run of the member
	stored   engine.MessageNumber // by this run of the member
	tried    [][]byte             // by key
	retries  int                  // how many of waiting were tried before
}

// Submit has a member broadcast the messages, as soon as it runs and has room.
// Like a real node it loses, in a crash, those it took and had not yet stored.
func (w *World) Submit(m mbrb.Member, messages ...[]byte) {
	n := w.nodes[m]
	n.writer.waiting = append(n.writer.waiting, messages...)
	n.wake(0)
}

// Waiting returns how many of the correct members' messages wait for a slot.
func (w *World) Waiting() (count int) {
	for _, m := range w.correct {
		count += w.WaitingAt(m)
	}
	return count
}

// WaitingAt is Waiting for one node.
func (w *World) WaitingAt(m mbrb.Member) int {
	n := w.nodes[m]
	count, view := len(n.writer.waiting)+len(n.writer.unstored), n.store.View()
	for b, found := view.NextBatch(1); found; b, found = view.NextBatch(b.Number + 1) {
		if b.State == store.Queued {
			count += int(b.Count)
		}
	}
	return count
}

func (n *node) submit() {
	for u := &n.writer; len(u.waiting) > 0 && n.machine.Accepts(); u.waiting = u.waiting[1:] {
		message := u.waiting[:1:1]
		u.retries = max(u.retries-1, 0)
		if n.busyAt = n.world.now; !n.world.config.Keys || !n.correct() {
			n.machine.Submit(message)
			u.unstored = append(u.unstored, message...)
			continue
		}
		if u.tried = append(u.tried, message...); n.submitOnce(message[0]) {
			u.unstored = append(u.unstored, message...)
		}
	}
}

// submitOnce reports whether the message was new. Now and then it tries the key again
// at once, with other bytes.
func (n *node) submitOnce(message []byte) bool {
	box, key := n.machine.Outbox(), checker.DigestOf(message).String()
	known, _, refusal := box.SubmitOnce(outbox.NewKeyed(key, 0, [][]byte{message}))
	if refusal != nil {
		n.fail("it refused a retry with the same bytes")
	}
	if n.world.random.IntN(8) == 0 {
		if _, _, refusal := box.SubmitOnce(outbox.NewKeyed(key, 0, [][]byte{nil})); refusal == nil {
			n.fail("it took other bytes under a key")
		}
	}
	return len(known) == 0
}

func (n *node) fail(why string) {
	n.world.record(checker.Event{Kind: checker.Fail, Member: n.id, Note: why})
}

func (n *node) acknowledge(out engine.Output) {
	for u := &n.writer; u.stored < out.Stored; u.stored, u.unstored = u.stored+1, u.unstored[1:] {
		if n.world.config.Detailed {
			n.world.record(checker.Event{Kind: checker.Store, Member: n.id, Digest: checker.DigestOf(u.unstored[0])})
		}
	}
}

func (u *writer) crash() {
	u.retries += len(u.tried)
	u.waiting, u.tried, u.unstored, u.stored = slices.Concat(u.tried, u.waiting), nil, nil, 0
}

// forget drops the retries that a crash queued, whose keys a restore may take.
func (u *writer) forget() { u.waiting, u.retries = u.waiting[u.retries:], 0 }

// operate has a member's user deal with its outbox: it withdraws all that it can, or
// else releases what is held.
func (w *World) operate(m mbrb.Member, withdraw bool) {
	n := w.nodes[m]
	if n.machine == nil || n.machine.Outbox() == nil || n.paused || len(n.writer.unstored)+n.writer.retries > 0 {
		return
	}
	kind := checker.Release
	if withdraw {
		kind = checker.Withdraw
	}
	for _, unsent := range n.outbox() {
		if unsent.State == checker.ForUser || unsent.State == checker.ForSlot && withdraw {
			w.record(checker.Event{Kind: kind, Member: m, Digest: unsent.Digest})
		}
	}
	if withdraw {
		n.machine.Outbox().Withdraw(nil)
		n.writer.tried = nil // the keys of those that were queued are gone
	} else {
		n.machine.Outbox().Release(nil)
	}
	n.round()
}

// recordOutboxes tells the checker what each correct member's outbox shows now.
func (w *World) recordOutboxes() {
	for _, m := range w.correct {
		w.record(checker.Event{Kind: checker.Outbox, Member: m, Unsent: w.nodes[m].outbox()})
	}
}

// checkStatuses wants each running node's status to count the messages that its
// outbox holds.
func (w *World) checkStatuses() {
	for _, n := range w.nodes {
		if n.machine == nil || n.strategy != "" || n.store.Dirty() { // it has just started, and has yet to flush
			continue
		}
		held := slices.DeleteFunc(n.outbox(), func(u checker.Unsent) bool { return u.State != checker.ForUser })
		if n.machine.Status().Held != uint64(len(held)) {
			n.fail("its status and its outbox differ on what is held")
		}
	}
}

func (n *node) outbox() (all []checker.Unsent) {
	for b, value := range outbox.List(n.store.View(), n.seat) {
		state := checker.ForUser
		switch b.State {
		case store.Queued:
			state = checker.ForSlot
		case store.Pending:
			state = checker.ForQuorum
		}
		messages, _ := wire.Messages(value)
		for _, message := range messages {
			all = append(all, checker.Unsent{Digest: checker.DigestOf(message), State: state})
		}
	}
	return all
}
