package bench

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
)

const (
	// maxNodes keeps the n² connections of one process within usual limits.
	maxNodes = 64
	// maxLinkDelay, each way, is more than that between any two continents.
	maxLinkDelay = 250 * time.Millisecond
	// delayedPieces bounds the reads that are on a delayed link in one direction.
	delayedPieces = 1024
	// retention bounds the disk, and puts the cost of pruning into a long run.
	retention = 128 << 20

	// The load is a closed loop with this much in flight, over all senders, and
	// at least two chunks for each. Gossipsub must lose none of it to a queue.
	flightBytes    = 8 << 20
	flightMessages = 512
	_              = uint64(gossipsub.QueueLength - flightMessages*maxNodes)

	// idlePause lets the traffic of one idle message end before the next is sent.
	idlePause      = 20 * time.Millisecond
	minIdleSamples = 5
	// stallLimit ends a run in which nothing is delivered any more.
	stallLimit = 2 * time.Minute
	// pollInterval is for the set-up, and memoryInterval for the measured load,
	// which sampling must not slow.
	pollInterval   = 10 * time.Millisecond
	memoryInterval = 50 * time.Millisecond
)
