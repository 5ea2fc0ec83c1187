package p2p_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func (s *testSwarm) id(node int) peer.ID {
	id, err := peer.IDFromPrivateKey(s.configs[node].Key)
	must(s.t, err)
	return id
}

func (s *testSwarm) adding(nodes ...int) (change p2p.Change) {
	for _, i := range nodes {
		change.Add = append(change.Add, identity.Member{ID: s.id(i), Name: fmt.Sprint("added", i), Key: s.configs[i].Key.GetPublic()})
	}
	return change
}

func (s *testSwarm) removing(node int) p2p.Change { return p2p.Change{Remove: []peer.ID{s.id(node)}} }

func (s *testSwarm) replacing(old, newcomer int) p2p.Change {
	change := s.adding(newcomer)
	change.Remove = []peer.ID{s.id(old)}
	return change
}

func (s *testSwarm) startStranger() int {
	i := s.addStranger()
	s.start(i)
	return i
}

func (s *testSwarm) propose(by int, change p2p.Change) p2p.Proposal {
	s.t.Helper()
	proposal, err := s.nodes[by].Propose(s.ctx, change)
	must(s.t, err)
	return proposal
}

func (s *testSwarm) approve(id identity.RosterID, by ...int) {
	s.t.Helper()
	for _, i := range by {
		s.awaitProposal(i, id)
		_, err := s.nodes[i].Approve(s.ctx, id)
		must(s.t, err)
	}
}

func (s *testSwarm) awaitProposal(node int, id identity.RosterID) {
	s.t.Helper()
	testenv.Wait(s.t, "the proposal", func() bool {
		m := s.nodes[node].Members()
		return m.ID == id || slices.ContainsFunc(m.Proposals, func(p p2p.Proposal) bool { return p.ID == id })
	})
}

// change has the first member propose and the others approve, and waits until all running nodes follow.
func (s *testSwarm) change(change p2p.Change, by ...int) {
	s.t.Helper()
	proposal := s.propose(by[0], change)
	s.approve(proposal.ID, by[1:]...)
	s.awaitEpoch(proposal.Epoch)
}

func (s *testSwarm) awaitEpoch(epoch uint64) {
	s.t.Helper()
	for _, node := range s.running() {
		_, err := node.AwaitEpoch(s.ctx, epoch)
		must(s.t, err)
		testenv.Wait(s.t, "the seals", func() bool { return len(node.Members().AwaitedSeals) == 0 })
	}
}

func (s *testSwarm) wantTexts(node int, want ...string) {
	s.t.Helper()
	if got := s.texts(s.nodes[node], len(want)); !slices.Equal(got, want) {
		s.t.Errorf("node %d delivered %q, want %q", node, got, want)
	}
}

func hasWarning(warnings []string, words string) bool {
	return slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, words) })
}

