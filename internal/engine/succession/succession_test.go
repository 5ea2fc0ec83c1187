package succession

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The simulator tests this package at large. These are cases that its liars do not reach.

type node struct {
	*Succession
	t         *testing.T
	hidesSeal bool
}

func first(n, t int) *roster.Roster { return fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: n, T: t}) }

func start(t *testing.T, r *roster.Roster, key mbrb.Member, prepare ...func(*store.Store)) *node {
	stored, err := store.NewMemory().Open()
	must(t, err)
	for _, change := range prepare {
		change(stored)
	}
	s, err := New(Config{Roster: r, Key: fakesig.Founder(key), Store: stored})
	must(t, err)
	must(t, s.Flush())
	return &node{Succession: s, t: t}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *node) answer(r wire.Request) wire.Answer {
	a := n.View().Answer(r, n.c.Store.View())
	if n.hidesSeal {
		a.Offers = nil
	}
	return a
}

// clock only moves forward, so that no test waits for a turn.
var clock = time.Unix(1e9, 0)

func (n *node) learnFrom(other *node) {
	p := &Peer{ID: other.c.Key.ID()}
	for range 12 {
		clock = clock.Add(10 * time.Second)
		request := n.Ask(p, clock)
		must(n.t, n.Receive(p, request, other.answer(request), clock))
		must(n.t, n.Flush())
	}
}

func gossip(nodes ...*node) {
	for range 8 {
		for _, a := range nodes {
			for _, b := range nodes {
				if a != b {
					a.learnFrom(b)
				}
			}
		}
	}
}

func content(t int, members ...mbrb.Member) roster.Content {
	var keys []fakesig.Key
	for _, m := range members {
		keys = append(keys, fakesig.Founder(m))
	}
	return fakesig.Content(t, 0, keys...)
}

func renamed(c roster.Content, name string) roster.Content {
	c.Members[0].Name = name
	return c
}

func propose(c roster.Content, by ...*node) {
	for _, n := range by {
		_, err := n.Propose(c)
		must(n.t, err)
		must(n.t, n.Flush())
	}
}

// bundle is a slot of seat 0. The signers have had their seats since the roster began.
func bundle(r *roster.Roster, seq uint64, value string, signers ...mbrb.Member) mbrb.Bundle {
	b := mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Seq: seq}, Digest: sha256.Sum256([]byte(value))}, Value: []byte(value)}
	for _, m := range signers {
		b.Signatures = append(b.Signatures, mbrb.Signature{Signer: m, Bytes: r.Signer(fakesig.Founder(m)).Sign(b.Statement)})
	}
	return b
}

type nothingSettled struct{}

func (nothingSettled) Settled(mbrb.Slot) bool { return false }

// delivers reports whether a certificate of some roster counts once those seats have served it.
func (n *node) delivers(r *roster.Roster, b mbrb.Bundle, servedBy ...mbrb.Member) bool {
	now := n.Newest()
	seat, _ := now.Seat(n.c.Key.ID())
	if now.PlaceOf(n.c.Key.ID()) == mbrb.Observer {
		seat = mbrb.Observer
	}
	p, err := voting.New(voting.Config{
		Roster: now, Self: seat, Signer: now.Signer(n.c.Key), Mandate: n.Mandate(), History: nothingSettled{}, Tops: make([]uint64, now.Seats()),
	})
	must(n.t, err)
	for _, by := range servedBy {
		p.NoteServed(by, r.Epoch, b)
	}
	return p.Receive(voting.Verify(r, b)[0]).Delivery != nil
}

func (n *node) vote(r *roster.Roster, b mbrb.Bundle) {
	n.c.Store.SetSigned(seal.Entry{Statement: b.Statement, Epoch: r.Epoch, Signature: b.Signatures[0].Bytes})
}

