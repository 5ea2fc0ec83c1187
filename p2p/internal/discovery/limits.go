package discovery

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
)

// Dialling.
const (
	// redialInterval is the mean time between the starts of two rounds of
	// dialling. A member does not back off, since members often leave and return.
	redialInterval = time.Second
	// maxRetryDelay is the longest pause between tries that are not urgent: an
	// observer's dials, leaving a relay, a refused reservation, and mDNS.
	maxRetryDelay = 30 * time.Second
	// dialStagger is how long the higher of two peer IDs waits for the lower to
	// dial, which saves most pairs a second connection. An observer spreads its
	// dials over one stagger for each peer, up to maxStaggers.
	dialStagger = 150 * time.Millisecond
	maxStaggers = 16
	// lookupCycle is the number of rounds between two lookups of a missing member.
	lookupCycle = 8
	// relaysTried is how many neighbours a member tries at a time, for relayCycle rounds.
	relaysTried = 3
	relayCycle  = 4
	// replaceDelay is how long a connection must last before one on a worse
	// route is closed.
	replaceDelay = 3 * time.Second
)

// Peer records and gossip. A stranger is any peer that is not a member.
const (
	// upkeepInterval spaces the checks that send nothing when all is well.
	upkeepInterval = 2 * time.Second
	// savePause follows each write of the remembered addresses.
	savePause = 50 * time.Millisecond
	// A record has at most maxAddrs addresses and maxRecord bytes. These limits,
	// and the rate for each member's records, keep one from flooding the others.
	maxAddrs                      = 24
	maxRecord                     = 8 << 10
	recordsPerSecond, recordBurst = 1, 8
	// maxBookFile holds the largest record of every peer in the book, in base64.
	maxBookFile = 32 << 20
	maxEntries  = 2 * roster.MaxSeats // the seats, and the keys that a few proposals would add
	_           = uint64(maxBookFile - maxEntries*maxRecord*4/3)
	_           = uint64(maxRecord - 8*roster.MaxSeats) // an exchange's numbers are read like a record

	// exchangeTimeout keeps a frozen peer from holding up its peerDialer.
	exchangeTimeout = 5 * time.Second
	// strangerExchanges is how many a second all strangers together are given.
	strangerExchanges = 64
	// One lookup runs at a time, with a pause after it, so that the traffic does
	// not grow with the number of members that are away.
	lookupTimeout = 5 * time.Second
	lookupPause   = 5 * time.Second

	// maxGossip fits a certificate of 256 RSA members.
	maxGossip = 512 << 10
	// gossipQueue is the length, in messages, of each peer's outbound queue and
	// of the validation queue.
	gossipQueue = 128
	// strangerGossip is how many messages a second an observer takes from all
	// other observers together. Each leaves its ID in a cache for seenTTL, so
	// the two bound that cache.
	strangerGossip = 4096
	seenTTL        = 30 * time.Second
)

// Relays and hole punching.
const (
	// A reservation is renewed early enough for several tries to fail.
	reservationLife = time.Hour
	renewInterval   = reservationLife / 6
	reserveTimeout  = 5 * time.Second
	// relayBuffer is the memory for each direction of a circuit.
	relayBuffer = 16 << 10

	// natIdleLife is how long most NATs keep an idle mapping. A whole round of
	// trackMapping must fit in it.
	natIdleLife     = 30 * time.Second
	mappingInterval = 20 * time.Second
	mappingTimeout  = 3 * time.Second
	_               = uint64(natIdleLife - mappingInterval - upkeepInterval - mappingTimeout)
	// maxIdentify bounds the answer that tells the address outside the NAT.
	maxIdentify = 8 << 10
)