func TestTheLogKeysCursorsAndProofsOutlastAReplacement(t *testing.T) {
	s := newSwarm(t, 4, 1, crypto.Ed25519, crypto.Secp256k1, crypto.ECDSA, crypto.RSA).startAll()
	newcomer, watcher := s.startStranger(), s.startStranger()
	first, err := s.nodes[0].BroadcastOnce(s.ctx, "key", []byte("before"))
	must(t, err)
	last := s.broadcast(3, "last words")
	cursor := p2p.NewCursor(s.swarm.ID())
	for _, d := range s.read(s.nodes[0], 2) {
		cursor.Advance(d)
	}

	s.change(s.replacing(3, newcomer), 0, 1, 2)
	if again, err := s.nodes[0].BroadcastOnce(s.ctx, "key", []byte("before")); again != first || err != nil {
		t.Errorf("the key's retry gave %s, %v; want %s", again, err, first)
	}
	s.stop(2) // so that the newcomer's vote is needed
	second, fresh := s.broadcast(0, "after"), s.broadcast(newcomer, "hello")
	if second.Seq != first.Seq+1 || fresh.Seq != 1 {
		t.Errorf("the seqs after the change are %d and %d", second.Seq, fresh.Seq)
	}
	if _, err := s.nodes[3].Broadcast(s.ctx, []byte("no")); !errors.Is(err, p2p.ErrObserver) {
		t.Errorf("the removed member's broadcast gave %v", err)
	}
	for _, i := range []int{3, newcomer, watcher} {
		s.read(s.nodes[i], 4)
		var unread []string
		for d, err := range s.nodes[i].Unread(s.ctx, cursor) {
			must(t, err)
			unread = append(unread, string(d.Data))
		}
		if slices.Sort(unread); !slices.Equal(unread, []string{"after", "hello"}) {
			t.Errorf("on node %d the cursor has yet to read %q", i, unread)
		}
		if status := s.nodes[i].Status(); status.Swarm != s.swarm.ID().String() || status.Epoch != 1 || (status.Role == "member") != (i == newcomer) {
			t.Errorf("node %d is %s of %s at epoch %d", i, status.Role, status.Swarm, status.Epoch)
		}
	}
	for _, id := range []identity.MessageID{first, last, second, fresh} {
		proof, err := s.nodes[watcher].Proof(id)
		must(t, err)
		for _, file := range []*identity.Swarm{s.swarm, s.nodes[0].Swarm()} {
			if got, _, err := file.VerifyProof(proof); got != id || err != nil {
				t.Errorf("at epoch %d the proof of %s gave %s, %v", file.Epoch(), id, got, err)
			}
		}
	}
	testenv.Wait(t, "the removed member to be let go", func() bool { return !s.nodes[3].Status().StillNeeded })
}

func TestASleeperWalksTheChainAndSendsWhatItQueued(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(3)
	receipt, err := s.nodes[3].Submit(s.ctx, []byte("queued"))
	must(t, err)
	must(t, receipt.Stored(s.ctx))
	s.stop(3)
	s.start(0, 1, 2)
	a, b, watcher := s.startStranger(), s.startStranger(), s.addStranger()
	s.change(s.adding(a), 0, 1, 2)
	s.change(s.replacing(0, b), 0, 1, 2, a)
	s.change(s.removing(1), 1, 2, a, b)
	s.stop(0, 1)

	// Neither knows the peer that it is told of.
	s.configs[3].Peers, s.configs[watcher].Peers = addrsOf(t, s.nodes[b]), addrsOf(t, s.nodes[a])
	s.start(3, watcher)
	for _, i := range []int{2, 3, a, watcher} {
		s.wantTexts(i, "queued")
	}
	s.stop(2)
	s.broadcast(b, "it votes again")
}

func TestARemovedMembersQueueIsHeldUntilItIsAddedAgain(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.start(3)
	receipt, err := s.nodes[3].Submit(s.ctx, []byte("queued"))
	must(t, err)
	must(t, receipt.Stored(s.ctx))
	s.stop(3)
	s.start(0, 1, 2)
	s.change(p2p.Change{Remove: []peer.ID{s.id(3)}, T: new(0)}, 0, 1, 2)
	s.start(3)
	testenv.Wait(t, "the message to be held", func() bool { return s.nodes[3].Status().Held == 1 })
	for u, err := range s.nodes[3].Outbox() {
		if err != nil || u.Reason != p2p.HoldRemoved {
			t.Errorf("the outbox has %+v, %v", u, err)
		}
	}
	s.change(s.adding(3), 0, 1)
	_, err = s.nodes[3].Release(s.ctx)
	must(t, err)
	s.wantTexts(0, "queued")
}

