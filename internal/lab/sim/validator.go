package sim

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var errInvalid = errors.New("invalid")

func (n *node) validates() bool { return n.world.config.Validate && n.strategy == "" }

// validate fails about half of the liars' messages, whatever their lie.
func (n *node) validate(sender mbrb.Member, message []byte) error {
	if n.world.nodes[n.number(sender)].strategy != "" && sha256.Sum256(message)[0]%2 == 0 {
		return errInvalid
	}
	return nil
}

// runChecks finishes them in any order, and some late.
func (n *node) runChecks() {
	w := n.world
	n.checks = slices.DeleteFunc(n.checks, func(c *engine.Check) bool {
		if w.config.Async && w.random.IntN(4) != 0 {
			return false
		}
		c.Run(func(message []byte) error { return n.validate(c.Sender, message) })
		return true
	})
}

// wantValid fails a correct node that has signed an invalid message, or has delivered one that no more than
// t liars signed.
func (n *node) wantValid(out engine.Output) {
	slots := make([]mbrb.Slot, 0, len(out.Votes)+len(out.Deliveries))
	for _, vote := range out.Votes {
		slots = append(slots, vote.Slot)
	}
	for _, d := range out.Deliveries {
		liars := slices.DeleteFunc(slices.Clone(d.Signatures), func(s mbrb.Signature) bool { return n.world.nodes[n.number(s.Signer)].strategy == "" })
		if len(liars) <= n.roster.At(d.Epoch).Params.T {
			slots = append(slots, d.Slot)
		}
	}
	for _, at := range slots {
		messages, _ := wire.Messages(n.store.Value(at))
		if slices.ContainsFunc(messages, func(message []byte) bool { return n.validate(at.Sender, message) != nil }) {
			n.fail(fmt.Sprintf("it signed or delivered an invalid message as seq %d of member %d", at.Seq, n.number(at.Sender)))
		}
	}
}
