package homedir

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/gofrs/flock"
)

// ErrLocked means that another process runs a node in the home.
var ErrLocked = errors.New("a node is already running")

// Lock claims the home for this process until unlock is called, because two
// nodes with one key would sign different values. The kernel keeps the lock
// while its holder is frozen, and releases it when the holder dies.
func (h Home) Lock() (unlock func(), err error) {
	if err := h.create(); err != nil {
		return nil, err
	}
	lock := flock.New(h.lockPath())
	held, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot lock the home %s: %w", h, err)
	}
	if !held {
		holder := ""
		if text, err := os.ReadFile(lock.Path()); err == nil && len(text) > 0 {
			holder = fmt.Sprintf(" (process %.10s)", text)
		}
		return nil, fmt.Errorf("%w in %s%s; stop it, or give this one another --home", ErrLocked, h, holder)
	}
	// The number only improves the message above, and Windows refuses the write.
	_ = os.WriteFile(lock.Path(), []byte(strconv.Itoa(os.Getpid())), 0o600)
	return func() { _ = lock.Unlock() }, nil
}
