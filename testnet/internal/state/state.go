// Package state is the file in which a testnet keeps its settings, its
// processes and its faults. Commands write it, and nodes read it.
package state

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/gossipsub"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/netns"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/process"
)

// The files of a testnet, beside the nodes' homes.
const (
	File      = "testnet.json"
	DraftFile = "testnet.json.new"
	LockFile  = "testnet.lock"
	SwarmFile = "swarm.toml"
)

const (
	// Version 2 adds spares. A testnet that has none is still written as version 1.
	version = 2
	maxSize = 4 << 20 // holds the round trips between the most members
)

// State describes a testnet. One that Load returns has at least one node, and
// faults that name only its nodes.
type State struct {
	Version  int           `json:"version"`
	Mode     modes.Mode    `json:"mode"`
	Order    modes.Order   `json:"order,omitempty"`
	LogLevel string        `json:"log_level,omitempty"`
	Seed     uint64        `json:"seed,omitempty"`
	Record   bool          `json:"record,omitempty"`
	Network  netns.Network `json:"network,omitempty"`
	MadeDir  bool          `json:"made_dir,omitempty"`
	Nodes    []Node        `json:"nodes"`
	Faults   faults.Set    `json:"faults"`

	Links        netmodel.Model `json:"links,omitzero"`
	Mesh         gossipsub.Mesh `json:"mesh,omitzero"`
	LieOnRequest bool           `json:"lie_on_request,omitempty"`
}

// Node is one process, which may be a member or an observer.
type Node struct {
	// Spare is empty for a member of the first roster. The spares follow those, and each has what
	// identity.ParseMember reads.
	Spare     string `json:"spare,omitempty"`
	Byzantine string `json:"byzantine,omitempty"`
	// RetainBytes is 0 for the default.
	RetainBytes uint64 `json:"retain_bytes,omitempty"`
	// Process is zero unless the node ought to be alive.
	Process process.Handle `json:"process,omitzero"`
	// Crashes counts earlier processes that ended by themselves.
	Crashes int `json:"crashes,omitempty"`
}

// Home is a member's home in the testnet at dir.
func Home(dir string, m mbrb.Member) string { return filepath.Join(dir, faults.Name(m)) }

// Members lists the members for which keep is true.
func (s *State) Members(keep func(Node) bool) []mbrb.Member {
	var members []mbrb.Member
	for m, node := range s.Nodes {
		if keep(node) {
			members = append(members, mbrb.Member(m))
		}
	}
	return members
}

// Load reads the state of the testnet at dir.
func Load(dir string) (*State, error) {
	path := filepath.Join(dir, File)
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var s State
	err = json.NewDecoder(io.LimitReader(file, maxSize)).Decode(&s)
	if s.Version > version {
		return nil, fmt.Errorf("%s has version %d, and this program reads version %d; use the mbrb that made it", path, s.Version, version)
	}
	if err == nil {
		err = s.validate()
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged: %w; end its nodes and delete the folder by hand", path, err)
	}
	return &s, nil
}

func (s *State) validate() error {
	switch {
	case s.Version < 1:
		return errors.New("it has no version")
	case len(s.Nodes) < 1 || len(s.Nodes) > mbrb.MaxMembers:
		return fmt.Errorf("it lists %d nodes", len(s.Nodes))
	case s.Network != "" && !s.Network.Valid():
		return fmt.Errorf("no testnet names its namespaces %q", s.Network)
	}
	return cmp.Or(s.Faults.Validate(len(s.Nodes)), s.Links.Validate(), s.Mesh.Validate())
}

// Save replaces the file in one step, so readers need no lock.
func (s *State) Save(dir string) error {
	if s.Version = version; len(s.Founders()) == len(s.Nodes) {
		s.Version = 1
	}
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	draft := filepath.Join(dir, DraftFile)
	if err := os.WriteFile(draft, append(data, '\n'), 0o600); err != nil {
		return err
	}
	return os.Rename(draft, filepath.Join(dir, File))
}
