package discovery

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

const (
	bookFile    = "addresses.json"
	bookVersion = 1
)

var errNewerBook = errors.New("a newer version of mbrb wrote it")

type storedBook struct {
	Version int           `json:"version"`
	Members []storedEntry `json:"members"`
}

type storedEntry struct {
	ID      peer.ID `json:"id"`
	Record  []byte  `json:"record,omitempty"`
	Reached string  `json:"reached,omitempty"`
}

// openAddressBook loads the last run's addresses. The node can work without
// them, given --peer, so a file that cannot be read is only a warning.
func openAddressBook(peers *standing.Current, dir string) *addressBook {
	b := newAddressBook(peers)
	if dir == "" {
		return b
	}
	b.path = filepath.Join(dir, bookFile)
	err := b.load()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warnw("ignoring the remembered addresses", "file", b.path, "cause", err)
	}
	if errors.Is(err, errNewerBook) {
		b.path = ""
	}
	b.dirty = false
	return b
}

func (b *addressBook) load() error {
	file, err := os.Open(b.path)
	if err != nil {
		return err
	}
	defer file.Close()
	var stored storedBook
	err = json.NewDecoder(io.LimitReader(file, maxBookFile)).Decode(&stored)
	switch {
	case stored.Version > bookVersion:
		return errNewerBook
	case err != nil:
		return err
	case stored.Version != bookVersion:
		return fmt.Errorf("unknown version %d", stored.Version)
	}
	for _, member := range stored.Members {
		if r, err := b.verify(member.Record); err == nil {
			b.keep(r)
		}
		if addr, err := ma.NewMultiaddr(member.Reached); err == nil {
			b.noteReached(member.ID, addr)
		}
	}
	return nil
}

// save writes the book if it has changed. Calls must not overlap.
func (b *addressBook) save() {
	stored, changed := b.snapshot()
	if !changed || b.path == "" {
		return
	}
	err := os.MkdirAll(filepath.Dir(b.path), 0o700)
	if err == nil {
		err = atomicfile.ReplaceJSON(b.path, stored)
	}
	if err != nil {
		log.Warnw("cannot remember the members' addresses", "cause", err)
	}
}

func (b *addressBook) snapshot() (stored storedBook, changed bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if !b.dirty {
		return storedBook{}, false
	}
	b.dirty, stored.Version = false, bookVersion
	for _, id := range slices.Sorted(maps.Keys(b.entries)) {
		e := b.entries[id]
		stored.Members = append(stored.Members, storedEntry{id, e.record.envelope, e.reached.String()})
	}
	return stored, true
}
