package decision

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var red, blue = Proposal{'r'}, Proposal{'b'}

// A roster has its correct members in the first places, and liars in the rest.
type roster struct {
	*testing.T
	params  mbrb.Params
	members []*Process
	unready map[Proposal]bool
}

func newRoster(t *testing.T, n, bears, liars int) *roster {
	r := &roster{T: t, params: mbrb.Params{N: n, T: bears}, unready: map[Proposal]bool{}}
	for m := range mbrb.Member(n - liars) {
		r.members = append(r.members, r.start(m, State{}))
	}
	return r
}

func (r *roster) start(self mbrb.Member, state State) *Process {
	r.Helper()
	p, err := New(Config{
		Params: r.params, Self: self, State: state,
		Sign: func(Statement) []byte { return []byte{byte(self)} }, Ready: func(p Proposal) bool { return !r.unready[p] },
	})
	r.must(err)
	return p
}

func (r *roster) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func signed(kind Kind, round uint64, proposal Proposal, signers ...mbrb.Member) Signed {
	message := Signed{Statement: Statement{kind, Ballot{round, proposal}}}
	for _, m := range signers {
		message.Signatures = append(message.Signatures, mbrb.Signature{Signer: m, Bytes: []byte{byte(m)}})
	}
	return message
}

func tell(from, to *Process) {
	for _, message := range from.State().Messages() {
		to.Receive(message)
	}
}

// gossip lets everyone tell everyone until nobody signs any more.
func (r *roster) gossip() {
	for quiet := 0; quiet < 2; quiet++ {
		for _, to := range r.members {
			approval, lock := to.approval(), to.lock()
			for _, from := range r.members {
				tell(from, to)
			}
			if approval != to.approval() || lock != to.lock() {
				quiet = -1
			}
		}
	}
}

func (r *roster) approve(proposal Proposal, members ...int) {
	r.Helper()
	for _, m := range members {
		r.must(r.members[m].Approve(proposal))
		r.gossip()
	}
}

// want takes the zero proposal for no decision.
func (r *roster) want(proposal Proposal) {
	r.Helper()
	for m, p := range r.members {
		if got, _ := p.State().Decided(); got != proposal {
			r.Fatalf("member %d decided %q, want %q, in %+v", m, got[0], proposal[0], p.State())
		}
	}
}

func TestAQuorumOfOperatorsDecides(t *testing.T) {
	for _, size := range []struct{ n, t int }{{1, 0}, {2, 0}, {4, 1}, {16, 5}} {
		r := newRoster(t, size.n, size.t, 0)
		for m := range r.params.Quorum() {
			r.want(Proposal{})
			r.approve(red, m)
		}
		r.want(red)
		if err := r.members[0].Retry(blue); !errors.Is(err, ErrDecided) {
			t.Errorf("a retry after the decision gave %v", err)
		}
	}
}

func TestAnObserverLearnsTheDecisionAndSignsNothing(t *testing.T) {
	r := newRoster(t, 4, 1, 0)
	observer := r.start(mbrb.Observer, State{})
	observer.Receive(signed(Approval, 1, red, 0, 1, 2))
	if err := observer.Approve(red); !errors.Is(err, ErrObserver) || observer.Round() != 1 {
		t.Errorf("got %v in round %d", err, observer.Round())
	}
	r.approve(red, 0, 1, 2)
	tell(r.members[3], observer)
	if got, _ := observer.State().Decided(); got != red {
		t.Errorf("it decided %q", got[0])
	}
}

func TestOneRetrySettlesASplit(t *testing.T) {
	for name, settle := range map[string]func(*roster){
		"a rival changes sides": func(r *roster) { r.must(r.members[2].Retry(red)) },
		"a rival follows":       func(r *roster) { r.must(r.members[0].Retry(red)); r.gossip(); r.approve(red, 2) },
		"a rival had yielded":   func(r *roster) { r.approve(red, 2); r.want(Proposal{}); r.must(r.members[0].Retry(red)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRoster(t, 4, 1, 0)
			r.approve(red, 0, 1)
			r.approve(blue, 2, 3)
			r.want(Proposal{})
			settle(r)
			r.gossip()
			r.want(red)
		})
	}
}

