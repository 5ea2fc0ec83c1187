// Package voting runs Algorithm 1 within one roster of a chain. It turns seats into places and
// back, keeps from Algorithm 1 what this member must not vote for, and delivers the certificates of
// earlier rosters beside it.
//
// Invariant: a member signs another sender's statement only if its [Mandate] allows that. Any
// other bundle counts only as a certificate, and one of an earlier roster only if the process
// [Process.Trusts] it. A slot is delivered at most once, whichever roster certified it, since both
// ways ask one History.
package voting

import (
	"crypto/sha256"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Mandate says what a member may vote for. Its owner changes it between calls of the process.
type Mandate struct {
	// Epoch is that of the newest roster. A member of an earlier one signs nothing more.
	Epoch uint64
	// Imported means that the seals of the roster before are in. A member then has a Record.
	Imported bool
	Record   *seal.Record
	// Past has what earlier rosters can have certified, by the newest import. It may be nil.
	Past *seal.Record
}

// Config is an mbrb.Config whose members are seats, and whose Params are the roster's.
type Config struct {
	Roster  *roster.Roster
	Self    mbrb.Member // or mbrb.Observer
	Signer  mbrb.Signer
	Mandate *Mandate
	History mbrb.History
	Tops    []uint64
	Votes   []mbrb.Bundle
	// Screened is nil without a validator. It is as the method of that name.
	Screened func(mbrb.Slot) bool
}

// Process has the methods of mbrb.Process, in seats.
type Process struct {
	c     Config // its Tops also count what Algorithm 1 was not shown
	inner *mbrb.Process
	// certified has, by sender and by seq modulo the window, the last seq whose certificate
	// Algorithm 1 was not shown.
	certified map[mbrb.Member]*[mbrb.Window]uint64
	served    map[mbrb.Member]served
}

// New returns a process, or an error if the configuration is unsound.
func New(c Config) (*Process, error) {
	r := c.Roster
	inner := mbrb.Config{Params: r.Params, Self: r.Place(c.Self), Signer: byPlace{c}, History: byPlace{c}}
	for _, seat := range r.Members() {
		inner.Tops = append(inner.Tops, c.Tops[seat])
	}
	for _, vote := range c.Votes {
		inner.Votes = append(inner.Votes, r.InPlaces(vote))
	}
	c.Votes = nil
	process, err := mbrb.New(inner)
	return &Process{c, process, map[mbrb.Member]*[mbrb.Window]uint64{}, map[mbrb.Member]served{}}, err
}

// byPlace is the caller's signer and history as Algorithm 1 sees them.
type byPlace struct{ c Config }

func (b byPlace) Sign(s mbrb.Statement) []byte {
	s.Sender = b.c.Roster.Members()[s.Sender]
	return b.c.Signer.Sign(s)
}

func (b byPlace) Settled(at mbrb.Slot) bool {
	return b.c.History.Settled(mbrb.Slot{Sender: b.c.Roster.Members()[at.Sender], Seq: at.Seq})
}

// Voting reports whether this member has its mandate for the roster.
func (p *Process) Voting() bool {
	return p.c.Self != mbrb.Observer && p.c.Mandate.Epoch == p.c.Roster.Epoch && p.c.Mandate.Record != nil
}

// Importing reports whether this node still lacks the seals of the roster before.
func (p *Process) Importing() bool { return p.c.Roster.Epoch > 0 && !p.c.Mandate.Imported }

// Top returns the highest seq that the sender is known to have signed, in any roster.
func (p *Process) Top(sender mbrb.Member) uint64 { return p.c.Tops[sender] }

func (p *Process) inWindow(at mbrb.Slot) bool { return at.Seq+mbrb.Window > p.Top(at.Sender) }

// Broadcast signs a value as this member's next seq. It must be Voting.
func (p *Process) Broadcast(value []byte) mbrb.Effects {
	if place := p.c.Roster.Place(p.c.Self); p.inner.Top(place) == p.Top(p.c.Self) {
		e := p.inner.Broadcast(value)
		return p.inSeats(mbrb.Slot{Sender: p.c.Self, Seq: e.Vote.Seq}, e)
	}
	at := mbrb.Slot{Sender: p.c.Self, Seq: p.Top(p.c.Self) + 1}
	for p.c.History.Settled(at) {
		at.Seq++
	}
	return p.SignOwn(at.Seq, value)
}

// SignOwn is Broadcast at a given seq, which must be open. It needs no import for a value that this
// member has signed there before: a correct sender has signed no other, so none can be certified.
func (p *Process) SignOwn(seq uint64, value []byte) mbrb.Effects {
	b := mbrb.Bundle{Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: p.c.Self, Seq: seq}, Digest: sha256.Sum256(value)}, Value: value}
	b.Signatures = []mbrb.Signature{{Signer: p.c.Self, Bytes: p.c.Signer.Sign(b.Statement)}}
	return p.inSeats(b.Slot, p.inner.Receive(p.c.Roster.Verify(b)[0]))
}

