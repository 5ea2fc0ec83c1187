package repair

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

const (
	// Live traffic gets baseWait and two round trips to bring a slot before it is
	// fetched, and up to maxWait while the sender's own values are still coming in.
	baseWait = 200 * time.Millisecond
	maxWait  = 5 * time.Second

	// searchSteps bounds the work that a peer's claim can cause.
	searchSteps = 4 * wire.MaxRanges

	// FetchTimeout is a peer's time to answer. It doubles each time that it runs
	// out, up to maxFetchTimeout, since the link may be slow. Past FetchTimeout, a
	// peer that was never late takes over.
	FetchTimeout    = time.Second
	maxFetchTimeout = 64 * time.Second

	// A peer that served nothing of a sender is not asked again for a while, which
	// doubles from baseWait up to maxRetryDelay.
	maxRetryDelay = 4 * time.Second

	// An observer adds memberExtraCost to the cost of members, so that it asks
	// them only when other observers fail or are busy.
	memberExtraCost = 2 * FetchTimeout

	// gapWait lets the summaries of slower peers arrive before a gap is logged.
	gapWait = 2 * time.Second

	// gapFailures is how often a peer may fail to serve what it claims before
	// its claim stops holding off a gap.
	gapFailures = 3

	// GapLimit is how long any claim can hold one off. A liar that never answers
	// is kept busy with other senders' slots, and so may never get to fail on
	// these. It outlasts the slowest fetch.
	GapLimit = 2 * maxFetchTimeout
)
