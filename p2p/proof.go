package p2p

import (
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Proof returns the certificate of a delivered message, which anyone with a
// swarm file of any roster can check.
func (n *Node) Proof(id identity.MessageID) (identity.Proof, error) {
	sender, seated := n.stint().roster.Seat(string(id.Sender))
	if !seated {
		return identity.Proof{}, fmt.Errorf("%w: %s is not a member", ErrNotFound, id.Sender)
	}
	view := n.store.View()
	c, found := view.Certificate(mbrb.Slot{Sender: sender, Seq: id.Seq})
	err := n.viewErr(view)
	if found {
		c.Value, err = n.value(n.running, view, c.Slot)
	}
	switch {
	case err != nil:
		return identity.Proof{}, err
	case !c.Whole():
		return identity.Proof{}, fmt.Errorf("%w: %s was not delivered here, or is no longer kept", ErrNotFound, id)
	case id.Index < 0 || uint64(id.Index) >= c.Count:
		return identity.Proof{}, fmt.Errorf("%w: the indices of that seq end at %d", ErrNotFound, c.Count-1)
	}
	s := n.stint()
	return s.swarmAt(c.Epoch).Proof(s.roster.At(c.Epoch).InPlaces(c.Bundle), id.Index)
}

// Evidence returns one proof against each member who was seen to sign two
// values for a slot.
func (n *Node) Evidence() ([]identity.Evidence, error) {
	view := n.store.View()
	var all []identity.Evidence
	for sender := range n.stint().roster.Seats() {
		if proof, found := view.Evidence(sender); found {
			s := n.stint()
			proof.Sender = s.roster.At(proof.Epoch).Place(sender)
			all = append(all, s.swarmAt(proof.Epoch).Evidence(proof.Equivocation))
		}
	}
	return all, n.viewErr(view)
}
