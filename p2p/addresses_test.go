package p2p_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestAddressesAreOnDiskAsSoonAsTheyAreKnown(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		time.Sleep(200 * time.Millisecond)
		for i, config := range v.configs {
			saved, err := os.ReadFile(filepath.Join(config.Dir, v.swarm.ID().String(), "addresses.json"))
			if records := strings.Count(string(saved), `"record"`); records != 4 {
				t.Errorf("member %d has saved %d records: %v", i, records, err)
			}
		}
	})
}