func TestARosterThatHasEndedCertifiesNoLaterSeq(t *testing.T) {
	alone := first(1, 0)
	founder, b, c, d := start(t, alone, 0), start(t, alone, 1), start(t, alone, 2), start(t, alone, 3)
	propose(content(1, 0, 1, 2, 3), founder)
	gossip(founder, b, c, d)
	four := b.Newest()
	// So many that the seals have a floor in place of the first.
	for seq := range uint64(200) {
		for _, n := range []*node{founder, b, c, d} {
			n.vote(four, bundle(four, seq+1, "true", 0))
		}
	}
	newcomer := start(t, four, 4)
	propose(content(1, 1, 2, 3, 4), b, c, d)
	gossip(b, c, d, newcomer)
	if !newcomer.delivers(four, bundle(four, 5, "true", 0, 1, 2)) {
		t.Error("a true certificate does not count")
	}
	if newcomer.delivers(alone, bundle(alone, 5, "false", 0)) {
		t.Error("the founder alone has certified a seq from after its first roster")
	}
}

func TestAFoundersLateSealMakesNoRoomForACertificate(t *testing.T) {
	alone := first(1, 0)
	founder, b := start(t, alone, 0), start(t, alone, 1)
	propose(content(0, 0, 1), founder)
	for _, name := range []string{"x", "y"} {
		gossip(founder, b)
		propose(renamed(content(0, 0, 1), name), founder, b)
	}
	gossip(founder, b)
	// The founder's key runs again, with another past, and is the first peer that a newcomer hears.
	forged, twin, newcomer := bundle(alone, 1, "forged", 0), start(t, alone, 0), start(t, b.Newest(), 2)
	twin.vote(alone, forged)
	twin, err := twin.restartedAt(b.Newest())
	must(t, err)
	if newcomer.learnFrom(twin); newcomer.handover(0).inherited == nil || newcomer.delivers(alone, forged) {
		t.Error("it should take the seal, and not the certificate")
	}
}

func (n *node) restartedAt(r *roster.Roster) (*node, error) {
	s, err := New(Config{Roster: r, Key: n.c.Key, Store: n.c.Store})
	if err != nil {
		return nil, err
	}
	return &node{Succession: s, t: n.t}, s.Flush()
}

func TestWhatTheSealsLeaveOutCountsOnTheWordOfTPlusOne(t *testing.T) {
	alone := first(1, 0)
	// The founder's seal has nothing, as if it lied.
	founder, b, c, d := start(t, alone, 0), start(t, alone, 1), start(t, alone, 2), start(t, alone, 3)
	propose(content(1, 0, 1, 2, 3), founder)
	gossip(founder, b, c, d)
	old := bundle(alone, 1, "hidden", 0)
	if b.delivers(alone, old, 0, 0, mbrb.Observer) || !b.delivers(alone, old, 0, 2) {
		t.Error("it should take two members, and no fewer")
	}
}

func TestAnObserverDoesNotGoByASealThatOneLiarCanMake(t *testing.T) {
	alone := first(1, 0)
	founder, b, c, d, observer := start(t, alone, 0), start(t, alone, 1), start(t, alone, 2), start(t, alone, 3), start(t, alone, 9)
	old := bundle(alone, 1, "first", 0)
	founder.vote(alone, old)
	propose(content(1, 0, 1, 2, 3), founder)
	gossip(founder, b, c, d, observer)
	if !b.delivers(alone, old) || observer.delivers(alone, old, 0) || !observer.delivers(alone, old, 1, 2) {
		t.Error("the seal should do for a member, and an observer should need two members")
	}
}

func TestANewStoreDoesNotSealARosterThatEndedBeforeIt(t *testing.T) {
	alone := first(1, 0)
	founder, b := start(t, alone, 0), start(t, alone, 1)
	founder.vote(alone, bundle(alone, 1, "first", 0))
	propose(content(0, 0, 1), founder)
	gossip(founder, b)
	wiped := start(t, b.Newest(), 0)
	if len(wiped.View().offers) != 0 {
		t.Fatal("it has sealed, knowing none of its votes")
	}
	if wiped.learnFrom(b); !wiped.View().Voting || wiped.Mandate().Record.Top(0) != 1 {
		t.Error("it has not taken its earlier seal")
	}
}

