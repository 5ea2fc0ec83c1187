package succession

import (
	"errors"
	"maps"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// maxStale is how many passed-over proposals are remembered, only to say why they cannot be approved.
const maxStale = 64

// The reasons why an operator's word is refused, beside those of package decision.
var (
	ErrUnchanged = errors.New("that is the roster as it is")
	ErrUnknown   = errors.New("no such proposal is open")
	ErrPassive   = errors.New("a member in paper mode cannot change the members; restart it in full mode")
	ErrImporting = errors.New("this member still waits for the seals of earlier members")
)

// ballot is the choice of the newest roster's successor. It holds a proposal only while a word
// or this member's choice names it, so liars cannot make it grow.
type ballot struct {
	process   *decision.Process
	signing   bool // the process is this member's, and not an observer's
	proposals map[roster.ID]Proposal
	saved     map[roster.ID]Proposal // as the store has them
	stale     []roster.ID
}

// Proposal is a roster that may come next.
type Proposal struct {
	*roster.Roster
	Ready [][]byte // signatures, by place; replaced and never modified
}

// Awaited returns the places that have not said that they are ready.
func (p Proposal) Awaited() (places []mbrb.Member) {
	for place, signature := range p.Ready {
		if signature == nil {
			places = append(places, mbrb.Member(place))
		}
	}
	return places
}

// CanRun reports whether a quorum of its members is ready, and every key that it adds. So a
// mistyped key can neither end the swarm nor use up what it bears.
func (p Proposal) CanRun() bool {
	if p.Roster == nil {
		return false
	}
	awaited := p.Awaited()
	return p.Params.N-len(awaited) >= p.Params.Quorum() &&
		!slices.ContainsFunc(awaited, func(place mbrb.Member) bool { return !p.Previous.Has(p.Members()[place]) })
}

func (s *Succession) startBallot() {
	for _, id := range sortedIDs(s.proposals) {
		if id != s.newest.ID {
			s.stale = append(s.stale[max(len(s.stale)+1-maxStale, 0):], id)
		}
	}
	s.proposals = map[roster.ID]Proposal{}
	s.runProcess(false, decision.State{})
}

func sortedIDs(proposals map[roster.ID]Proposal) []roster.ID {
	return slices.SortedFunc(maps.Keys(proposals), func(a, b roster.ID) int { return slices.Compare(a[:], b[:]) })
}

func (s *Succession) runProcess(signing bool, state decision.State) {
	r := s.newest
	c := decision.Config{
		Params: r.Params, Self: mbrb.Observer, State: state,
		Sign:  func(statement decision.Statement) []byte { return s.c.Key.SignMessage(r.BallotMessage(statement)) },
		Ready: func(id decision.Proposal) bool { return s.proposals[roster.ID(id)].CanRun() },
	}
	if s.signing = signing; signing {
		c.Self = r.PlaceOf(s.c.Key.ID())
	}
	s.process, _ = decision.New(c) // the roster's parameters are valid, and the state is its own
}

// loadBallot takes what was stored as it takes a peer's answer.
func (s *Succession) loadBallot() error {
	stored := s.c.Store.Decision()
	s.stale = stored.Stale
	if s.startBallot(); stored.Known.Epoch != s.newest.Epoch {
		return nil
	}
	for _, p := range stored.Known.Proposals {
		if err := s.hold(p.ID, stored.Known.Proposals); err != nil {
			return err
		}
	}
	if _, err := s.receiveWords(stored.Known); err != nil {
		return err
	}
	state := s.process.State()
	state.Choice, state.Carried = decision.Proposal(stored.Choice), int(stored.Carried)
	s.runProcess(false, state)
	return nil
}

// names reports whether a word or this member's choice is for a proposal. At most wire.MaxProposals are named.
func names(state decision.State, id roster.ID) bool {
	proposal := decision.Proposal(id)
	isFor := func(w decision.Word) bool { return w.Proposal == proposal }
	return state.Choice == proposal || state.Majority.Proposal == proposal || slices.ContainsFunc(state.Approvals, isFor) || slices.ContainsFunc(state.Commits, isFor)
}

func (s *Succession) saveBallot() {
	state := s.process.State()
	known := wire.Answer{Epoch: s.newest.Epoch, Words: state.Messages()}
	maps.DeleteFunc(s.proposals, func(id roster.ID, _ Proposal) bool { return !names(state, id) })
	for _, id := range sortedIDs(s.proposals) {
		var stored *wire.Held
		if p, found := s.saved[id]; found {
			stored = new(p.held())
		}
		known.Proposals = append(known.Proposals, s.proposals[id].beyond(stored))
	}
	s.saved = maps.Clone(s.proposals)
	s.c.Store.SetDecision(store.Decision{Known: known, Choice: roster.ID(state.Choice), Carried: uint64(state.Carried), Stale: s.stale})
}

// advanceBallot signs what needs no operator, and adopts the successor once there is one.
func (s *Succession) advanceBallot() {
	if !s.signing && s.signsIn(s.newest) && s.imported(s.newest) {
		s.runProcess(true, s.process.State())
	}
	for id, p := range s.proposals {
		if place := p.PlaceOf(s.c.Key.ID()); s.signsIn(p.Roster) && p.Ready[place] == nil {
			s.noteReady(id, mbrb.Signature{Signer: place, Bytes: s.c.Key.SignMessage(p.ReadyMessage())})
		}
	}
	s.process.Recheck()
	state := s.process.State()
	if id, decided := state.Decided(); decided {
		next := *s.proposals[roster.ID(id)].Roster
		next.Round, next.Commits = state.Decision.Round, state.Decision.Signatures[:s.newest.Params.Quorum()]
		s.adopt(&next)
	}
}

func (s *Succession) noteReady(id roster.ID, signature mbrb.Signature) {
	p := s.proposals[id]
	p.Ready = slices.Clone(p.Ready)
	p.Ready[signature.Signer] = signature.Bytes
	s.proposals[id] = p
	s.noteChange()
}

func (s *Succession) add(proposed *roster.Roster) {
	if s.proposals[proposed.ID].Roster == nil {
		s.proposals[proposed.ID] = Proposal{proposed, make([][]byte, proposed.Params.N)}
		s.noteChange()
	}
}

// Propose approves a successor with that content, in a new round if this member has approved
// another in the current one: others learn of a proposal only from an approval.
func (s *Succession) Propose(content roster.Content) (roster.ID, error) {
	proposed, err := s.newest.Propose(content)
	if err != nil {
		return roster.ID{}, err
	}
	if proposed.ID == s.newest.Content.IDAfter(s.newest.ID) {
		return roster.ID{}, ErrUnchanged
	}
	s.add(proposed)
	_, spent := s.spentOn(proposed.ID)
	return proposed.ID, s.approve(proposed.ID, spent)
}

// Approve is the operator's word for an open proposal. If this member has approved a rival in the
// current round, the word waits for a retry, unless that rival cannot run.
func (s *Succession) Approve(id roster.ID) error {
	rival, spent := s.spentOn(id)
	return s.approve(id, spent && !rival.CanRun())
}

// Retry is the same word in a new round.
func (s *Succession) Retry(id roster.ID) error { return s.approve(id, true) }

// spentOn returns another proposal that has this member's approval in the current round.
func (s *Succession) spentOn(id roster.ID) (Proposal, bool) {
	if !s.signing {
		return Proposal{}, false
	}
	own := s.process.State().Approvals[s.newest.PlaceOf(s.c.Key.ID())]
	return s.proposals[roster.ID(own.Proposal)], own.Round == s.process.Round() && roster.ID(own.Proposal) != id
}

func (s *Succession) approve(id roster.ID, inNewRound bool) error {
	s.noteChange()
	switch {
	case s.newest.PlaceOf(s.c.Key.ID()) == mbrb.Observer:
		return decision.ErrObserver
	case s.c.Passive:
		return ErrPassive
	case s.proposals[id].Roster == nil:
		return ErrUnknown
	case !s.signing:
		return ErrImporting
	case inNewRound:
		return s.process.Retry(decision.Proposal(id))
	}
	return s.process.Approve(decision.Proposal(id))
}
