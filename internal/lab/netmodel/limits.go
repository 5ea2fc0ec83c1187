package netmodel

import "time"

const (
	// A full Ethernet frame has 1514 bytes, with TCP timestamps and IPv4.
	segmentBytes     = 1448
	frameHeaderBytes = 66
	// datagramHeaderBytes is Ethernet's, IPv4's and UDP's.
	datagramHeaderBytes = 42

	// BurstBytes is the size of an uplink's token bucket.
	BurstBytes = 32 << 10
	// QueueTime is the longest that a packet waits for the bucket. Later ones are dropped.
	QueueTime = 50 * time.Millisecond
	// turnBytes is what a connection sends before the next has its turn. It takes
	// 1 ms at 50mbit.
	turnBytes = 4 * segmentBytes
	// sendBufferBytes is about what a kernel takes from a writer at once.
	sendBufferBytes = 256 << 10
	// releaseInterval keeps a fast uplink from waking for every turn.
	releaseInterval = 500 * time.Microsecond

	// readBytes is the most that one read takes from a socket, and delayedReads bounds
	// the reads that are on a link in one direction.
	readBytes    = 64 << 10
	delayedReads = 1024
	// minResendTime is about how soon a kernel repairs a loss on a short path.
	minResendTime = 10 * time.Millisecond
)