// logged makes a store of an older format, which has delivered and pruned five slots of seat 1.
func logged(s *store.Store) {
	state := s.Sender(1)
	state.Sender, state.Prefix, state.Top = 1, 5, 5
	s.SetSender(state)
}

func TestATrueFloorHoldsInEveryLaterRosterAndHoldsUpNoChange(t *testing.T) {
	r, noFloors := first(4, 1), func(s *store.Store) { s.SetOrigin(store.Origin{}) }
	upgraded, b, behind, liar := start(t, r, 0, logged), start(t, r, 1, logged, noFloors), start(t, r, 2), start(t, r, 3, logged, noFloors)
	liar.hidesSeal = true
	propose(renamed(content(1, 0, 1, 2, 3), "x"), upgraded, b, behind)
	gossip(upgraded, b, behind)
	// The log of one of these never passes the floor.
	for _, name := range []string{"y", "z", "zz"} {
		propose(renamed(content(1, 0, 1, 2, 3), name), upgraded, b, behind)
		gossip(upgraded, b, behind)
	}
	newcomer := start(t, b.Newest(), 4)
	propose(content(1, 0, 1, 2, 4), upgraded, b, behind)
	gossip(upgraded, b, behind, newcomer)
	for i, n := range []*node{upgraded, b, behind, newcomer} {
		at := func(seq uint64) mbrb.Statement { return mbrb.Statement{Slot: mbrb.Slot{Sender: 1, Seq: seq}} }
		if record := n.Mandate().Record; n.Newest().Epoch != 5 || record == nil || record.Allows(at(5)) || !record.Allows(at(6)) {
			t.Errorf("node %d is at epoch %d with %+v", i, n.Newest().Epoch, record)
		}
	}
}

func TestAFalseFloorEndsWithACorrectSealHoweverLateThatIs(t *testing.T) {
	r := first(4, 1)
	a, b, sleeper, liar := start(t, r, 0), start(t, r, 1), start(t, r, 2), start(t, r, 3)
	liar.hidesSeal = true
	for _, name := range []string{"w", "x", "y", "z"} {
		old := a.Newest()
		propose(renamed(content(1, 0, 1, 2, 3), name), a, b, liar)
		gossip(a, b, liar)
		a.give(old, falseFloor(0))
		b.give(old, falseFloor(0))
	}
	next := mbrb.Statement{Slot: mbrb.Slot{Seq: 1}}
	if v := b.View(); b.Mandate().Record.Allows(next) || !slices.Equal(v.Doubted, []mbrb.Member{0}) || len(v.Unsealed) != 1 || v.Unsealed[0].ID != sleeper.c.Key.ID() {
		t.Fatalf("it doubts %v and awaits %v", v.Doubted, v.Unsealed)
	}
	gossip(a, b, sleeper)
	for i, n := range []*node{a, b, sleeper} {
		if v := n.View(); !v.Voting || !n.Mandate().Record.Allows(next) || len(v.Doubted)+len(v.Unsealed) > 0 {
			t.Errorf("node %d doubts %v and awaits %v", i, v.Doubted, v.Unsealed)
		}
	}
}

// A members-only swarm tells a former member of no roster past the one that removed it.
func TestASealIsTakenFromAPeerThatStaysBehind(t *testing.T) {
	r := first(4, 1)
	a, b, removed, liar := start(t, r, 0), start(t, r, 1), start(t, r, 2), start(t, r, 3)
	liar.hidesSeal = true
	propose(content(0, 0, 1), a, b, liar)
	gossip(a, b, liar)
	removed.learnFrom(a)
	a.give(r, falseFloor(0))
	b.give(r, falseFloor(0))
	propose(renamed(content(0, 0, 1), "x"), a, b)
	gossip(a, b)
	if b.learnFrom(removed); b.Newest().Epoch != 2 || removed.Newest().Epoch != 1 || len(b.View().Doubted) > 0 {
		t.Errorf("at epoch %d, it doubts %v", b.Newest().Epoch, b.View().Doubted)
	}
}

