package repair

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// Live traffic gets baseWait and two round trips to bring a slot before it is
	// fetched, and up to maxWait while the sender's own values are still coming in.
	baseWait = 200 * time.Millisecond
	maxWait  = 5 * time.Second

	// A sender's small values may overtake its large ones for overtakingFor after the last.
	overtakingFor = time.Second

	// searchSteps bounds the work that a peer's claim can cause.
	searchSteps = 4 * wire.MaxRanges

	// FetchTimeout is a peer's time to answer, or to bring the next piece. It doubles each time that it runs
	// out, up to maxFetchTimeout, since the link may be slow. Past FetchTimeout, a
	// peer that was never late takes over.
	FetchTimeout    = time.Second
	maxFetchTimeout = 64 * time.Second

	// A peer is first asked for firstPieces, and then for what it has shown that it can
	// bring in answerTime, but at most limitGrowth times the last answer. So a slow link
	// carries one short answer at a time. One that still advances after takeOverAfter
	// goes on unless a peer that was never late can take over.
	firstPieces   = 4
	limitGrowth   = 8
	answerTime    = 2 * time.Second
	takeOverAfter = 2 * answerTime

	// A peer that served nothing of a sender is not asked again for a while, which
	// doubles from baseWait up to maxRetryDelay.
	maxRetryDelay = 4 * time.Second

	// An observer adds lastResortCost to the cost of members, and a member to that of former
	// ones, so that it asks them only when the others fail or are busy.
	lastResortCost = 2 * FetchTimeout

	// gapWait lets the summaries of slower peers arrive before a gap is logged.
	gapWait = 2 * time.Second

	// decideInterval spaces the looks for such grounds.
	decideInterval = gapWait / 8

	// abandonWait is the same where nothing shows that the slot cannot finish.
	abandonWait = 10 * time.Second

	// After maxGapsInRow with no delivery, the next gap runs up to the next slot that is
	// here. Gaps are pruned only with slots, so a sender could otherwise fill the disk
	// by disowning one seq at a time. A correct one has at most a window unfinished.
	maxGapsInRow = mbrb.Window

	// A sender is stuck once a slot that is known to exist has been the first missing
	// one for stuckAfter. Silent members are then polled often enough to stay present.
	stuckAfter   = time.Second
	pollInterval = 2 * time.Second
	_            = uint64(peers.AbsentAfter - 2*pollInterval)

	// gapFailures is how often a peer may fail to serve what it claims before
	// its claim stops holding off a gap.
	gapFailures = 3

	// GapLimit is how long a claim alone can hold one off; docs/protocol.md says what extends that.
	// A liar that never answers is kept busy with other senders' slots, and so may never get to
	// fail on these. It outlasts the slowest fetch.
	GapLimit = 2 * maxFetchTimeout
)
