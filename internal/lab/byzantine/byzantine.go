// Package byzantine has members that lie. Each is a [replica.Machine], so the
// simulator and real nodes run the same ones.
//
// Liars collude by holding each other's keys, and so need no channel of their
// own. One attacks when it is given a message to broadcast, and usually when it
// sees a correct member broadcast. Its attacks therefore end with the honest load.
package byzantine

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Strategy names a way to lie.
type Strategy string

// The strategies. From Mislead on they vote honestly, and attack catch-up or shards.
const (
	Silent     Strategy = "silent"
	Equivocate Strategy = "equivocate"
	Selective  Strategy = "selective"
	Forge      Strategy = "forge"
	Flood      Strategy = "flood"
	Twin       Strategy = "twin"
	Mislead    Strategy = "mislead"
	Withhold   Strategy = "withhold"
	Trickle    Strategy = "trickle"
	Corrupt    Strategy = "corrupt"
	Miscode    Strategy = "miscode"
)

// Names lists the strategies.
func Names() []Strategy {
	return []Strategy{Silent, Equivocate, Selective, Forge, Flood, Twin, Mislead, Withhold, Trickle, Corrupt, Miscode}
}

// Validate refuses an unknown strategy.
func (s Strategy) Validate() error {
	if !slices.Contains(Names(), s) {
		return fmt.Errorf("unknown Byzantine strategy %q; choose one of %v", string(s), Names())
	}
	return nil
}

// WantsWhole reports whether the strategy works on correct members' values, and cannot
// join them from pieces.
func (s Strategy) WantsWhole() bool {
	return slices.Contains([]Strategy{Equivocate, Selective, Forge, Flood}, s)
}

// Config describes a liar.
type Config struct {
	replica.Config

	// Allies holds the keys of the other Byzantine members. It may hold Self's.
	Allies map[mbrb.Member]mbrb.Signer
	// Elsewhere, if set, signs as any member would in another swarm.
	Elsewhere func(mbrb.Member) mbrb.Signer
	Seed      uint64
	// OnRequest has a liar attack once for each message that it is given, and at no other time.
	OnRequest bool
}

// New returns a member that follows the strategy.
func New(strategy Strategy, c Config) (replica.Machine, error) {
	switch strategy {
	case Silent:
		return newLiar(c), nil
	case Equivocate:
		return newEquivocator(c), nil
	case Selective:
		return newSelector(c), nil
	case Forge:
		return newForger(c), nil
	case Flood:
		return newFlooder(c), nil
	case Twin:
		return newTwins(c)
	case Mislead:
		return newMisleader(c)
	case Withhold:
		return newWithholder(c)
	case Trickle:
		return newTrickler(c)
	case Corrupt:
		return newCorrupter(c)
	case Miscode:
		return newMiscoder(c)
	}
	return nil, strategy.Validate()
}
