package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// Operators who see no decision after agreeAfter agree on one proposal, and again after each retryAfter.
	agreeAfter = time.Second
	retryAfter = 3 * time.Second
	// changeLimit is how long a change may take once the faults have stopped.
	changeLimit = fullQuietLimit
	// stepsOfChange is about how often a node's view changes in one change.
	stepsOfChange = 10
)

// operators are the people who change the members, one change after another.
type operators struct {
	*run
	left int

	from      *roster.Roster // the roster being changed; nil between two changes
	drafts    []draft        // the first can run
	undecided []mbrb.Member  // correct members whose operator has not yet given a first word
	agreeAt   time.Duration
	begunAt   time.Duration
	proposed  map[roster.ID]bool
	fault     string
}

// draft is a proposal, in nodes.
type draft struct {
	t, d    int
	members []mbrb.Member
}

// newest returns a correct node that has entered the latest roster.
func (o *operators) newest() (newest *node) {
	for _, n := range o.world.nodes {
		if n.strategy == "" && (newest == nil || n.roster.Epoch > newest.roster.Epoch) {
			newest = n
		}
	}
	return newest
}

func (o *operators) act() {
	now := o.world.Now()
	next := now + Step + o.within(pick(o.random, Step, 10*Step))
	switch n := o.newest(); {
	case o.from == nil:
		o.begin(n)
	case n.roster.Epoch > o.from.Epoch:
		if !o.proposed[n.roster.At(o.from.Epoch+1).ID] {
			o.fault = fmt.Sprintf("no correct member proposed roster %d", o.from.Epoch+1)
		}
		o.from, o.left = nil, o.left-1
		next += o.within(pick(o.random, Step, Step, 10*Step, 3*time.Second))
	case o.healedAt != 0 && now > max(o.healedAt, o.begunAt)+changeLimit:
		o.fault = fmt.Sprintf("roster %d was never decided", o.from.Epoch+1)
	case now >= o.agreeAt:
		o.agreeAt = now + retryAfter
		o.agree()
	case len(o.undecided) > 0:
		o.approveOne()
	default:
		next = min(now+25*Step, o.agreeAt)
	}
	switch {
	case o.fault != "":
	case o.left > 0:
		o.later(next, o.act)
	default:
		o.later(next, o.finish)
	}
}

func (o *operators) begin(n *node) {
	o.from, o.begunAt, o.agreeAt = n.roster, o.world.Now(), o.world.Now()+agreeAfter
	var members []mbrb.Member
	for _, seat := range n.roster.Members() {
		members = append(members, n.numbers[seat])
	}
	now := draft{n.roster.Params.T, n.roster.Params.D, slices.Sorted(slices.Values(members))}
	o.drafts = []draft{o.draw(now)}
	if o.oneIn(3) {
		rival := o.draw(now)
		if o.oneIn(4) {
			rival.members = append(rival.members, mbrb.Member(len(o.world.nodes))) // a key that never answers
		}
		o.drafts = append(o.drafts, rival)
	}
	o.undecided = o.correctAmong(members)
	o.random.Shuffle(len(o.undecided), func(i, j int) { o.undecided[i], o.undecided[j] = o.undecided[j], o.undecided[i] })
	for range o.random.IntN(3) {
		o.crashDuringChange(pick(o.random, o.world.correct...))
	}
}

func (o *operators) correctAmong(members []mbrb.Member) []mbrb.Member {
	return slices.DeleteFunc(slices.Clone(members), func(m mbrb.Member) bool { return !o.world.nodes[m].correct() })
}

// draw returns another roster that bears its liars, and a member that may be restored if the first did.
func (o *operators) draw(now draft) draft {
	pool := mbrb.Member(o.world.config.Params.N + o.world.config.Spares)
	for {
		next, turnover := draft{}, pick(o.random, 2, 4, 8, 8)
		for m := range pool {
			// A silent liar would never say that it is ready.
			if member := slices.Contains(now.members, m); member != o.oneIn(turnover) && (member || o.world.nodes[m].strategy != byzantine.Silent) {
				next.members = append(next.members, m)
			}
		}
		n := len(next.members)
		faulty := n - len(o.correctAmong(next.members))
		if o.Restores > 0 && o.Liars < o.Params.T && slices.Contains(next.members, 0) {
			faulty++
		}
		if n <= 3*faulty {
			continue
		}
		next.t = pick(o.random, faulty, (n-1)/3, (n-1)/3)
		next.d = o.random.IntN((n-1-3*next.t)/2 + 1)
		if next.t != now.t || next.d != now.d || !slices.Equal(next.members, now.members) {
			return next
		}
	}
}

// crashDuringChange has a node lose power at one of the coming steps, and start again later.
func (o *operators) crashDuringChange(m mbrb.Member) {
	n := o.world.nodes[m]
	n.stepCrash = stepCrash{1 + o.random.IntN(stepsOfChange), pick(o.random, beforeSync, beforeSend, afterSend)}
	o.later(o.world.Now()+agreeAfter/2+o.faultLength(), func() {
		n.stepCrash = stepCrash{}
		if n.crashAt != never {
			o.world.Kill(m)
		}
		o.world.Restart(m)
	})
}

// approveOne also keeps slots in flight, since any approval may be the last.
func (o *operators) approveOne() {
	m := o.undecided[0]
	if o.undecided = o.undecided[1:]; o.propose(m, pick(o.random, o.drafts...)) != nil {
		o.undecided = append(o.undecided, m)
		return
	}
	if o.oneIn(2) {
		o.later(o.world.Now()+o.within(8*Step), func() { o.submit(m) })
	}
}

// propose does nothing at a node that is in another epoch, whose operator would see that.
func (o *operators) propose(m mbrb.Member, d draft) error {
	if o.world.nodes[m].roster.ID != o.from.ID {
		return errNotRunning
	}
	id, err := o.world.Propose(m, d.t, d.d, d.members...)
	o.proposed[id] = true
	return err
}

// agree has all approve the proposal with the latest majority, or else the first, and one of them retry.
func (o *operators) agree() {
	var latest decision.Ballot
	var members []mbrb.Member
	for _, n := range o.world.nodes {
		if n.correct() && n.machine != nil && n.roster.ID == o.from.ID && !n.observes() {
			if members = append(members, n.id); n.succession.View().Words.Majority.Round > latest.Round {
				latest = n.succession.View().Words.Majority.Ballot
			}
		}
	}
	chosen := o.drafts[max(slices.IndexFunc(o.drafts, func(d draft) bool { return o.idOf(d) == roster.ID(latest.Proposal) }), 0)]
	for _, m := range members {
		if errors.Is(o.world.Approve(m, o.idOf(chosen), false), succession.ErrUnknown) {
			_ = o.propose(m, chosen)
		}
	}
	if o.undecided = nil; len(members) > 0 {
		_ = o.world.Approve(pick(o.random, members...), o.idOf(chosen), true)
	}
}

func (o *operators) idOf(d draft) roster.ID {
	return fakesig.Content(d.t, d.d, o.world.keysOf(d.members)...).IDAfter(o.from.ID)
}

// finish has each correct member of the last roster broadcast. A newcomer does once it has entered that.
func (o *operators) finish() {
	n := o.newest()
	for _, seat := range n.roster.Members() {
		if m := n.numbers[seat]; o.world.nodes[m].correct() {
			o.submit(m)
		}
	}
}