func TestOneRetrySettlesRivalsWhileBroadcastsGoOn(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	a, b := s.startStranger(), s.startStranger()
	winner, loser := s.propose(0, s.adding(a)), s.propose(2, s.adding(b))
	s.approve(winner.ID, 1)
	s.approve(loser.ID, 3)
	s.approve(winner.ID, 2) // which has to wait for a new round
	s.broadcast(3, "meanwhile")
	if m := s.nodes[2].Members(); m.Epoch != 0 || len(m.Proposals) != 2 ||
		!slices.ContainsFunc(m.Proposals, func(p p2p.Proposal) bool { return p.ID == winner.ID && hasWarning(p.Warnings, "its approval is kept") }) {
		t.Fatalf("before the retry: %+v", m)
	}
	_, err := s.nodes[0].Retry(s.ctx, winner.ID)
	must(t, err)
	if _, err := s.nodes[3].AwaitRoster(s.ctx, loser.ID); !errors.Is(err, p2p.ErrStale) {
		t.Errorf("waiting for the loser gave %v", err)
	}
	if _, err := s.nodes[3].Approve(s.ctx, loser.ID); !errors.Is(err, p2p.ErrStale) || !strings.Contains(err.Error(), "at epoch 1") {
		t.Errorf("approving the loser gave %v", err)
	}
	if late, err := s.nodes[3].Approve(s.ctx, winner.ID); err != nil || !late.InForce {
		t.Errorf("approving the winner late gave %+v, %v", late, err)
	}
	s.awaitEpoch(1)
	s.broadcast(a, "after")
}

func TestABadChangeIsRefusedWithItsCause(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	stranger := s.startStranger()
	all := []peer.ID{s.id(0), s.id(1), s.id(2), s.id(3)}
	twice := s.adding(stranger)
	twice.Add[0].Name = s.swarm.Member(0).Name
	for cause, change := range map[string]p2p.Change{
		"breaks n > 3t + 2d":    {T: new(2)},
		"must be asked for":     {Remove: all[:1]},
		"the roster as it is":   {},
		"no member would be":    {Remove: all, T: new(0)},
		"is not a member":       {Remove: []peer.ID{s.id(stranger)}},
		"is a member already":   s.adding(1),
		"two members are named": twice,
	} {
		if _, err := s.nodes[0].Propose(s.ctx, change); !errors.Is(err, p2p.ErrBadChange) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	if _, err := s.nodes[stranger].Propose(s.ctx, s.adding(stranger)); !errors.Is(err, p2p.ErrNotMember) {
		t.Errorf("an observer's proposal gave %v", err)
	}
	if m := s.nodes[0].Members(); m.Epoch != 0 || len(m.Proposals) != 0 {
		t.Errorf("afterwards: %+v", m)
	}
	if lower := s.propose(0, p2p.Change{Remove: all[:1], T: new(0)}); !hasWarning(lower.Warnings, "members that may lie (t) from 1 to 0") {
		t.Errorf("a lower t has the warnings %q", lower.Warnings)
	}
}

func TestAKeyThatNeverAnswersChangesNothing(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		running := v.addObserver()
		mistyped := v.propose(0, v.adding(v.addStranger()))
		v.approve(mistyped.ID, 1, 2, 3)
		if _, err := v.nodes[0].AwaitRoster(v.ctx, mistyped.ID); !errors.Is(err, p2p.ErrNotReady) || !strings.Contains(err.Error(), "added5") {
			t.Errorf("waiting for it gave %v", err)
		}
		v.broadcast(0, "as it was")
		// Nobody is locked to it, and the next proposal needs no retry.
		v.change(v.adding(running), 0, 1, 2)
	})
}

func TestAPaperMemberIsNamedBeforeItIsLeftBehind(t *testing.T) {
	s := newSwarm(t, 5, 1)
	s.configs[4].Mode = p2p.ModePaper
	s.startAll()
	name := s.swarm.Member(4).Name
	change := p2p.Change{T: new(0), D: new(0)}
	testenv.Wait(t, "the paper member to be named", func() bool { return hasWarning(s.propose(0, change).Warnings, "leave behind "+name) })
	if _, err := s.nodes[4].Propose(s.ctx, change); err == nil || !strings.Contains(err.Error(), "paper mode") {
		t.Errorf("its own proposal gave %v", err)
	}
	s.change(change, 0, 1, 2, 3)
	if warnings := s.nodes[0].Status().Warnings; !hasWarning(warnings, "left behind "+name) {
		t.Errorf("afterwards the warnings are %q", warnings)
	}
	s.stop(4, 3, 2)
	s.configs[4].Mode = p2p.ModeFull
	s.start(4)
	s.broadcast(4, "back in full mode")
}

