package dialing

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// A large swarm stretches the timeouts by timing.Slowed.
const (
	// leadTimeout is short, because TCP and QUIC wait ever longer to repeat a lost packet, and a
	// new dial repeats it sooner.
	leadTimeout = 2500 * time.Millisecond
	// longTimeout is for probes, and for very slow paths: about one lead in longCycle has it.
	longTimeout = 8 * time.Second
	longCycle   = 8
	_           = uint64(hosting.DialTimeout - longTimeout)
	// After TCP was refused, the other routes get shortTimeout in one round of refusedCycle, and
	// longTimeout only rarely. A QUIC dial keeps trying, so a longer one would be the first to reach
	// a peer that returns, and QUIC is the slower route.
	shortTimeout = 1500 * time.Millisecond
	refusedCycle = 4

	// relayRest outlasts the dials through several relays that fail.
	relayRest = 30 * time.Second

	// turnedAwayWithin covers the pause between two rounds.
	turnedAwayWithin = 3 * time.Second
)

// An address that is not public is left alone for half the time that it has failed, up to
// maxPause. One that worked last is left for one part in workedPatience, up to maxWorkedPause.
const (
	maxPause       = 5 * time.Minute
	workedPatience = 30
	maxWorkedPause = 30 * time.Second
)

// What peers and resolvers can grow.
const (
	maxProbes      = 512
	maxCached      = 32 // addresses of one peer
	maxResolved    = 8  // addresses of one name
	maxNameDepth   = 4
	maxRelayAnswer = 4 << 10 // bytes
	maxCause       = 200     // characters
)