// Former members are not connected to each other, so the heir is the sleeper's only peer.
func TestANewMemberPassesOnTheSealsThatARemovedSleeperNeeds(t *testing.T) {
	r := first(4, 1)
	a, b, sleeper, liar := start(t, r, 0), start(t, r, 1), start(t, r, 2), start(t, r, 3)
	for _, name := range []string{"x", "y", "z"} {
		propose(renamed(content(1, 0, 1, 2, 3), name), a, b, liar)
		gossip(a, b, liar)
	}
	heir := start(t, a.Newest(), 4)
	propose(content(0, 4), a, b, liar)
	gossip(a, b, liar)
	// The heir says that it is ready, and the roster is decided, before it has taken any seal.
	a.hidesSeal, liar.hidesSeal = true, true
	heir.learnFrom(a)
	a.learnFrom(heir)
	a.hidesSeal = false
	gossip(a, b, liar)
	for _, former := range []*node{a, b, sleeper} {
		gossip(heir, former)
	}
	if heir.Newest().Epoch != 4 || !heir.View().Voting {
		t.Errorf("at epoch %d, it awaits %v", heir.Newest().Epoch, heir.View().Unsealed)
	}
}

func TestASealThatCouldNotBePassedOnIsRefused(t *testing.T) {
	r := first(4, 1)
	a, b, c := start(t, r, 0), start(t, r, 1), start(t, r, 2)
	propose(content(0, 0, 1, 2), a, b, c)
	gossip(a, b, c)
	padding := make([]byte, wire.MaxAnswer(4)-wire.AnswerBytes)
	if took, err := a.receiveSeal(sealByLiar(r, protowire.AppendBytes(protowire.AppendTag(nil, 15, protowire.BytesType), padding))); took || err == nil {
		t.Errorf("got %v and %v", took, err)
	}
}

func TestAnAnswerHasOneWordOfEachKindForAMember(t *testing.T) {
	r := first(4, 1)
	a, liar := start(t, r, 0), start(t, r, 1)
	propose(content(0, 0, 1), liar)
	p := &Peer{ID: liar.c.Key.ID()}
	request := a.Ask(p, clock)
	answer := liar.answer(request)
	again := answer.Words[0]
	again.Round++
	again.Signatures = []mbrb.Signature{{Signer: again.Signatures[0].Signer, Bytes: liar.c.Key.SignMessage(r.BallotMessage(again.Statement))}}
	answer.Words = []decision.Signed{answer.Words[0], again}
	if err := a.Receive(p, request, answer, clock); err == nil {
		t.Error("two approvals by one member were both checked")
	}
}

func TestAPeerIsAskedAtABoundedRate(t *testing.T) {
	r := first(4, 1)
	a, liar := start(t, r, 0), start(t, r, 1)
	propose(content(0, 0, 1), liar)
	// requests counts those of a minute, when each is answered at once.
	requests := func(change func(*wire.Answer)) (count int) {
		p := &Peer{ID: liar.c.Key.ID()}
		for now := clock; now.Before(clock.Add(time.Minute)) && count < 10_000; now = timing.Later(now, p.Due()) {
			request := a.Ask(p, now)
			answer := liar.answer(wire.Request{})
			change(&answer)
			_ = a.Receive(p, request, answer, now) // some are meant to be refused
			count++
		}
		return count
	}
	if got := requests(func(a *wire.Answer) { a.Words[0].Signatures = []mbrb.Signature{{}} }); got != 60 {
		t.Errorf("a peer with false signatures was asked %d times", got)
	}
	if got := requests(func(a *wire.Answer) { a.Words, a.Proposals = nil, nil }); got != 128+600 {
		t.Errorf("a peer with no news was asked %d times", got)
	}
	large := roster.Content{Members: make([]roster.Member, 200)}
	if got := requests(func(a *wire.Answer) { a.Words, a.Proposals = nil, []wire.Proposal{{Content: &large}} }); got != 146 {
		t.Errorf("a peer with a proposal of 200 members in each answer was asked %d times", got)
	}
	if got := requests(func(a *wire.Answer) {
		a.Words[0].Round, a.Proposals = 9, slices.Repeat([]wire.Proposal{{Content: &large}}, 10)
	}); got != 16 {
		t.Errorf("a peer with ten such proposals and a false signature was asked %d times", got)
	}
}

