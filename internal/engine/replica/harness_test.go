package replica

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The parts' limits, stated again so that a change to one shows here.
const (
	jobChecks, forgerCost, forgerBurst = 512, 20 * time.Millisecond, time.Second
	baseGrace                          = time.Second
	linger, storeAfter                 = 10 * time.Millisecond, 100 * time.Millisecond
	streamGap, streamBytes             = 20 * time.Millisecond, 32 << 10
	memberRate, memberFrameCost        = 256 << 20, 8 << 10
)

// shuffled gives no member its place as its handle, so a part that takes one for
// the other fails these tests.
var shuffled = engine.Directory{3, 5, 0, 6, 1, 4, 2}

// memberSend is an engine.Send with the member that it is for.
type memberSend struct {
	engine.Send
	To mbrb.Member
}

// rig is member 0 of seven, with t=2 and a quorum of 5. The test plays the rest.
// Whole swarms are the simulator's job.
type rig struct {
	*Replica
	t       *testing.T
	keys    fakesig.Swarm
	disk    *store.Memory
	clock   time.Time
	links   [7]engine.LinkState
	checked map[string]int // by statement and signer
	polls   int            // of the links' states

	sent    []memberSend
	cancels []engine.Cancel
	logged  []store.Entry
	placed  []engine.Batch // as each got its slot
}

func newRig(t *testing.T, mode modes.Mode) *rig {
	g := &rig{t: t, keys: fakesig.Swarm{ID: 1, N: 7}, disk: store.NewMemory(), clock: time.Unix(1e9, 0), checked: map[string]int{}}
	for i := range g.links {
		g.links[i].Up = true
	}
	g.start(Config{Mode: mode})
	return g
}

// start is also a restart, with c's Mode, Order and Retention.
func (g *rig) start(c Config) {
	g.t.Helper()
	g.startUnanswered(c)
	g.answerRecall(nil, 1, 2, 3, 4, 5, 6)
	g.sent = nil
}

func (g *rig) answerRecall(newest *mbrb.Bundle, peers ...mbrb.Member) {
	for _, peer := range peers {
		g.Receive(peer, wire.Frame{Recalled: true, Bundle: newest})
	}
	g.runRound()
}

func (g *rig) setLinks(up bool, peers ...mbrb.Member) {
	for _, peer := range peers {
		g.links[peer].Up = up
	}
}

func (g *rig) startUnanswered(c Config) {
	g.t.Helper()
	var err error
	if c.Store, err = g.disk.Open(); err != nil {
		g.t.Fatal(err)
	}
	first := g.keys.Roster(mbrb.Params{N: 7, T: 2})
	if c.Roster, err = roster.First(first.ID, first.Content, ownKeys{g}); err != nil {
		g.t.Fatal(err)
	}
	c.Signer, c.Links, c.Now = g.keys.Signer(0), g, g.clock
	c.Peers = shuffled
	if g.Replica, err = New(c); err != nil {
		g.t.Fatal(err)
	}
}

func (g *rig) State(h engine.Handle) engine.LinkState {
	g.polls++
	return g.links[shuffled[h]]
}

func (g *rig) Connected(m mbrb.Member)                { g.Replica.Connected(shuffled.Handle(m)) }
func (g *rig) Room(m mbrb.Member) bool                { return g.Replica.Room(shuffled.Handle(m)) }
func (g *rig) Receive(from mbrb.Member, f wire.Frame) { g.Replica.Receive(shuffled.Handle(from), f) }

func (g *rig) Verify(checks []mbrb.Check) []bool {
	for _, c := range checks {
		g.checked[fmt.Sprint(c.Statement, c.Signer)]++
	}
	return g.keys.Verify(checks)
}

func (*rig) VerifyMessage([]byte, mbrb.Signature) bool { return false }

// roundOf runs one round of a machine at the rig's time, with all of its jobs.
func (g *rig) roundOf(m Machine) engine.Output {
	g.t.Helper()
	m.Tick(g.clock)
	for job := m.Plan(); job != nil; job = m.Plan() {
		job.Run()
		m.Apply(job)
	}
	out, err := m.Flush()
	if err != nil {
		g.t.Fatal(err)
	}
	return out
}

func (g *rig) runRound() {
	g.t.Helper()
	out := g.roundOf(g.Replica)
	for _, send := range out.Sends {
		g.sent = append(g.sent, memberSend{send, shuffled[send.To]})
	}
	g.logged, g.cancels = append(g.logged, out.Logged...), append(g.cancels, out.Cancels...)
	for _, b := range out.Batches {
		if slices.Contains(out.Proposed, mbrb.Slot{Seq: b.Seq}) {
			g.placed = append(g.placed, b)
		}
	}
}

// pass lets time go by, and calls each, if given, before every round.
func (g *rig) pass(d time.Duration, each ...func()) {
	for end := g.clock.Add(d); g.clock.Before(end); g.runRound() {
		g.clock = g.clock.Add(engine.TickInterval)
		for _, f := range each {
			f()
		}
	}
}

