package observers

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/peers"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Serving. All non-members share one budget, so the number of observers does not
// change what they can cost a node.
const (
	uploadRate  = 32 << 20 // bytes a second
	uploadBurst = 4 << 20
	chunk       = 64 << 10 // bytes written for each wait on the budget
	requestCost = 16 << 10 // charged for each request
	frameCost   = 2 << 10  // the least that a frame of an answer is charged

	// maxAnswers bounds memory, since an answer is read whole.
	maxAnswers = 4

	// requestTimeout bounds a small exchange, and transferTimeout a large one.
	requestTimeout  = 10 * time.Second
	transferTimeout = 2 * time.Minute

	// summaryLife lets many who ask share one reading of the summary.
	summaryLife = 50 * time.Millisecond

	// A member lets only directObservers fetch new values from it at once. The
	// rest get them from each other, so more observers cost it no more. One keeps
	// its place for directLease after it last asked, which spans two missed polls.
	directObservers = 2
	directLease     = 3 * slowPoll

	// maxInline is the largest value that is gossiped. A larger one is fetched,
	// so that it crosses one link to each observer and not six.
	maxInline = 16 << 10

	// recentSlots is how far out of order a sender's certificates may be gossiped.
	recentSlots = 2 * mbrb.Window
)

// Following.
const (
	// An observer follows up to followed other observers. It dials half of them
	// itself, so that those who dial it cannot take every handle.
	followed = 8
	dialled  = followed / 2

	// ExtraHandles is how many handles an observer needs besides the members':
	// one for each observer that it follows, and one for gossip.
	ExtraHandles = followed + 1

	// assignInterval spaces the looks for new connections to follow.
	assignInterval = 250 * time.Millisecond

	// A source is asked for its summary every slowPoll, which must be often enough
	// for it to count as present. It is asked every fastPoll for pollFastFor after
	// gossip has named a value that it did not carry.
	slowPoll    = 3 * time.Second
	_           = uint64(peers.AbsentAfter - slowPoll)
	fastPoll    = 200 * time.Millisecond
	pollFastFor = 5 * time.Second

	// indirectDelay is how long other observers have to bring what a member has,
	// before one that is not its direct observer turns to it.
	indirectDelay = 3 * slowPoll

	// stuckAfter gives the members that an observer follows the time to serve a
	// missing slot, or to justify a gap, before it dials another.
	stuckAfter = indirectDelay + 2*slowPoll

	// An observer that lacks neighbours asks a member for some, at intervals that
	// double from firstSearch to lastSearch. One that has no need or nobody to ask
	// looks again within idleSearch.
	firstSearch = 250 * time.Millisecond
	lastSearch  = time.Minute
	idleSearch  = time.Second
)

// What is read from a peer at most.
const (
	maxRequest        = 1 << 10                 // bytes
	maxSummary        = 2 << 20                 // bytes
	maxAnswer         = 4 * catchup.AnswerSlots // frames
	maxNeighbourAddrs = 24
	maxAddr           = 256 // bytes

	// maxSwarmFile is past the parser's limit, so that the parser names it.
	maxSwarmFile = 33 << 20
)
