package homedir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

const (
	lastRunVersion = 1
	maxLastRun     = 64 << 20 // twice the largest swarm file, which it holds as a JSON string
)

// ErrNeverJoined means that no node has run in the home.
var ErrNeverJoined = errors.New("no swarm was joined")

// Run is what a home remembers of the last node that started in it.
type Run struct {
	Swarm *identity.Swarm
	Flags map[string][]string // those of join, by name
	Bound []ma.Multiaddr      // the listen addresses, with the ports that they got
}

// lastRunFile holds the swarm too, so that one rename replaces everything.
type lastRunFile struct {
	Version int                 `json:"version"`
	Flags   map[string][]string `json:"flags,omitempty"`
	Bound   []ma.Multiaddr      `json:"bound,omitempty"`
	Swarm   string              `json:"swarm"`
}

func (h Home) lastRunPath() string { return filepath.Join(h.dir, "last-run.json") }

// SaveLastRun replaces the last run. The caller holds the lock.
func (h Home) SaveLastRun(run Run) error {
	return atomicfile.ReplaceJSON(h.lastRunPath(), lastRunFile{lastRunVersion, run.Flags, run.Bound, string(run.Swarm.Marshal())})
}

// LastRun returns what was remembered, or fails with [ErrNeverJoined].
func (h Home) LastRun() (Run, error) {
	text, err := textfile.Read(h.lastRunPath(), maxLastRun)
	if errors.Is(err, fs.ErrNotExist) {
		return Run{}, fmt.Errorf("%w in %s yet; give `mbrb join` a swarm file or a ticket", ErrNeverJoined, h)
	}
	var run Run
	if err == nil {
		run, err = parseLastRun(text)
		err = textfile.In(h.lastRunPath(), err)
	}
	if err != nil {
		return Run{}, fmt.Errorf("%w; give `mbrb join` the swarm file or a ticket again", err)
	}
	return run, nil
}

func parseLastRun(text []byte) (Run, error) {
	var file lastRunFile
	if err := json.Unmarshal(text, &file); err != nil {
		return Run{}, fmt.Errorf("damaged: %w", err)
	}
	if file.Version != lastRunVersion {
		return Run{}, fmt.Errorf("it has version %d, but this mbrb reads version %d", file.Version, lastRunVersion)
	}
	swarm, err := identity.ParseSwarm([]byte(file.Swarm))
	if err != nil {
		return Run{}, fmt.Errorf("its swarm is damaged: %w", err)
	}
	return Run{swarm, file.Flags, file.Bound}, nil
}
