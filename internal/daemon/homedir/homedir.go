// Package homedir is the folder of one node: its key, its stores, its lock, its
// control socket, and what it joined last.
package homedir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/mbrb-p2p/go-mbrb/identity"
)

// ErrNoKey means that a home has no key yet.
var ErrNoKey = errors.New("no key")

// Home is a node's folder, which need not exist yet.
type Home struct {
	dir string
}

// At returns the home in dir.
func At(dir string) Home { return Home{filepath.Clean(dir)} }

// Find returns the home in dir, or else in $MBRB_HOME, or else in ~/.mbrb.
func Find(dir string) (Home, error) {
	dir = cmp.Or(dir, os.Getenv("MBRB_HOME"))
	if dir == "" {
		user, err := os.UserHomeDir()
		if err != nil {
			return Home{}, fmt.Errorf("%w; name the node's home with --home", err)
		}
		dir = filepath.Join(user, ".mbrb")
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return Home{}, fmt.Errorf("the home %s is a file; give --home a folder", dir)
	}
	return At(dir), nil
}

// String returns the folder's path.
func (h Home) String() string { return h.dir }

// KeyPath is the key file.
func (h Home) KeyPath() string { return filepath.Join(h.dir, "key") }

// StoreDir holds a store for each swarm ID.
func (h Home) StoreDir() string { return filepath.Join(h.dir, "store") }

// Paths lists everything that a node keeps in the home.
func (h Home) Paths() []string {
	return []string{h.KeyPath(), h.StoreDir(), h.SocketPath(), h.socketDraftDir(), h.lockPath(), h.lastRunPath()}
}

func (h Home) lockPath() string { return filepath.Join(h.dir, "lock") }

func (h Home) create() error { return os.MkdirAll(h.dir, 0o700) }

// Key reads the key, or fails with [ErrNoKey].
func (h Home) Key() (crypto.PrivKey, error) {
	key, err := identity.LoadKey(h.KeyPath(), "")
	if errors.Is(err, fs.ErrNotExist) && h.Used() {
		return nil, fmt.Errorf("%w in %s, though a node has run there; put it back with `mbrb init --import FILE`, or if it is lost make another with `mbrb init`", ErrNoKey, h)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w in %s; make one with `mbrb init`", ErrNoKey, h)
	}
	return key, err
}

// Used reports whether the home has a store, which belongs to the key that made it.
func (h Home) Used() bool {
	stores, _ := os.ReadDir(h.StoreDir())
	return len(stores) > 0
}

// CreateKey gives the home its key. If it has one, that stays, and the error
// matches [fs.ErrExist].
func (h Home) CreateKey(key crypto.PrivKey) error {
	if err := h.create(); err != nil {
		return err
	}
	return identity.SaveKey(h.KeyPath(), key)
}

// KeyIsExposed reports whether other users have rights to the key file.
// Windows has no such mode bits.
func (h Home) KeyIsExposed() bool {
	info, err := os.Stat(h.KeyPath())
	return err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0
}
