package mbrb_test

import (
	"flag"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// TestMain seeds rapid. Flags on the command line still win.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// network lets rapid play the scheduler, the message adversary and the
// Byzantine members, who are members 0 to t − 1.
type network struct {
	t        *rapid.T
	params   mbrb.Params
	members  []*member
	checker  *checker.Checker
	inFlight []packet
	seen     []mbrb.Bundle
}

type packet struct {
	from, to mbrb.Member
	line     mbrb.Line
	bundle   mbrb.Bundle
}

func newNetwork(t *rapid.T) *network {
	p := mbrb.Params{T: rapid.IntRange(0, 2).Draw(t, "t"), D: rapid.IntRange(0, 2).Draw(t, "d")}
	p.N = 3*p.T + 2*p.D + rapid.IntRange(1, 2).Draw(t, "spare")
	net := &network{t: t, params: p}
	run := checker.Run{Mode: modes.Paper, N: p.N, T: p.T, D: p.D}
	for m := range mbrb.Member(p.N) {
		net.members = append(net.members, newMember(t, p, m))
		if int(m) < p.T {
			run.Byzantine = append(run.Byzantine, m)
		}
	}
	var err error
	if net.checker, err = checker.New(run); err != nil {
		t.Fatal(err)
	}
	return net
}

func (net *network) record(kind checker.Kind, m mbrb.Member, b *mbrb.Bundle, line mbrb.Line, peers ...mbrb.Member) {
	if b == nil {
		return
	}
	e := checker.Event{Kind: kind, Member: m, Sender: b.Sender, Seq: b.Seq, Digest: checker.Shorten(b.Digest), Line: line, Peers: peers}
	if err := net.checker.Add(e); err != nil {
		net.t.Fatal(err)
	}
}

func (net *network) correct() *rapid.Generator[mbrb.Member] {
	return rapid.Map(rapid.IntRange(net.params.T, net.params.N-1), func(m int) mbrb.Member { return mbrb.Member(m) })
}

func (net *network) carryOut(from mbrb.Member, e mbrb.Effects) {
	net.record(checker.Sign, from, e.Vote, 0)
	net.record(checker.Deliver, from, e.Delivery, 0)
	if e.Send == nil {
		return
	}
	net.seen = append(net.seen, *e.Send)
	lost := rapid.SliceOfN(net.correct(), net.params.D, net.params.D).Draw(net.t, "lost")
	for to := range mbrb.Member(net.params.N) {
		net.record(checker.Send, from, e.Send, e.Line, to)
		if int(to) >= net.params.T && to != from && !slices.Contains(lost, to) {
			net.inFlight = append(net.inFlight, packet{from, to, e.Line, *e.Send})
		}
	}
}

func (net *network) broadcast(t *rapid.T) {
	sender := net.correct().Draw(t, "sender")
	e := net.members[sender].broadcast("honest")
	net.record(checker.Broadcast, sender, e.Vote, 0)
	net.carryOut(sender, e)
}

func (net *network) arrive(t *rapid.T) {
	for i := 0; i < net.params.N && len(net.inFlight) > 0; i++ {
		at := rapid.IntRange(0, len(net.inFlight)-1).Draw(t, "packet")
		p := net.inFlight[at]
		net.inFlight = slices.Delete(net.inFlight, at, at+1)
		net.record(checker.Receive, p.to, &p.bundle, p.line, p.from)
		net.carryOut(p.to, net.members[p.to].receive(p.bundle))
	}
}

// lie signs any value of any sender with every Byzantine key, and adds the
// honest signatures that the liars have overheard.
func (net *network) lie(t *rapid.T) {
	if net.params.T == 0 {
		return
	}
	at := mbrb.Slot{
		Sender: mbrb.Member(rapid.SampledFrom([]int{0, 0, net.params.T}).Draw(t, "sender")),
		Seq:    rapid.SampledFrom([]uint64{1, 1, 1, 2, 1 + mbrb.Window}).Draw(t, "seq"),
	}
	b := signed(at, rapid.SampledFrom([]string{"a", "b", "honest"}).Draw(t, "value"), []mbrb.Member{0, 1}[:net.params.T]...)
	for _, overheard := range net.seen {
		if overheard.Statement == b.Statement {
			b.Signatures = append(b.Signatures, overheard.Signatures...)
		}
	}
	if rapid.Bool().Draw(t, "bare") {
		b = bare(b)
	}
	for _, to := range rapid.SliceOfN(net.correct(), 1, net.params.N).Draw(t, "to") {
		net.carryOut(to, net.members[to].receive(b))
	}
}

func (net *network) crash(t *rapid.T) {
	m := net.correct().Draw(t, "crashed")
	net.members[m].restart()
	net.record(checker.Restart, m, &mbrb.Bundle{}, 0)
}

func (net *network) run(actions map[string]func(*rapid.T)) checker.Report {
	net.broadcast(net.t)
	net.t.Repeat(actions)
	for len(net.inFlight) > 0 {
		net.arrive(net.t)
	}
	net.record(checker.End, 0, &mbrb.Bundle{}, 0)
	return net.checker.Report()
}

func TestTheFivePropertiesAndTheMessageCost(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		net := newNetwork(t)
		report := net.run(map[string]func(*rapid.T){"broadcast": net.broadcast, "arrive": net.arrive, "lie": net.lie})
		if report.Verdict != checker.Held {
			t.Fatal(report.Reason)
		}
		for _, m := range report.Messages {
			if m.Copies > 2*net.params.N*net.params.N {
				t.Fatalf("%v cost %d messages", m.Slot, m.Copies)
			}
		}
	})
}

func TestSafetySurvivesRestarts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		net := newNetwork(t)
		if report := net.run(map[string]func(*rapid.T){"crash": net.crash, "arrive": net.arrive, "lie": net.lie}); report.Verdict == checker.Violated {
			t.Fatal(report.Reason)
		}
	})
}