func TestAPeerThatOffersASealAndNeverAnswersLosesItsTurn(t *testing.T) {
	r := first(4, 1)
	a, b, c, late := start(t, r, 0), start(t, r, 1), start(t, r, 2), start(t, r, 3)
	propose(content(0, 0, 1, 2), a, b, c)
	gossip(a, b, c)
	a.hidesSeal = true
	late.learnFrom(a)
	offer := []wire.SealName{{Sealer: 2}}
	liar, correct := &Peer{ID: a.c.Key.ID(), offers: offer}, &Peer{ID: b.c.Key.ID(), offers: offer}
	// A new stranger and the liar are always asked first.
	for i := range 100 {
		clock = clock.Add(100 * time.Millisecond)
		late.Ask(&Peer{ID: fmt.Sprint(i), offers: offer}, clock)
		late.Ask(liar, clock)
		if late.Ask(correct, clock).Seal != nil {
			return
		}
	}
	t.Error("in ten seconds the other peer was never asked")
}

// sealByLiar signs a report with the key of founder 3.
func sealByLiar(r *roster.Roster, report []byte) wire.Seal {
	key := fakesig.Founder(3)
	name := wire.SealName{Epoch: r.Epoch, Sealer: r.PlaceOf(key.ID())}
	return wire.Seal{SealName: name, Report: report, Signature: key.SignMessage(r.SealMessage(sha256.Sum256(report)))}
}

// give has a node take such a seal.
func (n *node) give(r *roster.Roster, report seal.Report) {
	lie := sealByLiar(r, wire.EncodeReport(report))
	p := &Peer{ID: fakesig.Founder(3).ID()}
	for range 2 {
		request := n.Ask(p, clock)
		must(n.t, n.Receive(p, request, wire.Answer{Epoch: request.Epoch, Offers: []wire.SealName{lie.SealName}, Seal: &lie}, clock))
		must(n.t, n.Flush())
	}
}

func falseFloor(seat mbrb.Member) seal.Report {
	return seal.Report{Floors: []mbrb.Slot{{Sender: seat, Seq: 1 << 40}}}
}

func TestStrangersCannotTakeAFormerMembersTurnForASeal(t *testing.T) {
	alone := first(1, 0)
	founder, second := start(t, alone, 0), start(t, alone, 1)
	propose(content(0, 1), founder)
	gossip(founder, second)
	heir := start(t, second.Newest(), 2)
	propose(content(0, 2), second)
	second.hidesSeal = true
	gossip(second, heir)
	// The one peer that has the founder's seal is neither in that roster nor in the newest.
	offer := []wire.SealName{{}}
	holder := &Peer{ID: second.c.Key.ID(), offers: offer}
	for i := range 600 {
		clock = clock.Add(100 * time.Millisecond)
		heir.Ask(&Peer{ID: fmt.Sprint(i), offers: offer}, clock)
		if heir.Newest().Epoch == 2 && heir.Ask(holder, clock).Seal != nil {
			return
		}
	}
	t.Errorf("in a minute at epoch %d it was never asked", heir.Newest().Epoch)
}

func TestLiarsCannotTakeEveryTurnFromAPeerOnASlowLink(t *testing.T) {
	const liars, roundTrip = 10, time.Second
	alone, all := first(1, 0), make([]mbrb.Member, 3*liars+1)
	for i := range all {
		all[i] = mbrb.Member(i + 1)
	}
	next, err := alone.Propose(content(liars, all...))
	must(t, err)
	n := start(t, next, all[len(all)-1])
	var peers []*Peer
	for _, m := range all[:liars+1] {
		peers = append(peers, &Peer{ID: fakesig.Founder(m).ID(), offers: []wire.SealName{{}}})
	}
	asked := func(p *Peer) bool { return n.Ask(p, clock).Seal != nil }
	asked(peers[liars]) // which starts the turns
	// The correct peer's request comes back a round trip after each turn is due, and a liar's just before.
	for range 10 * liars {
		clock = clock.Add(lastTurn + roundTrip - time.Millisecond)
		if !slices.ContainsFunc(peers[:liars], asked) && asked(peers[liars]) {
			return
		}
	}
	t.Error("the correct peer was never asked")
}

