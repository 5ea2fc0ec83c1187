package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/node"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// ErrInput is wrapped by errors that the caller's settings or arguments caused.
var ErrInput = errors.New("bad input")

// inputError is an [ErrInput] that reads as its cause alone.
type inputError struct{ error }

func (e inputError) Unwrap() []error { return []error{ErrInput, e.error} }

// Net is a testnet. It is safe for concurrent use, also by several processes:
// it keeps no state of its own, and changes the state file only under a file
// lock.
type Net struct {
	dir    string
	binary string
	detach bool
	mutex  sync.Mutex
}

// Open finds the testnet that [Up] made in dir. Nodes that it starts run this
// program, which must be mbrb, and outlive it.
func Open(dir string) (*Net, error) {
	n, err := newNet(dir, "", true)
	if err != nil {
		return nil, err
	}
	if _, err := n.load(); err != nil {
		return nil, err
	}
	return n, nil
}

// Serve runs one node of a testnet until ctx ends. The binary that [Config]
// names calls it when it is run as `testnet node --dir DIR K`, for
// member K − 1.
func Serve(ctx context.Context, dir string, member mbrb.Member) error {
	return node.Run(ctx, dir, member)
}

// Swarm reads the testnet's swarm file, which stays at the first roster.
func (n *Net) Swarm() (*identity.Swarm, error) {
	return identity.LoadSwarm(filepath.Join(n.dir, state.SwarmFile))
}

func newNet(dir, binary string, detach bool) (*Net, error) {
	dir, err := filepath.Abs(dir)
	if err == nil && binary == "" {
		binary, err = os.Executable()
	}
	return &Net{dir: dir, binary: binary, detach: detach}, err
}

func (n *Net) load() (*state.State, error) {
	s, err := state.Load(n.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no testnet in %s; start one with `mbrb testnet up -n 4`, or name its folder with --dir", n.dir)
	}
	return s, err
}

// locked keeps every other change to the testnet out while do runs.
func (n *Net) locked(do func() error) error {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	lock := flock.New(filepath.Join(n.dir, state.LockFile))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	return do()
}

// change lets do act on the current state, which it must save itself.
func (n *Net) change(do func(*state.State) error) error {
	// Check first, so that no lock file is left in a folder without a testnet.
	if _, err := n.load(); err != nil {
		return err
	}
	return n.locked(func() error {
		s, err := n.load()
		if err != nil {
			return err
		}
		return do(s)
	})
}

// each runs do for all members at once, and returns the first one's error.
func each(members []mbrb.Member, do func(mbrb.Member) error) error {
	errs := make([]error, len(members))
	var group sync.WaitGroup
	for i, m := range members {
		group.Go(func() { errs[i] = do(m) })
	}
	group.Wait()
	return cmp.Or(errs...)
}
