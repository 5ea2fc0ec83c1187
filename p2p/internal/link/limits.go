package link

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
)

// Sizes.
const (
	// One sender's queue takes frames while it holds less than queueBytes, as
	// inbox.Weight counts them. The replica gives a further answer only once the
	// catch-up stream's backlog is under catchup.AnswerBytes, so an answer fits.
	queueBytes = 16 << 20
	_          = uint(queueBytes - 2*catchup.AnswerBytes)

	// A sender's turn on a stream is worth turnBytes, which is a piece.
	turnBytes = 16 << 10

	// Frames share one write up to gatherBytes. A value above copyBytes is
	// written from where it is, writeBytes at a time so that progress shows.
	gatherBytes = 32 << 10
	copyBytes   = 20 << 10
	writeBytes  = 1 << 20

	// A member's stream is read through readBuffer, and one that brings only a
	// hello through helloBuffer.
	readBuffer  = 8 << 10
	helloBuffer = 128

	// rememberedInstances is how many of a member's earlier runs are recognised if
	// they speak again.
	rememberedInstances = 8

	// Strangers can make any number of keys, so only strangerProblems of their
	// mismatches are kept, and one is logged in each problemLogInterval.
	strangerProblems   = 16
	problemLogInterval = time.Second
)

// The window on bulk.
const (
	// A link with less than its window unread may write a frame more.
	// The links that are writing share sharedWindow, so that a lone one has two pieces under way.
	minWindow    = 4 << 10
	sharedWindow = 20 << 10
	maxWindow    = 16 << 20
	// queueTime is about how long bulk may wait in the network's queues, ahead of a vote.
	queueTime = 40 * time.Millisecond
	// maxLeastRoundTrip keeps a peer that answers late from widening its window.
	maxLeastRoundTrip = time.Second

	// A sample of the uplink's rate covers minUplinkSample, which is more than a shaper
	// lets through in a burst.
	minUplinkSample = 256 << 10
	uplinkMemory    = 2 << 20 // of each link
)

// Opening streams. helloTimeout and firstDialTime stretch with timing.Slowed.
const (
	helloTimeout = 6 * time.Second

	// A stream that has ended is opened again after reopenAfter, or mismatchAfter if
	// the peer runs another swarm. A hello from the peer cuts that short, but not
	// below minReopenAfter, or its hellos could make the link spin.
	reopenAfter    = 250 * time.Millisecond
	mismatchAfter  = 5 * time.Second
	minReopenAfter = reopenAfter / 5

	// A node that has just started can hear from one peer before it has reached
	// the rest. Frames for those wait this long for their first connection.
	firstDialTime = 5 * time.Second

	// Connections opened this close together are one simultaneous dial.
	sameDial = 500 * time.Millisecond
)

// A peer that freezes or vanishes closes nothing, so each link is checked once a
// tick, which stretches with timing.Slowed. The limits count ticks and not time,
// so that a node which was itself asleep does not blame its peers.
const (
	tick = time.Second

	// A connection is closed after so many ticks in which:
	silentTicks = 6  // nothing was heard
	noPongTicks = 30 // no ping was answered
	stuckTicks  = 60 // one write has not ended

	// Pings are most of an idle node's work. A link that brings no more than
	// idleFrames in a tick gets one every idleTicks, or once it has been silent for
	// suspectTicks. Either leaves the peer time to answer before it counts as dead.
	idleFrames   = 3
	idleTicks    = 8
	suspectTicks = silentTicks / 2
	_            = uint(noPongTicks - 2*idleTicks)

	// maxRoundTrip caps a sample, since a peer chooses which ping it answers.
	maxRoundTrip = time.Minute
)
