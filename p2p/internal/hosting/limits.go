package hosting

import (
	"time"

	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"

	"github.com/mbrb-p2p/go-mbrb/internal/base/openfiles"
)

const (
	// RouteDelay is how long a dial gives each route before it tries the next.
	RouteDelay = 500 * time.Millisecond
	// DialTimeout is the host's own, for local addresses too. A large swarm stretches it, as it
	// does the shorter ones that a node gives its dials.
	DialTimeout = 15 * time.Second
)

// A stranger is any peer that is not a member. Anyone can make new keys, so
// these limits are for all strangers together.
const (
	strangerConns      = 128
	strangersPerSubnet = 32 // one IPv4 address or IPv6 /56
	strangerStreams    = 1024
	strangerMemory     = 256 << 20
	// subnetRateGrace is how long the rate of a subnet that has gone quiet is kept.
	subnetRateGrace = time.Minute

	// Above strangersTrimmed connections, those older than trimGrace are closed
	// down to strangersKept. This starts below the cap, to leave room for newcomers.
	strangersTrimmed = 96
	strangersKept    = 64
	trimGrace        = 20 * time.Second
	_                = uint64(strangerConns - strangersTrimmed)
	_                = uint64(strangersTrimmed - strangersKept)
)

// strangerLimits also keeps one stranger from taking the whole share.
var strangerLimits = rcmgr.PartialLimitConfig{
	System:      rcmgr.ResourceLimits{Conns: strangerConns, FD: rcmgr.LimitVal(openfiles.Share(strangerConns)), Streams: strangerStreams, Memory: strangerMemory},
	PeerDefault: rcmgr.ResourceLimits{Conns: 4, Streams: 32, Memory: 32 << 20},
}

// roomToGrow is how many members may be added before the limits are due for a restart.
const roomToGrow = 16

// memberLimits returns the limits for a swarm of n.
func memberLimits(n int) (perSubnet int, limits rcmgr.PartialLimitConfig) {
	// Every member may sit behind one address, with each of its transports
	// dialling and being dialled at once.
	perSubnet = 8*n + 32
	return perSubnet, rcmgr.PartialLimitConfig{
		Transient: rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(openfiles.Share(4 * perSubnet))},
		// A member that relays has a stream for each circuit.
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: 16, Streams: rcmgr.LimitVal(2*n + 128), Memory: 256 << 20},
	}
}
