package control

import "time"

// Waiting for the other end.
const (
	// DefaultTimeout is how long a broadcast waits unless it is told otherwise.
	DefaultTimeout = 30 * time.Second
	// During a broadcast the client asks for the status at statusInterval, to
	// notice a frozen node. A busy one gets at least minStatusTimeout to answer,
	// however short the broadcast's own timeout is.
	statusInterval   = time.Second
	minStatusTimeout = 5 * time.Second
	// discardTimeout is how long input is discarded after an error. A client that
	// found the socket closed while writing might never read the error.
	discardTimeout = 5 * time.Second
	// metricsTimeout bounds a request to the metrics port, which anyone may reach.
	metricsTimeout = 30 * time.Second
	// shutdownTimeout keeps a client that does not read from delaying the exit.
	shutdownTimeout = time.Second
)

// Clients. Each listener also has at most its share of the files that the process may open.
const (
	socketClients  = 1024
	metricsClients = 64
	// So many further clients are being refused at once, each for up to refusalTimeout.
	refusalsAtOnce = 8
	refusalTimeout = time.Second / 4
)

// Broadcasting lines.
const (
	// A chunk is the lines that are submitted together: whatever has arrived, up
	// to these limits. The node merges chunks into batches.
	chunkBytes = 256 << 10
	chunkLines = 1024
	// These bound what was submitted and is not yet acknowledged, with room for
	// the node's pipeline to stay full. Each line counts lineOverhead bytes more
	// than its length, so that empty lines are bounded too.
	outstandingChunks = 4096
	outstandingBytes  = 16 << 20
	lineOverhead      = 32
	// describedRuns keeps an error readable when the lines' states alternate.
	describedRuns = 8
)

// Answers.
const (
	// A stream is flushed when it holds streamBuffer bytes, or streamDelay after
	// its first unflushed byte. A burst then costs few system calls, and a single
	// record hardly waits.
	streamBuffer = 128 << 10
	streamDelay  = time.Millisecond
	// A reader that names no position starts with tailLength deliveries. One
	// sender's are looked for in the last tailSearch positions.
	tailLength = 10
	tailSearch = 100_000
	// MaxCursor is the size of the largest cursor, which has a run for each hole in what
	// it has read.
	MaxCursor = 16 << 20
	// maxChange holds a whole roster of the largest keys.
	maxChange = 1 << 20
	// ticketPeers keeps a ticket short, yet useful while its maker is away.
	ticketPeers = 4
)
