package succession

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestAnAnswerHasTheOwnWordFirst(t *testing.T) {
	r := first(4, 1)
	a, b := start(t, r, 0), start(t, r, 1)
	propose(content(0, 0, 1), a)
	propose(content(0, 1, 2), b)
	gossip(a, b)
	for _, n := range []*node{a, b} {
		if words := n.answer(wire.Request{}).Words; len(words) != 2 || words[0].Signatures[0].Signer != r.PlaceOf(n.c.Key.ID()) {
			t.Errorf("got %+v", words)
		}
	}
}

// largeProposal has the most members, the longest keys, and an ID that comes before another.
func largeProposal(after *roster.Roster, liar mbrb.Member, before roster.ID) roster.Content {
	var members []mbrb.Member
	for m := range mbrb.Member(mbrb.MaxMembers) {
		members = append(members, 100+m)
	}
	c := content(0, members...)
	for i := range c.Members {
		c.Members[i].Key = make([]byte, 1100)
	}
	for try := 0; ; try++ {
		if id := renamed(c, fmt.Sprint(liar, "/", try)).IDAfter(after.ID); id.String() < before.String() {
			return c
		}
	}
}

// takeFullAnswer asks only once, since liars can have new proposals before each request.
func (n *node) takeFullAnswer(from *node) {
	peer := &Peer{ID: from.c.Key.ID()}
	request := n.Ask(peer, clock)
	answer := from.answer(request)
	if answer.BallotSize() < wire.AnswerBytes {
		n.t.Fatalf("the liars' proposals take only %d bytes", answer.BallotSize())
	}
	must(n.t, n.Receive(peer, request, answer, clock))
	must(n.t, n.Flush())
}

func TestAFullAnswerStillSaysThatItsNodeIsReady(t *testing.T) {
	r, wanted := first(13, 4), content(4, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13)
	id := wanted.IDAfter(r.ID)
	member, newcomer := start(t, r, 12), start(t, r, 13)
	propose(wanted, member)
	newcomer.learnFrom(member)
	for place := range mbrb.Member(r.Params.T) {
		liar := start(t, r, place)
		propose(largeProposal(r, place, id), liar)
		newcomer.learnFrom(liar)
	}
	member.takeFullAnswer(newcomer)
	if p := member.proposals[id]; p.Ready[p.PlaceOf(newcomer.c.Key.ID())] == nil {
		t.Error("the member has not learnt that the added key is ready")
	}
}

// hear gives a node one word of a liar's, and does not flush.
func (n *node) hear(liar mbrb.Member, kind decision.Kind, round uint64, c roster.Content) {
	r, key := n.Newest(), fakesig.Founder(liar)
	id, peer := c.IDAfter(r.ID), &Peer{ID: key.ID()}
	said := decision.Statement{Kind: kind, Ballot: decision.Ballot{Round: round, Proposal: decision.Proposal(id)}}
	word := decision.Signed{Statement: said, Signatures: []mbrb.Signature{{Signer: r.PlaceOf(peer.ID), Bytes: key.SignMessage(r.BallotMessage(said))}}}
	must(n.t, n.Receive(peer, n.Ask(peer, clock), wire.Answer{Proposals: []wire.Proposal{{ID: id, Content: &c}}, Words: []decision.Signed{word}}, clock))
}

func TestAFullAnswerStillShowsThatItsRoundWasReached(t *testing.T) {
	r, wanted, other := first(13, 4), content(0, 0, 1), content(0, 0, 2)
	ahead, behind := start(t, r, 11), start(t, r, 12)
	propose(wanted, ahead, behind)
	// Three liars and the member itself are one short of t+1, so the last liar calls it from round to round.
	for liar := range mbrb.Member(3) {
		ahead.hear(liar, decision.Approval, 1000, other)
	}
	for round := uint64(2); round <= 9; round++ {
		ahead.hear(3, decision.Approval, round, wanted)
	}
	ahead.hear(3, decision.Approval, 1000, other)
	for liar := range mbrb.Member(4) {
		ahead.hear(liar, decision.Commit, 1, largeProposal(r, liar, other.IDAfter(r.ID)))
	}
	must(t, ahead.Flush())
	behind.takeFullAnswer(ahead)
	if theirs, own := ahead.View().Round, behind.View().Round; theirs != 9 || own+1 < theirs {
		t.Errorf("one member is in round %d, and another that has heard it in round %d", theirs, own)
	}
}