func TestALiarWithTwoSealsHoldsUpNobody(t *testing.T) {
	for _, showsBoth := range []bool{false, true} {
		r := first(4, 1)
		a, b, liar, d := start(t, r, 0), start(t, r, 1), start(t, r, 3), start(t, r, 4)
		liar.hidesSeal = true
		propose(content(1, 0, 1, 3, 4), a, b, liar)
		gossip(a, b, liar, d)
		// One floor is of a sender that stays. The other's sender has left, and never seals.
		for _, n := range []*node{a, d} {
			if showsBoth {
				n.give(r, falseFloor(0))
			}
			n.give(r, falseFloor(2))
		}
		b.give(r, falseFloor(0))
		propose(renamed(content(1, 0, 1, 3, 4), "y"), a, d)
		liar.give(r, seal.Report{})
		propose(renamed(content(1, 0, 1, 3, 4), "y"), liar)
		gossip(a, b, liar, d)
		for i, n := range []*node{a, b, d} {
			if n.Newest().Epoch != 2 || !n.View().Voting {
				t.Errorf("node %d is at epoch %d, and voting is %v", i, n.Newest().Epoch, n.View().Voting)
			}
		}
	}
}

func TestASealInDoubtIsSeldomFetchedAgain(t *testing.T) {
	// Seat 2 leaves and never seals, so neither floor is ever lifted.
	for held, want := range map[mbrb.Member]int{0: 3, 2: 0} {
		r := first(4, 1)
		a, b, liar, d := start(t, r, 0), start(t, r, 1), start(t, r, 3), start(t, r, 4)
		liar.hidesSeal = true
		propose(content(1, 0, 1, 3, 4), a, b, liar)
		gossip(a, b, liar, d)
		a.give(r, falseFloor(held))
		b.give(r, falseFloor(held))
		p, copies := &Peer{ID: b.c.Key.ID()}, 0
		for end := clock.Add(150 * time.Minute); clock.Before(end); clock = clock.Add(10 * time.Second) {
			request := a.Ask(p, clock)
			if must(t, a.Receive(p, request, b.answer(request), clock)); request.Seal != nil {
				copies++
			}
		}
		if copies != want {
			t.Errorf("with a floor on seat %d, it fetched %d copies", held, copies)
		}
	}
}

func TestNobodyCanVoidACorrectMembersFloors(t *testing.T) {
	r := first(4, 1)
	a, b, c := start(t, r, 0, logged), start(t, r, 1), start(t, r, 2)
	propose(content(0, 0, 1, 2), a, b, c)
	gossip(a, b, c)
	name := wire.SealName{Sealer: r.PlaceOf(a.c.Key.ID())}
	honest, _ := a.c.Store.Seal(name)
	for _, rival := range []wire.Rival{{Digest: sha256.Sum256(honest.Report), Signature: honest.Signature}, {Signature: honest.Signature}} {
		honest.Rival = &rival
		if _, err := b.receiveSeal(honest); err == nil {
			t.Errorf("it took the rival %x", rival.Digest)
		}
	}
}

func TestALateSealDoesNotMoveTheEndOfARoster(t *testing.T) {
	r := first(4, 1)
	a, b, c, e := start(t, r, 0), start(t, r, 1), start(t, r, 2), start(t, r, 4)
	propose(content(1, 0, 1, 2, 4), a, b, c)
	gossip(a, b, c, e)
	forged := bundle(r, 500, "late", 0, 1, 3)
	c.give(r, seal.Report{Entries: []seal.Entry{{Statement: forged.Statement, Signature: forged.Signatures[0].Bytes}}})
	restarted, err := c.restartedAt(r)
	must(t, err)
	if len(c.View().offers) != 4 || c.delivers(r, forged) || restarted.delivers(r, forged) {
		t.Errorf("it has the seals %v, or has delivered a forged certificate", c.View().offers)
	}
}