func TestAnOperatorWhoKeepsRetryingAloneStaysInReach(t *testing.T) {
	r := newRoster(t, 4, 1, 1)
	for range 50 {
		r.must(r.members[0].Retry(blue))
	}
	r.must(r.members[0].Retry(red))
	r.approve(red, 1, 2)
	for range 2 {
		r.must(r.members[1].Retry(red))
		r.gossip()
	}
	r.want(red)
}

func TestARosterThatIsNotReadyLocksNobody(t *testing.T) {
	r := newRoster(t, 4, 1, 0)
	r.unready[red] = true
	r.approve(red, 0, 1, 2, 3)
	r.want(Proposal{})
	r.must(r.members[0].Retry(blue))
	r.approve(blue, 1, 2)
	r.want(blue)
}

func TestARosterIsDecidedOnceItIsReady(t *testing.T) {
	r := newRoster(t, 4, 1, 0)
	r.unready[red] = true
	r.approve(red, 0, 1, 2)
	r.unready[red] = false
	p := r.members[0]
	if p.Recheck(); p.lock() != (Ballot{1, red}) {
		t.Errorf("its lock is %+v", p.lock())
	}
	r.gossip()
	r.want(red)
}

func TestALockOutlastsARestartAndYieldsOnlyToALaterMajority(t *testing.T) {
	r := newRoster(t, 4, 1, 1)
	r.members[0].Receive(signed(Approval, 2, red, 1, 2, 3))
	p := r.start(0, r.members[0].State())
	p.Receive(signed(Approval, 1, blue, 1, 2, 3))
	if err := p.Retry(blue); !errors.Is(err, ErrLocked) {
		t.Fatalf("after an earlier majority it gave %v", err)
	}
	r.must(p.Retry(red))
	p.Receive(signed(Approval, 3, blue, 1))
	r.must(p.Retry(red))
	p.Receive(signed(Approval, 3, blue, 1, 2, 3))
	if p.lock() != (Ballot{2, red}) {
		t.Errorf("in round 4 it committed %+v", p.lock())
	}
	p.Receive(signed(Approval, 4, blue, 1))
	if r.must(p.Retry(blue)); p.approval() != (Ballot{5, blue}) {
		t.Errorf("it approved %+v", p.approval())
	}
}

func TestAMemberThatLostItsStoreLearnsItsOwnWords(t *testing.T) {
	r := newRoster(t, 4, 1, 1)
	r.approve(red, 0)
	r.members[0] = r.start(0, State{})
	r.gossip()
	if r.approve(blue, 0); r.members[0].approval() != (Ballot{1, red}) {
		t.Errorf("it approved %+v", r.members[0].approval())
	}
}

func TestOnlyAQuorumOfCommitsInOneRoundDecides(t *testing.T) {
	r := newRoster(t, 4, 1, 0)
	ballots := []Ballot{{}, {1, red}, {1, blue}, {2, red}}
	for choice := range 1 << 8 {
		p, counts := r.start(mbrb.Observer, State{}), map[Ballot]int{}
		var want Proposal
		for m := range mbrb.Member(4) {
			b := ballots[choice>>(2*m)&3]
			p.Receive(signed(Commit, b.Round, b.Proposal, m, m, -1, 4))
			if counts[b]++; counts[b] == 3 {
				want = b.Proposal
			}
		}
		if got, decided := p.State().Decided(); got != want || decided != (want != Proposal{}) {
			t.Errorf("the commits %v decided %q", counts, got[0])
		}
	}
}

