package bench

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
)

const (
	// maxNodes keeps the n² connections of one process within usual limits.
	maxNodes = 64
	// maxLinkDelay, each way, is more than that between any two continents.
	maxLinkDelay = 250 * time.Millisecond
	// retention bounds the disk, and puts the cost of pruning into a long run.
	retention = 128 << 20

	// The load is a closed loop with this much in flight, over all senders, and
	// at least two chunks for each. Gossipsub must lose none of it to a queue.
	flightBytes    = 8 << 20
	flightMessages = 512
	_              = uint64(gossipsub.QueueLength - flightMessages*maxNodes)

	// Below fullFlightRate, what is in flight shrinks with a capped uplink, so
	// that a run takes no longer. It is cut into cappedChunks at least, so that a
	// relay can forward one while it receives the next.
	fullFlightRate = 50 * bitrate.Mbit
	cappedChunks   = 8
	// minUplink leaves room for the pings and heartbeats of an idle swarm.
	minUplink = bitrate.Mbit
	// maxUploadTime is for one message to every peer. Gossipsub gives up a write
	// after 30 s.
	maxUploadTime = 25 * time.Second
	// quietTime outlasts the work between a node's receiving and its forwarding.
	quietTime = 100 * time.Millisecond

	// idlePause lets the traffic of one idle message end before the next is sent.
	idlePause      = 20 * time.Millisecond
	minIdleSamples = 5
	// reportPause keeps the children's reports apart from the messages before and
	// after them.
	reportPause = idlePause / 2
	// exitLimit is how long a child has to clean up before it is killed.
	exitLimit = 30 * time.Second
	// stallLimit ends a run in which nothing is delivered any more.
	stallLimit = 2 * time.Minute
	// pollInterval is for the set-up, and memoryInterval for the measured load,
	// which sampling must not slow.
	pollInterval   = 10 * time.Millisecond
	memoryInterval = 50 * time.Millisecond
)