// bundle is one of member 1's, whose one message is its seq.
func (g *rig) bundle(seq uint64, signers ...mbrb.Member) *mbrb.Bundle {
	return g.bundleOf(mbrb.Slot{Sender: 1, Seq: seq}, fmt.Sprint(seq), signers...)
}

func (g *rig) bundleOf(at mbrb.Slot, message string, signers ...mbrb.Member) *mbrb.Bundle {
	return g.signedValue(at, wire.AppendMessage(nil, []byte(message)), signers...)
}

func (g *rig) signedValue(at mbrb.Slot, value []byte, signers ...mbrb.Member) *mbrb.Bundle {
	return g.signed(mbrb.Bundle{Statement: mbrb.Statement{Slot: at, Digest: sha256.Sum256(value)}, Value: value}, signers...)
}

func bare(b *mbrb.Bundle) *mbrb.Bundle {
	return &mbrb.Bundle{Statement: b.Statement, Signatures: b.Signatures}
}

// hear has peers say what they have, which may be nothing.
func (g *rig) hear(have wire.Have, peers ...mbrb.Member) {
	for _, peer := range peers {
		g.Receive(peer, wire.Frame{Haves: []wire.Have{have}})
	}
}

// signatures counts the sends since the last call that have this member's signature
// on a statement.
func (g *rig) signatures(statement mbrb.Statement) int {
	return len(g.take(func(s memberSend) bool {
		if b := s.Frame.Bundle; b != nil && b.Statement == statement {
			_, own := b.SignatureBy(0)
			return own
		}
		return false
	}))
}

func (g *rig) signed(b mbrb.Bundle, signers ...mbrb.Member) *mbrb.Bundle {
	for _, signer := range signers {
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: signer, Bytes: g.keys.Signer(signer).Sign(b.Statement)})
	}
	return &b
}

// certifyOwn has the others sign a batch of this member's.
func (g *rig) certifyOwn(b engine.Batch) {
	statement := mbrb.Statement{Slot: mbrb.Slot{Seq: b.Seq}, Digest: b.Digest}
	g.Receive(1, wire.Frame{Bundle: g.signed(mbrb.Bundle{Statement: statement}, 0, 1, 2, 3, 4)})
}

func (g *rig) certificate(seq uint64) wire.Frame {
	return wire.Frame{Bundle: g.bundle(seq, 1, 2, 3, 4, 5)}
}

func (g *rig) vote(seq uint64, by mbrb.Member) wire.Frame {
	b := g.bundle(seq, 1, by)
	b.Value = nil
	return wire.Frame{Bundle: b}
}

func (g *rig) claims(peer mbrb.Member, floor, prefix uint64) {
	g.Receive(peer, wire.Frame{Haves: []wire.Have{{Sender: 1, Floor: floor, Prefix: prefix}}})
}

// take removes and returns the sends that match.
func (g *rig) take(match func(memberSend) bool) (taken []memberSend) {
	rest := g.sent[:0]
	for _, send := range g.sent {
		if match(send) {
			taken = append(taken, send)
		} else {
			rest = append(rest, send)
		}
	}
	g.sent = rest
	return taken
}

// lines returns the paper's BUNDLEs sent since the last call, as "line→peer".
func (g *rig) lines() (all []string) {
	for _, send := range g.take(func(s memberSend) bool { return s.Frame.Line != 0 }) {
		if !send.Frame.Bundle.Whole() {
			g.t.Fatalf("line %d was sent bare", send.Frame.Line)
		}
		all = append(all, fmt.Sprintf("%d→%d", send.Frame.Line, send.To))
	}
	return all
}

// answerFetches lets each peer that is asked serve up to as many slots as it likes.
func (g *rig) answerFetches(slots func(mbrb.Member) uint64) {
	for _, send := range g.fetchesAndPolls() {
		f, count := send.Frame.Fetch, slots(send.To)
		for seq := f.First; seq <= f.Last && seq-f.First < count; seq++ {
			answer := g.certificate(seq)
			answer.Repair = true
			g.Receive(send.To, answer)
		}
		if count > 0 {
			g.Receive(send.To, wire.Frame{Fetched: f})
		}
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (g *rig) fetchesAndPolls() []memberSend {
	return g.take(func(s memberSend) bool { return s.Frame.Fetch != nil })
}

// fetches leaves out the polls of members that announce nothing.
func (g *rig) fetches() []memberSend {
	return g.take(func(s memberSend) bool { return s.Frame.Fetch != nil && !s.Frame.Fetch.Bare })
}

// ownKeys has a rig check every signature.
type ownKeys struct{ rig *rig }

func (o ownKeys) Keys(roster.ID, roster.Content) (roster.Keys, error) { return o.rig, nil }
