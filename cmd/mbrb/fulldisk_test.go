//go:build linux

package main

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// onSmallVolume returns the only member of a swarm, whose home is on a volume of 24 MB.
func onSmallVolume(t *testing.T) *person {
	testenv.NeedLong(t)
	testenv.NeedRoot(t)
	p := newSwarmByHand(t, "me")[0]
	volume := t.TempDir()
	if err := syscall.Mount("tmpfs", volume, "tmpfs", 0, "size=24m"); err != nil {
		testenv.Lacking(t, "cannot mount a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { _ = syscall.Unmount(volume, syscall.MNT_DETACH) })
	key := filepath.Join(p.home, "key")
	p.home = filepath.Join(volume, "home")
	p.ok("", "init", "--import", key)
	return p
}

// fillVolume takes what the node has left.
func (p *person) fillVolume(name string) {
	if err := os.WriteFile(filepath.Join(filepath.Dir(p.home), name), make([]byte, 24<<20), 0o600); err == nil {
		p.t.Fatal("the volume does not fill")
	}
}

func TestAFullDiskIsWonBackByALowerRetention(t *testing.T) {
	// The smaller values are kept among the records, and the larger in files.
	for _, size := range []int{30_000, 600_000} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			p := onSmallVolume(t)
			random, data := rand.NewChaCha8([32]byte{}), make([]byte, size)
			send := func() bool {
				_, _ = random.Read(data)
				return p.run(base64.StdEncoding.EncodeToString(data), "broadcast").status == exitDone
			}
			p.join()
			sent := uint64(0)
			for sent < 1000 && send() {
				sent++
			}
			if _ = p.node.Wait(); !strings.Contains(p.logged(), "no space left") || strings.Contains(p.logged(), "damaged") {
				t.Fatalf("after %d messages it logged %s", sent, p.logged())
			}
			p.fillVolume("other")

			// A supervisor's restarts must leave the reserve as it is. Among the records, a start
			// wins room from the compaction that failed, and so runs again.
			for i := 0; i < 2 && size > 64<<10; i++ {
				if got := p.run("", "join"); got.status != exitFailed || !strings.Contains(got.stderr, "--retain-bytes") || strings.Contains(got.stderr, "damaged") {
					t.Fatalf("with the same retention: %+v", got)
				}
				p.fillVolume(fmt.Sprint("more", i))
			}
			p.join("--retain-bytes", "2MiB")
			for range 30 << 20 / max(size, 200_000) {
				if sent++; !send() {
					t.Fatalf("message %d failed", sent)
				}
			}
			p.await("the pruning", func(s p2p.Status) bool { return s.StoredBytes <= 2<<20 && s.Delivered >= sent })
		})
	}
}
