package node

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// LogFile is the name of a node's output in its home.
const LogFile = "node.log"

// RemoveHome deletes what a node made in its home, and the home if that was all.
func RemoveHome(dir string) error {
	// Do not follow a link: the testnet did not make its target.
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	paths := append(homedir.At(dir).Paths(), LogFile, journal.File, state.RosterFile)
	for _, entry := range entries {
		// A kill can leave the draft of a file, as .NAME-123.
		if slices.ContainsFunc(paths, func(path string) bool {
			own := filepath.Base(path)
			suffix, draft := strings.CutPrefix(entry.Name(), "."+own+"-")
			return entry.Name() == own || draft && strings.Trim(suffix, "0123456789") == ""
		}) {
			if err := os.RemoveAll(filepath.Join(dir, entry.Name())); err != nil {
				return err
			}
		}
	}
	_ = os.Remove(dir) // fails unless it is empty
	return nil
}
