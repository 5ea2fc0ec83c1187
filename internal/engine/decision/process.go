package decision

import (
	"errors"
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The reasons why an operator's approval is refused.
var (
	ErrObserver = errors.New("only a member can approve a roster")
	ErrDecided  = errors.New("the next roster is decided already")
	ErrLocked   = errors.New("a quorum has approved another roster, which may be decided already")
)

// Config describes a process.
type Config struct {
	Params mbrb.Params // of the roster that decides
	Self   mbrb.Member // or mbrb.Observer, which only learns the decision
	Sign   func(Statement) []byte

	// Ready reports whether the members of a proposed roster have shown that it can run.
	// No majority counts until then, so a mistyped key locks nobody. It never turns false again.
	Ready func(Proposal) bool

	// State is the last that was synced, or zero on the first start.
	State State
}

// Process is one node's part in one decision. It is not safe for concurrent use.
type Process struct{ c Config }

// New returns a process, or an error if the configuration is unsound.
func New(c Config) (*Process, error) {
	if err := c.Params.Validate(); err != nil {
		return nil, err
	}
	if c.State = c.State.clone(); c.State.Approvals == nil && c.State.Commits == nil {
		c.State.Approvals, c.State.Commits = make([]Word, c.Params.N), make([]Word, c.Params.N)
	}
	if c.Self < mbrb.Observer || int(c.Self) >= c.Params.N || len(c.State.Approvals) != c.Params.N || len(c.State.Commits) != c.Params.N {
		return nil, fmt.Errorf("member %d and its stored decision do not fit a roster of %d", c.Self, c.Params.N)
	}
	return &Process{c}, nil
}

// State returns a copy of what the process knows.
func (p *Process) State() State { return p.c.State.clone() }

// Approve is the operator's word for a proposal. If this member has approved another one in
// the current round, the word waits until some member starts a round for this one.
func (p *Process) Approve(proposal Proposal) error {
	if err := p.choose(proposal); err != nil {
		return err
	}
	if round := p.Round(); p.approval().Round < round {
		p.approve(round)
	} else if round, found := p.calledRound(); found {
		p.approve(round)
	}
	p.advance()
	return nil
}

// Retry is the same word, given in a new round. If this member has started one that t others have
// not joined yet, the word waits as it does after Approve.
func (p *Process) Retry(proposal Proposal) error {
	if err := p.choose(proposal); err != nil {
		return err
	}
	if round := p.reached() + 1; p.approval().Round < round {
		p.approve(round)
	}
	p.advance()
	return nil
}

// Receive takes a message whose signatures are all valid.
func (p *Process) Receive(message Signed) {
	s := &p.c.State
	if _, decided := s.Decided(); decided || message.Round == 0 || message.Proposal == (Proposal{}) || message.Kind != Approval && message.Kind != Commit {
		return
	}
	p.learn(message)
	p.advance()
}

// Recheck must follow whenever Ready turns true for a proposal.
func (p *Process) Recheck() {
	for _, message := range p.c.State.Messages() {
		p.Receive(message)
	}
}

// learn keeps each signer's latest word, and any quorum that the message completes.
func (p *Process) learn(message Signed) {
	s := &p.c.State
	message = s.gather(message)
	for _, sig := range message.Signatures {
		if word := &s.words(message.Kind)[sig.Signer]; message.Round > word.Round {
			*word = Word{message.Ballot, sig.Bytes}
		}
	}
	switch {
	case len(message.Signatures) < p.c.Params.Quorum():
	case message.Kind == Commit: // rule 4
		s.Decision = message
	case message.Round > s.Majority.Round && p.c.Ready(message.Proposal):
		s.Majority = message
	}
}

// advance signs whatever needs no new word from the operator.
func (p *Process) advance() {
	s := &p.c.State
	for p.c.Self != mbrb.Observer && s.Decision.Round == 0 {
		round, called := p.calledRound()
		switch {
		case s.Majority.Round > p.lock().Round && s.Majority.Round >= p.approval().Round: // rule 2
			p.sign(Statement{Commit, s.Majority.Ballot})
		case !called || !p.mayApprove(s.Choice):
			return
		case round == p.reached():
			p.approve(round)
		case s.Carried < p.maxCarried():
			s.Carried++
			p.approve(round)
		default:
			return
		}
	}
}

func (p *Process) choose(proposal Proposal) error {
	switch _, decided := p.c.State.Decided(); {
	case p.c.Self == mbrb.Observer:
		return ErrObserver
	case proposal == Proposal{}:
		return errors.New("no proposal was named")
	case decided:
		return ErrDecided
	case !p.mayApprove(proposal):
		return ErrLocked
	}
	p.c.State.Choice = proposal
	return nil
}

// mayApprove is rule 3.
func (p *Process) mayApprove(proposal Proposal) bool {
	lock, majority := p.lock(), p.c.State.Majority
	return lock.Round == 0 || lock.Proposal == proposal || majority.Proposal == proposal && majority.Round > lock.Round
}

// approve needs a round past that of the last approval, which is rule 1.
func (p *Process) approve(round uint64) { p.sign(Statement{Approval, Ballot{round, p.c.State.Choice}}) }

func (p *Process) sign(statement Statement) {
	p.learn(Signed{statement, []mbrb.Signature{{Signer: p.c.Self, Bytes: p.c.Sign(statement)}}})
}

func (p *Process) approval() Ballot { return p.c.State.Approvals[p.c.Self].Ballot }
func (p *Process) lock() Ballot     { return p.c.State.Commits[p.c.Self].Ballot }