func TestARequestListsNoProposalThatItsLiarHasLeft(t *testing.T) {
	n := start(t, first(4, 1), 3)
	for round := range uint64(wire.MaxProposals + 1) {
		n.hear(0, decision.Approval, round+1, renamed(content(0, 0, 1), fmt.Sprint(round)))
	}
	if request, err := wire.DecodeRequest(n.Ask(&Peer{}, clock).Encode()); err != nil || len(request.Held) != 1 {
		t.Errorf("the request lists %d proposals: %v", len(request.Held), err)
	}
}

func TestALiarCannotMakeANodeDropACorrectApprovalTwice(t *testing.T) {
	r, wanted := first(4, 1), content(1, 0, 1, 2, 3, 4)
	member, newcomer := start(t, r, 1), start(t, r, 4)
	propose(wanted, member)
	peer := &Peer{ID: member.c.Key.ID()}
	for round := uint64(1); round <= 3; round += 2 {
		// The proposal is held on the liar's word alone, which moves on while the request is out.
		newcomer.hear(0, decision.Approval, round, wanted)
		must(t, newcomer.Flush())
		request := newcomer.Ask(peer, clock)
		if round > 1 && member.View().Waits(request) {
			t.Error("the request waits for news, though the member has a word that the asker lacks")
		}
		newcomer.hear(0, decision.Approval, round+1, content(0, 0, 1))
		must(t, newcomer.Flush())
		must(t, newcomer.Receive(peer, request, member.answer(request), clock))
		must(t, newcomer.Flush())
	}
	if approvers := newcomer.View().Approvers(wanted.IDAfter(r.ID)); len(approvers) != 1 {
		t.Errorf("the added key knows of the approvals of %v", approvers)
	}
	if request := newcomer.Ask(peer, clock); len(request.Held) != 2 || request.Wait != 0 {
		t.Errorf("the next request lists %d proposals and waits %d ms, so it brings no signatures of readiness", len(request.Held), request.Wait)
	}
}

func TestAFullAnswerIsFollowedByARequestThoughItBroughtNothingNew(t *testing.T) {
	r, wanted := first(13, 4), content(0, 0, 1)
	asker, relay := start(t, r, 11), start(t, r, 12)
	peer := &Peer{ID: relay.c.Key.ID()}
	request := asker.Ask(peer, clock)
	relay.hear(5, decision.Approval, 1, wanted)
	for liar := range mbrb.Member(4) {
		for _, n := range []*node{asker, relay} {
			n.hear(liar, decision.Approval, 1, largeProposal(r, liar, wanted.IDAfter(r.ID)))
			must(t, n.Flush())
		}
	}
	must(t, asker.Receive(peer, request, relay.answer(request), clock))
	if request = asker.Ask(peer, clock); relay.View().Waits(request) || len(relay.answer(request).Words) != 1 {
		t.Errorf("the request waits %d ms for %+v", request.Wait, relay.answer(request).Words)
	}
}

func TestAProposalIsWrittenOnceAndLeavesNothingBehind(t *testing.T) {
	r, disk := first(4, 1), store.NewMemory()
	stored, err := disk.Open()
	must(t, err)
	n, err := (&node{Succession: &Succession{c: Config{Key: fakesig.Founder(3), Store: stored}}, t: t}).restartedAt(r)
	must(t, err)
	propose(content(0, 2, 3), n)
	small, large := disk.Size(), largeProposal(r, 0, roster.ID{255})
	n.hear(0, decision.Approval, 1, large)
	must(t, n.Flush())

	before := disk.Written()
	n.hear(0, decision.Approval, 2, large)
	must(t, n.Flush())
	if written := disk.Written() - before; written > small {
		t.Errorf("one more word of a liar's had %d bytes written", written)
	}

	again, err := n.restartedAt(r)
	must(t, err)
	if got, want := again.answer(wire.Request{}).Proposals, n.answer(wire.Request{}).Proposals; len(want) != 2 || !reflect.DeepEqual(got, want) {
		t.Errorf("%d of %d proposals are back after a restart, or they differ", len(got), len(want))
	}
	again.hear(0, decision.Approval, 3, content(0, 2, 3))
	if must(t, again.Flush()); disk.Size() > 2*small {
		t.Errorf("the store still has %d bytes", disk.Size())
	}
}
