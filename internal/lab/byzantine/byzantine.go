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
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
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

// The strategies that attack a change of members. Until there is one, all but Hide are honest.
const (
	Straddle Strategy = "straddle"
	Hide     Strategy = "hide"
	Misseal  Strategy = "misseal"
	Linger   Strategy = "linger"
)

// ChangeNames lists those.
func ChangeNames() []Strategy { return []Strategy{Straddle, Hide, Misseal, Linger} }

// Names lists the others.
func Names() []Strategy {
	return []Strategy{Silent, Equivocate, Selective, Forge, Flood, Twin, Mislead, Withhold, Trickle, Corrupt, Miscode}
}

// Validate refuses an unknown strategy.
func (s Strategy) Validate() error {
	if all := slices.Concat(Names(), ChangeNames()); !slices.Contains(all, s) {
		return fmt.Errorf("unknown Byzantine strategy %q; choose one of %v", string(s), all)
	}
	return nil
}

// WantsWhole reports whether the strategy works on correct members' values, and cannot
// join them from pieces.
func (s Strategy) WantsWhole() bool {
	return slices.Contains([]Strategy{Equivocate, Selective, Forge, Flood, Hide}, s)
}

// Config describes a liar.
type Config struct {
	replica.Config

	// Keys are those of all the liars, and may include Self's.
	Keys []roster.Key
	// Memory, if set, is the same in every roster.
	Memory *Memory
	// Elsewhere, if set, signs as any member would in another swarm.
	Elsewhere func(mbrb.Member) mbrb.Signer
	Seed      uint64
	// OnRequest has a liar attack once for each message that it is given, and at no other time.
	OnRequest bool
}

// New returns a member that follows the strategy. Outside the roster, only Linger has an attack.
func New(strategy Strategy, c Config) (replica.Machine, error) {
	switch {
	case c.Roster.Has(c.Self):
	case strategy == Linger && c.Self != mbrb.Observer:
		return &lingerer{liar: newLiar(c)}, nil
	default:
		return replica.New(c.Config)
	}
	switch strategy {
	case Straddle, Misseal, Linger:
		return replica.New(c.Config)
	case Hide:
		return newHider(c), nil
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
