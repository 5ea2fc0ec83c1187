package byzantine

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// LiesAsSender reports whether the strategy is about a liar's own broadcasts. Only those
// apply to gossipsub and to Bracha's broadcast, where a liar with any other stays silent.
func (s Strategy) LiesAsSender() bool { return s == Equivocate || s == Twin || s == Selective }

// Targets returns those of the correct members that a baseline's liar sends its message to.
func (s Strategy) Targets(correct []mbrb.Member) []mbrb.Member {
	switch {
	case !s.LiesAsSender():
		return nil
	case s == Selective:
		return correct[:min(1, len(correct))]
	}
	return correct
}

// Version returns what the target at that place gets: one of two values, in turn.
func Version(message []byte, target int) []byte {
	if target%2 == 0 {
		return message
	}
	return slices.Concat(message, []byte(" (the other version)"))
}