func TestLiarsCannotUseUpTheRoundsOrStrandAMember(t *testing.T) {
	for _, speaking := range [][]mbrb.Member{{5}, {5, 6}} {
		for _, lead := range []uint64{1, 2, 1 << 10, 1 << 60} {
			r := newRoster(t, 7, 2, 2)
			r.approve(red, 0)
			for range 200 {
				r.members[0].Receive(signed(Approval, r.members[0].Round()+lead, red, speaking...))
			}
			if r.gossip(); r.members[0].Round() > min(1+7, r.members[1].Round()+1) {
				t.Errorf("%v, %d ahead: the rounds are %d and %d", speaking, lead, r.members[0].Round(), r.members[1].Round())
			}
			for m := 1; m < len(r.members) && r.members[m].State().Decision.Round == 0; m++ {
				r.approve(red, m)
			}
			r.want(red)
		}
	}
}

// The liars stay a step ahead of whoever acts next. Operators approve when they are awaited, and
// retry if they have spent the round on the rival.
func TestLiarsCannotKeepWillingOperatorsFromDeciding(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		liars := 1 + random.IntN(2)
		r := newRoster(t, 3*liars+1, liars, liars)
		lie := func(p *Process) {
			for liar := len(r.members); liar < r.params.N; liar++ {
				if random.IntN(3) > 0 {
					p.Receive(signed(Approval, p.Round()+[]uint64{0, 1, 1, 2, 1000}[random.IntN(5)], []Proposal{red, red, blue}[random.IntN(3)], mbrb.Member(liar)))
				}
			}
		}
		act := func(p *Process, word func(Proposal) error, proposal Proposal) {
			lie(p)
			if err := word(proposal); err != nil && !errors.Is(err, ErrDecided) && !errors.Is(err, ErrLocked) {
				t.Fatal(err)
			}
			lie(p)
		}
		for range random.IntN(12) {
			p := r.members[random.IntN(len(r.members))]
			act(p, []func(Proposal) error{p.Approve, p.Retry}[random.IntN(2)], []Proposal{red, blue}[random.IntN(2)])
			tell(p, r.members[random.IntN(len(r.members))])
		}
		r.gossip()
		goal := red
		if majority := r.members[0].State().Majority; majority.Round != 0 {
			goal = majority.Proposal
		}
		latest := func() *Process {
			return slices.MaxFunc(r.members, func(a, b *Process) int { return int(a.Round()) - int(b.Round()) })
		}
		act(latest(), latest().Retry, goal)
		r.gossip()
		for range 3 {
			for _, p := range r.members {
				if p.approval().Round < latest().Round() {
					act(p, p.Approve, goal)
				} else if p.approval().Proposal != goal {
					act(p, p.Retry, goal)
				}
				r.gossip()
			}
		}
		decided, found := r.members[0].State().Decided()
		if r.want(decided); !found {
			t.Fatalf("seed %d: nothing is decided in %+v", seed, r.members[0].State())
		}
	}
}

func TestNoProposalCannotBeApproved(t *testing.T) {
	r := newRoster(t, 1, 0, 0)
	if err := r.members[0].Approve(Proposal{}); err == nil || len(r.members[0].State().Messages()) > 0 {
		t.Errorf("got %v and %+v", err, r.members[0].State())
	}
}

func TestAStateOfAnotherRosterIsRefused(t *testing.T) {
	if _, err := New(Config{Params: mbrb.Params{N: 5, T: 1}, State: newRoster(t, 4, 1, 0).members[0].State()}); err == nil {
		t.Error("it was accepted")
	}
}

// The member that runs ahead cannot commit in the round before, and the others need it for a quorum.
func TestMembersFollowARoundThatIsReachedEvenAfterALiarHasWornThemOut(t *testing.T) {
	r := newRoster(t, 4, 1, 1)
	for m, p := range r.members {
		state := p.State()
		state.Carried = p.maxCarried()
		r.members[m] = r.start(mbrb.Member(m), state)
		r.must(r.members[m].Approve(red))
	}
	r.must(r.members[0].Retry(red))
	r.members[0].Receive(signed(Approval, 100, blue, 3))
	r.gossip()
	r.want(red)
}
