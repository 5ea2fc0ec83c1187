package p2p

import (
	"github.com/mbrb-p2p/go-mbrb/identity"
)

// Proof returns the certificate of a delivered message, which anyone with a
// swarm file of any roster can check.
func (n *Node) Proof(id identity.MessageID) (identity.Proof, error) {
	c, err := n.certificate(n.running, n.store.View(), id)
	if err != nil {
		return identity.Proof{}, err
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
