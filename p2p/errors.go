package p2p

import (
	"errors"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// Errors to test for with errors.Is. A context's own error is passed on too.
var (
	// ErrConfig means that Open was given a Config that cannot work.
	ErrConfig = errors.New("bad settings")
	// ErrListen means that an address could not be listened on.
	ErrListen = hosting.ErrListen
	// ErrLocked means that another node has the store open.
	ErrLocked = store.ErrLocked
	// ErrDamaged means that the store does not hold what was written to it.
	ErrDamaged = store.ErrDamaged

	// ErrClosed means that the node has stopped. [Node.Err] says why.
	ErrClosed = errors.New("the node has stopped")
	// ErrTooLarge means that a message has more than [MaxMessage] bytes.
	ErrTooLarge = errors.New("message too large")
	// ErrObserver means that the node may not broadcast.
	ErrObserver = errors.New("this node is an observer: its key is not in the swarm's member list, so it cannot broadcast")
	// ErrLost means that this node will not deliver a message of its own.
	ErrLost = errors.New("the message's slot was lost: in paper mode a whole window of later ones overtook it, or else this key also broadcast from another store")
	// ErrNotFound means that a message was not delivered here, or was pruned.
	ErrNotFound = errors.New("no such message")
)
