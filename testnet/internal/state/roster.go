package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// RosterFile is in the home of a node that has left the first roster.
const RosterFile = "testnet-roster.json"

const rosterVersion = 1

// Roster is the newest that a node has entered. The node writes it down, so that commands can
// read it while the node is away.
type Roster struct {
	Version int    `json:"version"`
	Epoch   uint64 `json:"epoch"`
	N       int    `json:"n"`
	T       int    `json:"t"`
	D       int    `json:"d"`
	// Members ascend, and leave out keys that are none of the testnet's.
	Members []mbrb.Member `json:"members"`
}

// Save replaces a node's file in one step.
func (r Roster) Save(dir string, m mbrb.Member) error {
	r.Version = rosterVersion
	return atomicfile.ReplaceJSON(filepath.Join(Home(dir, m), RosterFile), r)
}

// LoadRoster reads a node's. The first roster has only its Members, since the swarm file has the rest.
func (s *State) LoadRoster(dir string, m mbrb.Member) (r Roster, err error) {
	path := filepath.Join(Home(dir, m), RosterFile)
	text, err := textfile.Read(path, maxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return Roster{Members: s.Founders()}, nil
	} else if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if err == nil && r.Version != rosterVersion {
		err = fmt.Errorf("it has version %d, and this program reads version %d", r.Version, rosterVersion)
	} else if err == nil {
		err = faults.CheckMembers(len(s.Nodes), r.Members...)
	}
	if err != nil {
		return r, fmt.Errorf("cannot read %s: %w; kill and start that node, which writes it again", path, err)
	}
	return r, nil
}