func TestMembersOnlyAdmitsAProposedKeyAndDropsARemovedOne(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.swarm = s.swarm.WithMembersOnly(true)
	for i := range s.configs {
		s.configs[i].Swarm = s.swarm
	}
	s.startAll().broadcast(0, "secret")
	newcomer, ticket := s.addStranger(), identity.Ticket{Swarm: s.swarm.ID(), Peers: addrsOf(t, s.nodes[0])}
	if _, err := p2p.FetchSwarm(s.ctx, s.configs[newcomer].Key, ticket); err == nil {
		t.Fatal("a stranger fetched the swarm file")
	}
	brief, cancel := context.WithCancel(s.ctx)
	go func() {
		testenv.Wait(t, "the proposal", func() bool { return len(s.nodes[0].Members().Proposals) > 0 })
		cancel() // there is no need to wait for the newcomer's answer
	}()
	proposal, err := s.nodes[0].Propose(brief, s.replacing(3, newcomer))
	must(t, err)
	_, err = p2p.FetchSwarm(s.ctx, s.configs[newcomer].Key, ticket)
	must(t, err)
	s.start(newcomer)
	s.wantTexts(3, "secret")
	s.approve(proposal.ID, 1, 2)
	s.awaitEpoch(1)

	s.broadcast(0, "later secret")
	s.wantTexts(newcomer, "secret", "later secret")
	testenv.Wait(t, "the removed member to be let go", func() bool { return !s.nodes[3].Status().StillNeeded })
	if status := s.nodes[3].Status(); status.Delivered != 1 {
		t.Errorf("the removed member has %d messages", status.Delivered)
	}
	s.stop(3)
	if _, err := p2p.FetchSwarm(s.ctx, s.configs[3].Key, ticket); err == nil {
		t.Error("the removed member fetched the swarm file")
	}
}

func TestAForgedChainIsNamedAndIgnored(t *testing.T) {
	s := newSwarm(t, 4, 1)
	s.hooks[3].Answer = func(view *succession.View, _ string, a wire.Answer) wire.Answer {
		alone := roster.Content{Members: view.Roster.Content.Members[3:]}
		a.Changes = []roster.Change{{Content: alone, Round: 1, Commits: slices.Repeat([]mbrb.Signature{{Signer: 3, Bytes: []byte("mine")}}, 3)}}
		return a
	}
	s.startAll()
	testenv.Wait(t, "the forger to be named", func() bool {
		return hasWarning(s.nodes[0].Status().Warnings, s.swarm.Member(3).Name+" gave a false account of the members")
	})
	s.broadcast(0, "as it was")
	if epoch := s.nodes[0].Swarm().Epoch(); epoch != 0 {
		t.Errorf("the epoch is %d", epoch)
	}
}

