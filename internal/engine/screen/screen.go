// Package screen keeps values from a member's vote until the application's validator has passed
// them. The driver runs each [engine.Check] away from the event loop.
//
// Invariant: a value is passed on only if its check found no fault. Each sender has its own bounded
// queue and at most one check out, so no sender delays another.
package screen

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// refusalPause follows a refusal, which a correct sender never earns. It keeps a liar from
// using up the time of the validator.
const refusalPause = 100 * time.Millisecond

// Held is a verified bundle whose value waits for its verdict.
type Held struct {
	From     engine.Handle
	Frame    wire.Frame
	Verified voting.Verified
}

// Refusal is a slot that this member will not sign.
type Refusal struct {
	Seq   uint64
	Cause error
}

// Screen has a queue for each sender.
type Screen struct {
	round   *engine.Round
	senders []sender
	busy    []*sender // those that hold any
}

type sender struct {
	held    []Held // the check that is out has the first few
	bytes   int
	out     *engine.Check
	nextAt  time.Time
	refused *[mbrb.Window]uint64 // by seq modulo the window; nil until the first
	last    Refusal
}

// New returns an empty screen.
func New(round *engine.Round) *Screen {
	return &Screen{round: round, senders: make([]sender, round.Senders())}
}

// Has reports whether a slot's value is held or was refused, so that another copy is of no use.
func (s *Screen) Has(at mbrb.Slot) bool {
	q := &s.senders[at.Sender]
	return q.refused != nil && q.refused[at.Seq%mbrb.Window] == at.Seq ||
		slices.ContainsFunc(q.held, func(h Held) bool { return h.Frame.Bundle.Seq == at.Seq })
}

// Hold takes a value that its sender has signed. One that finds no room is left to repair.
func (s *Screen) Hold(h Held) {
	b := h.Frame.Bundle
	q := &s.senders[b.Sender]
	if s.Has(b.Slot) || len(q.held) >= mbrb.Window || q.bytes >= s.round.Limits.PendingBytes {
		return
	}
	if len(q.held) == 0 {
		s.busy = append(s.busy, q)
	}
	q.held, q.bytes = append(q.held, h), q.bytes+len(b.Value)
}

// Collect hands on the values that have passed.
func (s *Screen) Collect(passed func(Held)) {
	for _, q := range s.busy {
		if q.out == nil || !q.out.Done() {
			continue
		}
		count, fault := q.out.Verdict()
		for range count {
			passed(q.pop())
		}
		if q.out = nil; fault != nil {
			s.refuse(q, Refusal{q.pop().Frame.Bundle.Seq, fault})
		}
	}
	s.busy = slices.DeleteFunc(s.busy, func(q *sender) bool { return len(q.held) == 0 })
}

func (q *sender) pop() Held {
	h := q.held[0]
	q.held[0], q.held, q.bytes = Held{}, q.held[1:], q.bytes-len(h.Frame.Bundle.Value)
	return h
}

func (s *Screen) refuse(q *sender, r Refusal) {
	if q.refused == nil {
		q.refused = new([mbrb.Window]uint64)
	}
	q.refused[r.Seq%mbrb.Window], q.last, q.nextAt = r.Seq, r, s.round.Now.Add(refusalPause)
	s.round.Counters.Refused++
}

// StartChecks puts one in the round's output for each sender whose turn has come.
func (s *Screen) StartChecks() {
	for _, q := range s.busy {
		if q.out != nil || s.round.Now.Before(q.nextAt) {
			continue
		}
		q.out = &engine.Check{Sender: q.held[0].Frame.Bundle.Sender}
		for _, h := range q.held {
			q.out.Values = append(q.out.Values, h.Frame.Bundle.Value)
		}
		s.round.Output.Checks = append(s.round.Output.Checks, q.out)
	}
}

// LastRefusal returns a sender's, or the zero Refusal.
func (s *Screen) LastRefusal(id mbrb.Member) Refusal { return s.senders[id].last }
