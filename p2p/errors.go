package p2p

import (
	"errors"
	"fmt"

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
	// ErrInvalid means that a message fails [Config.Validator]. From Submit and Broadcast, the
	// error is an [InvalidError].
	ErrInvalid = errors.New("the message is invalid")
	// ErrObserver means that the node may not broadcast.
	ErrObserver = errors.New("this node is an observer: its key is not in the swarm's member list, so it cannot broadcast")
	// ErrLost means that a message of this node's own is held in its outbox, and does
	// not go out unless it is released. [Node.Outbox] says why.
	ErrLost = errors.New("the node cannot tell whether the message reaches the swarm")
	// ErrWithdrawn means that a message was taken out of the outbox. If it was held
	// then, it may have been delivered, and every retry under its key fails so too.
	ErrWithdrawn = errors.New("the message was dropped from the outbox")
	// ErrBadKey means that a key is empty or too long.
	ErrBadKey = errors.New("bad key")
	// ErrKeyConflict means that a key cannot be used for a message. The error is a
	// [KeyError].
	ErrKeyConflict = errors.New("the key was used for another message")
	// ErrBadCursor means that a cursor is damaged, or belongs to another swarm.
	ErrBadCursor = errors.New("bad cursor")
	// ErrNotFound means that a message was not delivered here, or was pruned.
	ErrNotFound = errors.New("no such message")

	// ErrNotMember means that the node may not propose or approve a roster.
	ErrNotMember = errors.New("this node is an observer, and only members can change the members")
	// ErrBadChange means that a proposed roster cannot run, or is the one in force.
	ErrBadChange = errors.New("bad change of members")
	// ErrStale means that a proposal is unknown, or that another has taken its place.
	ErrStale = errors.New("the proposal is stale or unknown")
	// ErrNotReady means that a proposal waits for keys that do not answer.
	ErrNotReady = errors.New("the proposal is approved and cannot take effect")
)

// KeyError is an [ErrKeyConflict] at the key's message of some Number, from 0.
type KeyError struct {
	Number uint64
	// Forgotten means that the node knows later messages under the key, and not this
	// one: it was withdrawn, or its record has expired. Otherwise its bytes differ.
	Forgotten bool
}

func (e *KeyError) Error() string {
	if e.Forgotten {
		return fmt.Sprintf("the key's message %d is forgotten, though later ones are known", e.Number)
	}
	return fmt.Sprintf("the key's message %d had other bytes", e.Number)
}

// Unwrap returns ErrKeyConflict.
func (e *KeyError) Unwrap() error { return ErrKeyConflict }
