package testnet

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/node"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// claim writes the state file, unless any name that the testnet needs is taken.
// So Down may delete whatever has one of those names.
func (n *Net) claim(s *state.State) error {
	if err := n.checkUnused(s); err != nil {
		return err
	}
	s.MadeDir = !exists(n.dir)
	if err := os.MkdirAll(n.dir, 0o700); err != nil {
		return inputError{fmt.Errorf("%w; choose another folder with --dir", err)}
	}
	return n.locked(func() error {
		if err := n.checkUnused(s); err != nil {
			return err
		}
		return s.Save(n.dir)
	})
}

func (n *Net) checkUnused(s *state.State) error {
	if exists(filepath.Join(n.dir, state.File)) {
		return fmt.Errorf("%s already holds a testnet; end it with `mbrb testnet down`, or choose another folder with --dir", n.dir)
	}
	paths := []string{filepath.Join(n.dir, state.SwarmFile), filepath.Join(n.dir, state.DraftFile)}
	for _, m := range s.Members(anyNode) {
		paths = append(paths, state.Home(n.dir, m))
	}
	if i := slices.IndexFunc(paths, exists); i >= 0 {
		return inputError{fmt.Errorf("%s exists, and the testnet would overwrite it; choose another folder with --dir", paths[i])}
	}
	return nil
}

// populate writes the swarm file and the homes.
func (n *Net) populate(s *state.State, params mbrb.Params) error {
	addrs, err := freeAddresses(s)
	if err != nil {
		return err
	}
	keys := map[peer.ID]crypto.PrivKey{}
	members := make([]identity.Member, len(s.Nodes))
	for m := range members {
		key, _, err := crypto.GenerateEd25519Key(rand.Reader)
		if err != nil {
			return err
		}
		if members[m].ID, err = peer.IDFromPrivateKey(key); err != nil {
			return err
		}
		keys[members[m].ID] = key
	}
	// Names follow the swarm's own order, so that node K is member K − 1 of the first roster.
	slices.SortFunc(members, func(a, b identity.Member) int { return cmp.Compare(a.ID, b.ID) })
	for m := range members {
		members[m].Name, members[m].Addrs = faults.Name(mbrb.Member(m)), addrs[m:m+1]
	}
	swarm, err := identity.NewSwarm("testnet", params.T, params.D, members[:params.N])
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(n.dir, state.SwarmFile), swarm.Marshal(), 0o600); err != nil {
		return err
	}
	if err := n.change(func(s *state.State) error {
		for m := params.N; m < len(members); m++ {
			s.Nodes[m].Spare = spellMember(members[m])
		}
		return s.Save(n.dir)
	}); err != nil {
		return err
	}
	return each(s.Members(anyNode), func(m mbrb.Member) error {
		return homedir.At(state.Home(n.dir, m)).CreateKey(keys[members[m].ID])
	})
}

// spellMember writes what identity.ParseMember reads.
func spellMember(m identity.Member) string {
	return fmt.Sprintf("%s=%s/p2p/%s", m.Name, m.Addrs[0], m.Token())
}

// Down stops the testnet and deletes what it made. Any other file stays, with
// the folders that lead to it.
func (n *Net) Down() error {
	var madeDir bool
	err := n.change(func(s *state.State) error {
		madeDir = s.MadeDir
		if err := n.stop(s); err != nil {
			return err
		}
		if err := each(s.Members(anyNode), func(m mbrb.Member) error { return node.RemoveHome(state.Home(n.dir, m)) }); err != nil {
			return err
		}
		// The state goes last, so that an interrupted Down can be repeated.
		return n.remove(state.SwarmFile, state.DraftFile, state.File)
	})
	if err != nil {
		return err
	}
	if err := n.remove(state.LockFile); err != nil {
		return err
	}
	if madeDir {
		_ = os.Remove(n.dir) // fails unless it is empty
	}
	return nil
}

func (n *Net) remove(names ...string) error {
	for _, name := range names {
		if err := os.Remove(filepath.Join(n.dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
