package sim

import (
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// A node fails its run if it signs or delivers an invalid message.
func TestNoLiarGetsAnInvalidMessagePastTheValidators(t *testing.T) {
	var refused uint64
	for _, lie := range byzantine.Names() {
		for seed := range uint64(effort(1, 2, 20)) {
			s := healthy(four, modes.BySender)
			s.Seed, s.Liars, s.Strategies, s.Messages, s.Validator = seed, 1, []byzantine.Strategy{lie}, 4, true
			r := prepared(t, s, func(*Config) {})
			if result := played(t, r); result.Verdict != checker.Held {
				t.Errorf("%s: %s\nreplay: %s", result.Verdict, result.Reason, s.Command())
			}
			for _, n := range r.world.nodes {
				if n.validates() {
					refused += n.machine.Status().Refused
				}
			}
		}
	}
	if refused == 0 {
		t.Error("no liar sent an invalid message")
	}
}
