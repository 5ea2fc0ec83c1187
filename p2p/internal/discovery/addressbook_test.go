package discovery

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func addrAt(port int) ma.Multiaddr { return ma.StringCast(fmt.Sprint("/ip4/127.0.0.1/tcp/", port)) }

func seal(signer, subject int, seq uint64, addrs ...ma.Multiaddr) []byte {
	return must(must(record.Seal(&peer.PeerRecord{PeerID: idOf(subject), Seq: seq, Addrs: addrs}, keyOf(signer))).Marshal())
}

func TestOnlyAMembersOwnRecordIsAccepted(t *testing.T) {
	b := newAddressBook(firstStandings(swarmOf(2)))
	good := seal(0, 0, 1, addrAt(1))
	if _, err := b.verify(good); err != nil {
		t.Fatal(err)
	}
	altered := slices.Clone(good)
	altered[len(altered)-1]++
	for name, envelope := range map[string][]byte{
		"a stranger's":       seal(7, 7, 1, addrAt(1)),
		"about another":      seal(1, 0, 1, addrAt(1)),
		"altered":            altered,
		"cut":                good[:len(good)/2],
		"empty":              nil,
		"too many addresses": seal(0, 0, 1, slices.Repeat([]ma.Multiaddr{addrAt(1)}, maxAddrs+1)...),
	} {
		if _, err := b.verify(envelope); err == nil {
			t.Errorf("%s record was accepted", name)
		}
	}
}

func TestTheNewestRecordWinsButCannotFlood(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		b := newAddressBook(firstStandings(swarmOf(2)))
		keep := func(seq int) bool {
			_, kept := b.keep(must(b.verify(seal(0, 0, uint64(seq), addrAt(seq)))))
			return kept
		}
		if !keep(5) || keep(4) || keep(5) || !keep(6) {
			t.Error("records were not kept in the order of their numbers")
		}
		for seq := 7; seq < 100; seq++ {
			keep(seq)
		}
		if got := b.candidates(idOf(0)); len(got) != 1 || !got[0].Addr.Equal(addrAt(12)) {
			t.Errorf("after a burst the book has %v, want the eighth record kept", got)
		}
	})
}

func TestRememberedAddressesOfVersion1(t *testing.T) {
	fixture := must(os.ReadFile(filepath.Join("testdata", "v1", bookFile)))
	b := openAddressBook(firstStandings(swarmOf(2)), filepath.Join("testdata", "v1"))
	if got, want := fmt.Sprint(b.candidates(idOf(0)), b.candidates(idOf(1))), "[{/ip4/127.0.0.1/tcp/1 false false}] [{/ip4/127.0.0.1/tcp/2 false true}]"; got != want {
		t.Errorf("recalled %s, want %s", got, want)
	}
	b.path, b.dirty = filepath.Join(t.TempDir(), bookFile), true
	b.save()
	if written := must(os.ReadFile(b.path)); string(written) != string(fixture) {
		t.Errorf("the format has changed:\n%s", written)
	}
}

func TestADamagedFileIsReplacedAndANewerOneLeft(t *testing.T) {
	for content, replaced := range map[string]bool{"\x00{": true, "": true, `{"version":2,"members":7}`: false} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, bookFile), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		b := openAddressBook(firstStandings(swarmOf(2)), dir)
		b.noteReached(idOf(1), addrAt(2))
		b.save()
		if got := string(must(os.ReadFile(filepath.Join(dir, bookFile)))); (got != content) != replaced {
			t.Errorf("%q became %q", content, got)
		}
	}
}
