//go:build unix

package testnet

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func TestNamespacesDropRealPackets(t *testing.T) {
	testenv.NeedLong(t)
	testenv.NeedRoot(t)
	testenv.NeedProgram(t, "ip")
	testenv.NeedProgram(t, "nft")
	t.Parallel()
	r := up(t, Config{Params: mbrb.Params{N: 4, D: 1}, Mode: "paper", Record: true, Namespaces: true})
	r.disturb(Faults{Deaf: members{3}})
	r.say(0, "lost")
	r.await("lost", 0, 1, 2)
	// Until its connections are given up, TCP would only delay the message.
	for m := range mbrb.Member(4) {
		testenv.Wait(t, "the silent links to close", func() bool {
			peers, err := r.client(m).Peers(t.Context())
			return err == nil && !slices.Contains(peers, 3) && (m != 3 || len(peers) == 0)
		})
	}
	must(t, r.Kill(1))
	must(t, r.Start(t.Context(), 1))
	r.heal()
	r.say(0, "heard")
	r.await("heard", 0, 1, 2, 3)
	r.wantDeliverers("lost", 0, 1, 2)

	s, err := r.load()
	must(t, err)
	pattern := "/var/run/netns/" + string(s.Network) + "*"
	during, _ := filepath.Glob(pattern)
	must(t, r.Stop())
	if after, _ := filepath.Glob(pattern); len(during) != 5 || len(after) != 0 {
		t.Errorf("the namespaces were %v, and %v are left", during, after)
	}
}

func TestNamespacesSayWhatIsMissing(t *testing.T) {
	t.Setenv("PATH", "")
	dir := filepath.Join(t.TempDir(), "net")
	_, err := Up(t.Context(), Config{Dir: dir, Params: four, Namespaces: true})
	if err == nil || !strings.Contains(err.Error(), "nftables") && !strings.Contains(err.Error(), "need Linux") || exists(dir) {
		t.Errorf("got %v", err)
	}
}
