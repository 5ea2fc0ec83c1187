// Package bracha is Bracha's signature-free reliable broadcast (1987), as a baseline for
// experiments. The sender sends INIT. A member sends ECHO for the first INIT, sends READY on
// more than (n+t)/2 ECHOs or t+1 READYs, and delivers on 2t+1 READYs.
//
// Every message carries the value, and goes once to everyone. The three travel under the
// labels of Algorithm 1's three lines, so faults and the checker treat them as they do BUNDLEs.
package bracha

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/outbox"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const lineInit, lineEcho, lineReady = mbrb.LineBroadcast, mbrb.LineVote, mbrb.LineQuorum

// Config describes one run of a member, from a start to a stop.
type Config struct {
	replica.Config
	// Write gets each round's events before its frames leave. They are the member's only
	// lasting state: Past has those of its earlier runs.
	Write     func(...checker.Event) error
	Past      []checker.Event
	Restarted bool
	// Strategy is empty for a correct member. Correct lists whom a liar lies to.
	Strategy byzantine.Strategy
	Correct  []mbrb.Member
}

// member keeps the votes of a slot until it delivers. Its peers are the lab's own, which
// open a slot only for a message of the bounded load.
type member struct {
	Config
	slots     map[mbrb.Slot]*slot
	seq       uint64
	submitted engine.MessageNumber
	sends     []engine.Send
	events    []checker.Event
}

// slot counts only the first ECHO and the first READY of each member.
type slot struct {
	echoed, ready, delivered bool
	echoes, readies          map[mbrb.Member]mbrb.Digest
}

// New returns a member.
func New(c Config) replica.Machine {
	m := &member{Config: c, slots: map[mbrb.Slot]*slot{}}
	if c.Restarted {
		m.record(checker.Event{Kind: checker.Restart})
	}
	for _, e := range c.Past {
		switch at := (mbrb.Slot{Sender: e.Sender, Seq: e.Seq}); e.Kind {
		case checker.Broadcast:
			m.seq = e.Seq
		case checker.Sign:
			m.slot(at).echoed = true
		case checker.Deliver:
			m.slot(at).delivered = true
		}
	}
	return m
}

func (m *member) slot(at mbrb.Slot) *slot {
	if m.slots[at] == nil {
		m.slots[at] = &slot{echoes: map[mbrb.Member]mbrb.Digest{}, readies: map[mbrb.Member]mbrb.Digest{}}
	}
	return m.slots[at]
}

func (m *member) Submit(messages [][]byte) engine.MessageNumber {
	first := m.submitted + 1
	for _, message := range messages {
		m.seq, m.submitted = m.seq+1, m.submitted+1
		m.record(checker.Event{Kind: checker.Broadcast, Sender: m.Self, Seq: m.seq, Digest: checker.DigestOf(message), Bytes: len(message)})
		if m.Strategy == "" {
			m.broadcast(lineInit, m.bundle(message))
		} else {
			m.lie(message)
		}
	}
	return first
}

func (m *member) bundle(message []byte) *mbrb.Bundle {
	value := wire.AppendMessage(nil, message)
	return &mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: m.Self, Seq: m.seq}, Digest: sha256.Sum256(value)}, Value: value}
}

// lie gives each half of the correct members its own value, or only one member a value. Liars
// take no part in others' broadcasts.
func (m *member) lie(message []byte) {
	for i, to := range m.Strategy.Targets(m.Correct) {
		b := m.bundle(byzantine.Version(message, i))
		for _, line := range []mbrb.Line{lineInit, lineEcho, lineReady} {
			m.send(wire.Frame{Line: line, Bundle: b}, to)
		}
	}
}

func (m *member) Receive(from engine.Handle, f wire.Frame) {
	if b := f.Bundle; m.Strategy == "" && b != nil && int(b.Sender) < m.Roster.Params.N && sha256.Sum256(b.Value) == b.Digest {
		m.record(checker.Event{Kind: checker.Receive, Sender: b.Sender, Seq: b.Seq, Line: f.Line, Peers: []mbrb.Member{m.Peers[from]}})
		m.handle(m.Peers[from], f.Line, b)
	}
}

func (m *member) handle(from mbrb.Member, line mbrb.Line, b *mbrb.Bundle) {
	s, n, t := m.slot(b.Slot), m.Roster.Params.N, m.Roster.Params.T
	switch {
	case line == lineInit && from == b.Sender && !s.echoed:
		s.echoed = true
		m.record(checker.Event{Kind: checker.Sign, Sender: b.Sender, Seq: b.Seq, Digest: checker.Shorten(b.Digest)})
		m.broadcast(lineEcho, b)
	case s.delivered:
	case line == lineEcho && 2*count(s.echoes, from, b.Digest) > n+t:
		m.sendReady(s, b)
	case line == lineReady:
		if count(s.readies, from, b.Digest) > t {
			m.sendReady(s, b)
		}
		if !s.delivered && count(s.readies, from, b.Digest) > 2*t {
			m.deliver(s, b)
		}
	}
}

// count adds a member's first vote, and returns the votes for the digest.
func count(votes map[mbrb.Member]mbrb.Digest, from mbrb.Member, digest mbrb.Digest) (sum int) {
	if _, voted := votes[from]; !voted {
		votes[from] = digest
	}
	for _, vote := range votes {
		if vote == digest {
			sum++
		}
	}
	return sum
}

func (m *member) sendReady(s *slot, b *mbrb.Bundle) {
	if !s.ready {
		s.ready = true
		m.broadcast(lineReady, b)
	}
}

func (m *member) deliver(s *slot, b *mbrb.Bundle) {
	s.delivered, s.echoes, s.readies = true, nil, nil
	messages, _ := wire.Messages(b.Value)
	m.record(checker.Event{Kind: checker.Deliver, Sender: b.Sender, Seq: b.Seq, Digest: checker.DigestOf(slices.Concat(messages...)), Via: checker.Live})
}

// broadcast also hands the member its own copy, which no fault can take.
func (m *member) broadcast(line mbrb.Line, b *mbrb.Bundle) {
	others := slices.DeleteFunc(slices.Clone(m.Peers), func(peer mbrb.Member) bool { return peer == m.Self })
	m.send(wire.Frame{Line: line, Bundle: b}, others...)
	m.handle(m.Self, line, b)
}

func (m *member) send(f wire.Frame, to ...mbrb.Member) {
	for _, peer := range to {
		m.sends = append(m.sends, engine.Send{To: m.Peers.Handle(peer), Frame: f})
	}
	m.record(checker.Event{Kind: checker.Send, Sender: f.Bundle.Sender, Seq: f.Bundle.Seq, Line: f.Line, Peers: to, Bytes: len(to) * f.Size()})
}

func (m *member) record(e checker.Event) {
	e.Member = m.Self
	m.events = append(m.events, e)
}

func (m *member) Flush() (engine.Output, error) {
	out, events := engine.Output{Sends: m.sends, Stored: m.submitted}, m.events
	m.sends, m.events = nil, nil
	return out, m.Write(events...)
}

func (m *member) Status() replica.Status {
	return replica.Status{Members: make([]replica.MemberStatus, m.Roster.Params.N)}
}

// It has no timers, no outbox and no signatures to check.

func (*member) Tick(time.Time)          {}
func (*member) Connected(engine.Handle) {}
func (*member) Accepts() bool           { return true }
func (*member) Outbox() *outbox.Outbox  { return nil }
func (*member) Room(engine.Handle) bool { return true }
func (*member) Plan() *verifyqueue.Job  { return nil }
func (*member) Apply(*verifyqueue.Job)  {}