// A founder was once a quorum alone, so its key can sign any certificate of that roster.
func TestAFoundersKeyCannotAddToTheRosterThatHasEnded(t *testing.T) {
	s := newSwarm(t, 1, 0).startAll()
	s.broadcast(0, "first")
	a, b, c, watcher := s.startStranger(), s.startStranger(), s.startStranger(), s.startStranger()
	s.change(s.adding(a, b, c), 0)
	s.wantTexts(watcher, "first")
	s.stop(0, a, b, c)

	certificate := func(swarm *identity.Swarm, seq uint64, text string, signers map[int]mbrb.Member) []byte {
		b := &mbrb.Bundle{Value: wire.AppendMessage(nil, []byte(text))}
		b.Statement = mbrb.Statement{Slot: mbrb.Slot{Seq: seq}, Digest: sha256.Sum256(b.Value)}
		byPlace := b.Statement
		byPlace.Sender, _ = swarm.Index(s.id(0))
		for node, seat := range signers {
			signer, err := swarm.Signer(s.configs[node].Key)
			must(t, err)
			b.Signatures = append(b.Signatures, mbrb.Signature{Signer: seat, Bytes: signer.Sign(byPlace)})
		}
		return wire.Append(nil, wire.Frame{Bundle: b, Epoch: swarm.Epoch()})
	}
	// New keys get their seats in the order of their IDs.
	newcomers := slices.SortedFunc(slices.Values([]int{a, b, c}), func(x, y int) int { return strings.Compare(string(s.id(x)), string(s.id(y))) })
	quorum, now := map[int]mbrb.Member{0: 0, newcomers[0]: 1, newcomers[1]: 2}, s.nodes[watcher].Swarm()
	_, topic := gossiper(s, s.nodes[watcher])
	must(t, topic.Publish(s.ctx, certificate(s.swarm, 3, "forged", map[int]mbrb.Member{0: 0})))
	must(t, topic.Publish(s.ctx, certificate(now, 2, "second", quorum)))
	s.wantTexts(watcher, "first", "second")
	must(t, topic.Publish(s.ctx, certificate(now, 3, "third", quorum)))
	s.wantTexts(watcher, "first", "second", "third")
}

// The founder's seal is one key's word, so the observer needs two members to serve its first message.
func TestAnObserverAsksMoreMembersForAFoundersFirstMessages(t *testing.T) {
	inVirtualTime(t, 1, 0, func(t *testing.T, v *virtualSwarm) {
		v.startAll().broadcast(0, "first")
		a, b, c := v.addObserver(), v.addObserver(), v.addObserver()
		v.change(v.adding(a, b, c), 0)
		for _, i := range []int{a, b, c} {
			v.wantTexts(i, "first")
		}
		// This one now has nothing to serve.
		v.stop(a)
		v.configs[a].Dir, v.configs[a].Swarm = t.TempDir(), v.nodes[0].Swarm()
		v.hooks[a].Inbound = func(_ mbrb.Member, f wire.Frame) bool { return f.Ping != 0 || f.Pong != 0 }
		v.start(a)
		watcher := v.addStranger()
		v.attach(watcher)
		v.configs[watcher].Swarm, v.configs[watcher].Peers = v.nodes[0].Swarm(), append(addrsOf(t, v.nodes[a]), addrsOf(t, v.nodes[b])...)
		v.start(watcher)
		v.wantTexts(watcher, "first")
	})
}

func TestAThirdProposalInARowSaysThatNobodyHearsOfIt(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		running := v.addObserver()
		for range 2 {
			if mistyped := v.propose(0, v.adding(v.addStranger())); hasWarning(mistyped.Warnings, "same change") {
				t.Errorf("got %q", mistyped.Warnings)
			}
		}
		third := v.propose(0, v.adding(running))
		if !hasWarning(third.Warnings, "another member must propose the same change") || hasWarning(third.Warnings, "no answer yet") {
			t.Errorf("got %q", third.Warnings)
		}
		v.change(v.adding(running), 1, 2, 3)
	})
}

func TestAFounderThatFirstStartsAfterAChangeIsToldOfItsMissingSeal(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.start(0, 1, 2)
		v.change(v.adding(v.addObserver()), 0, 1, 2)
		v.configs[3].Swarm = v.nodes[0].Swarm()
		v.stop(0, 1, 2, 4)
		v.start(3)
		if warnings := v.nodes[3].Status().Warnings; !hasWarning(warnings, "its own is one of those") {
			t.Errorf("got %q", warnings)
		}
	})
}