// Inherit raises this member's own top to that in the seals, if its store has fallen behind them.
func (p *Process) Inherit() (at mbrb.Slot, e mbrb.Effects, raised bool) {
	if !p.Voting() {
		return at, e, false
	}
	at = mbrb.Slot{Sender: p.c.Self, Seq: p.c.Mandate.Record.Top(p.c.Self)}
	raised = at.Seq > p.Top(at.Sender)
	return at, mbrb.Effects{Evicted: p.raiseTop(at)}, raised
}

// raiseTop returns the slots that fall below the window.
func (p *Process) raiseTop(to mbrb.Slot) (evicted []mbrb.Slot) {
	top := p.Top(to.Sender)
	for seq := max(top, mbrb.Window) - mbrb.Window + 1; seq <= top && seq+mbrb.Window <= to.Seq; seq++ {
		if pending, found := p.Pending(mbrb.Slot{Sender: to.Sender, Seq: seq}); found {
			evicted = append(evicted, pending.Slot)
		}
	}
	p.c.Tops[to.Sender] = max(top, to.Seq)
	return evicted
}

// inSeats takes the effects of a step of Algorithm 1 for a slot.
func (p *Process) inSeats(at mbrb.Slot, e mbrb.Effects) mbrb.Effects {
	r := p.c.Roster
	p.c.Tops[at.Sender] = max(p.Top(at.Sender), p.inner.Top(r.Place(at.Sender)))
	for _, b := range []**mbrb.Bundle{&e.Vote, &e.Send, &e.Delivery} {
		if *b != nil {
			*b = new(r.InSeats(**b))
		}
	}
	for i := range e.Evicted {
		e.Evicted[i].Sender = at.Sender
	}
	if e.Equivocation != nil {
		e.Equivocation.Sender = at.Sender
	}
	return e
}

// Pending returns the state of a slot that is collecting signatures in this roster. It is split
// also if its sender signed another value in an earlier one.
func (p *Process) Pending(at mbrb.Slot) (mbrb.Pending, bool) {
	pending, found := p.inner.Pending(mbrb.Slot{Sender: p.c.Roster.Place(at.Sender), Seq: at.Seq})
	if !found || !p.inWindow(at) {
		return mbrb.Pending{}, false
	}
	pending.Bundle = p.c.Roster.InSeats(pending.Bundle)
	pending.Split = pending.Split || p.Voting() && p.c.Mandate.Record.Conflicts(pending.Statement)
	return pending, true
}

// Certified reports whether an undelivered slot in the window is known to have a certificate.
func (p *Process) Certified(at mbrb.Slot) bool {
	pending, _ := p.Pending(at)
	seqs := p.certified[at.Sender]
	return len(pending.Signatures) >= p.c.Roster.Params.Quorum() || seqs != nil && seqs[at.Seq%mbrb.Window] == at.Seq
}

func (p *Process) noteCertified(at mbrb.Slot) {
	if p.certified[at.Sender] == nil {
		p.certified[at.Sender] = new([mbrb.Window]uint64)
	}
	if p.inWindow(at) {
		p.certified[at.Sender][at.Seq%mbrb.Window] = at.Seq
	}
}

// Reopen takes back a delivery that the caller could not keep, as in mbrb.Process. Algorithm 1 cannot
// be shown the certificate of an earlier roster, and hears only that its vote there is gone. The
// mandate allows no other value than the certified one.
func (p *Process) Reopen(epoch uint64, certificate mbrb.Bundle) {
	if epoch == p.c.Roster.Epoch {
		p.inner.Reopen(p.c.Roster.InPlaces(certificate))
	} else if pending, found := p.Pending(certificate.Slot); found && pending.Signed {
		p.inner.Reopen(p.c.Roster.InPlaces(pending.Bundle))
	}
}
