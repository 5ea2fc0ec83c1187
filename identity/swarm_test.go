package identity

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/text/encoding/unicode"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Alice's peer ID as CIDs.
const (
	aliceBase32 = "bafzaajaiaejca6nvkyxi7zsu7fahrmis5cuyxj4qd6ctvzuvx3l6by4rbowqjfte"
	aliceBase36 = "k51qzi5uqu5dj7skeind43o1an76ns1q5g2bupqw6o1hmcccenbkvalzo2olt0"
)

func TestTheSwarmFileOfVersion1Opens(t *testing.T) {
	swarm := exampleSwarm()
	if swarm.ID().String() != exampleID || swarm.Params() != (mbrb.Params{N: 4, T: 1}) {
		t.Errorf("got swarm %s with %+v", swarm.ID(), swarm.Params())
	}
	for place, want := range []string{alice, bob, dave, carol} {
		if got, ok := swarm.Index(must(peer.Decode(want))); !ok || int(got) != place {
			t.Errorf("%s is at %d, want %d", want, got, place)
		}
	}
	if again := must(ParseSwarm(swarm.Marshal())); again.ID() != swarm.ID() || !reflect.DeepEqual(again.Member(0), swarm.Member(0)) {
		t.Errorf("the swarm changed when written as\n%s", swarm.Marshal())
	}
}

func TestTheSwarmIDIgnoresHowTheFileIsWritten(t *testing.T) {
	file := fixture("v1/swarm.toml")
	tables := strings.Split(file, "\n[[member]]\n")
	slices.Reverse(tables[1:])
	for name, text := range map[string]string{
		"order":      strings.Join(tables, "\n[[member]]\n"),
		"address":    replaced(t, file, "192.0.2.1/tcp/4001", "192.0.2.9/tcp/1/p2p/"+alice),
		"comments":   "# ours\n\n" + file + "\n\n# end",
		"no version": replaced(t, file, "version = 1\n", ""),
		"bafz":       replaced(t, file, alice, aliceBase32),
		"k51":        replaced(t, file, alice, aliceBase36),
		"token":      replaced(t, file, "\"\nkey = \"", ":"),
		"key case":   replaced(t, replaced(t, file, "[[member]]\nname", "[[Member]]\nNAME"), "t = 1", "T = 1"),
		"Notepad":    must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(file, "\n", "\r\n"))),
	} {
		if swarm, err := ParseSwarm([]byte(text)); err != nil || swarm.ID().String() != exampleID {
			t.Errorf("%s: another swarm, or %v", name, err)
		}
	}
}

func TestAnAccentIsOneNameHoweverItIsSpelled(t *testing.T) {
	file := fixture("v1/swarm.toml")
	spelled := func(name string) SwarmID {
		return must(ParseSwarm([]byte(replaced(t, replaced(t, file, "example", name), "bob", name)))).ID()
	}
	if spelled("Zo\u00eb") != spelled("Zoe\u0308") {
		t.Error("NFC and NFD give two swarms")
	}
	_, err := ParseSwarm([]byte(replaced(t, replaced(t, file, "alice", "Zo\u00eb"), "bob", "Zoe\u0308")))
	wantError(t, err, "two members are named")
}

func TestTheSwarmIDCoversEverythingThatMatters(t *testing.T) {
	members := exampleSwarm().Members()
	renamed := slices.Clone(members)
	renamed[0].Name = "alicia"
	seen := map[SwarmID]bool{}
	for i, swarm := range []*Swarm{
		must(NewSwarm("example", 0, 0, members)),
		must(NewSwarm("Example", 0, 0, members)),
		must(NewSwarm("example", 1, 0, members)),
		must(NewSwarm("example", 0, 1, members)),
		must(NewSwarm("example", 0, 0, members[1:])),
		must(NewSwarm("example", 0, 0, renamed)),
	} {
		if seen[swarm.ID()] {
			t.Errorf("swarm %d has the ID of an earlier one", i)
		}
		seen[swarm.ID()] = true
	}
}

func TestABadSwarmFileNamesTheLineAndTheCause(t *testing.T) {
	file := fixture("v1/swarm.toml")
	for _, c := range []struct{ old, with, want string }{
		{"t = 1", "t = 2", "line 3: impossible parameters: n=4, t=2, d=0 breaks n > 3t + 2d; the nearest"},
		{"d = 0", "d = -1", "line 4: impossible parameters"},
		{"t = 1", `t = "1"`, "line 3: expected a whole number"},
		{"d = 0\n", "", `the key "d" is missing`},
		{"version = 1", "version = 3\nepoch = 3", "line 1: a swarm file of version 3"},
		{`"example"`, `" "`, "line 2: the swarm needs a name"},
		{"addrs", "address", `line 9: unknown key "member.address"`},
		{"/ip4/192.0.2.1/tcp/4001", "192.0.2.1:4001", `line 9: "192.0.2.1:4001" is not a multiaddr`},
		{"/tcp/4001", "/tcp/4001/p2p/" + bob, "line 9: the address"},
		{bob, bob[:20], "line 13: \"" + bob[:20] + "\" is not a peer ID"},
		{bob, aliceBase36, "line 13: member " + alice + " is listed twice"},
		{`id = "` + bob + `"`, "", "line 11: this member has no id"},
		{`"bob"`, `"alice"`, `line 12: two members are named "alice"`},
		{`"bob"`, `"` + alice + `"`, "line 12: the name \"" + alice + "\" is a peer ID"},
		{`"bob"`, `"` + strings.Repeat("b", 129) + `"`, "limit of 128 bytes"},
		{"key = ", "# key = ", "line 17: peer ID " + carol + " does not embed its public key"},
		{carol, dave, "line 17: peer ID " + dave + " is not the ID of its public key"},
		{`key = "`, `key = "AAAA`, "line 18: the public key is damaged"},
		{"t = 1", "t = 1" + strings.Repeat(" ", maxSwarmFile), "larger than the limit of 32 MiB"},
	} {
		_, err := ParseSwarm([]byte(replaced(t, file, c.old, c.with)))
		wantError(t, err, c.want)
	}
}

func TestASwarmHasAtMost256Members(t *testing.T) {
	var members []Member
	for range mbrb.MaxMembers + 1 {
		members = append(members, Member{ID: must(peer.IDFromPrivateKey(must(GenerateKey(Ed25519))))})
	}
	if _, err := NewSwarm("full", 85, 0, members[1:]); err != nil {
		t.Error(err)
	}
	if _, err := NewSwarm("too full", 0, 0, members); !errors.Is(err, mbrb.ErrParams) {
		t.Errorf("257 members: %v", err)
	}
}

func TestKeysThatAnyoneCouldSignForAreRefused(t *testing.T) {
	for point, want := range map[string]string{
		"0100000000000000000000000000000000000000000000000000000000000000": "small order",
		"ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f": "small order",
		"0000000000000000000000000000000000000000000000000000000000000080": "small order",
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a": "small order",
		"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f": "small order",
		"0200000000000000000000000000000000000000000000000000000000000000": "not a valid point",
		"f0ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f": "not a valid point",
	} {
		key := must(crypto.UnmarshalEd25519PublicKey(must(hex.DecodeString(point))))
		_, err := NewSwarm("weak", 0, 0, []Member{{ID: must(peer.IDFromPublicKey(key))}})
		wantError(t, err, want)
	}
}

func TestAnyNameSurvivesTheFileAndStaysText(t *testing.T) {
	const name = "\x1b[2J\u009b\u202e\"\\\n<b>=é"
	swarm := must(NewSwarm(name, 0, 0, []Member{{ID: must(peer.Decode(alice)), Name: name}}))
	if again := must(ParseSwarm(swarm.Marshal())); again.Name() != name || again.Member(0).Name != name {
		t.Errorf("got %q", again.Name())
	}
	if bytes.ContainsAny(swarm.Marshal(), "\x1b\u009b\u202e") {
		t.Errorf("the file holds controls: %q", swarm.Marshal())
	}
}

func TestAMemberListTakesEveryFormOfMember(t *testing.T) {
	swarm := exampleSwarm()
	list := "\ufeff# our swarm\r\n\r\n" +
		"alice = /ip6/2001:db8::1/udp/4001/quic-v1/p2p/" + aliceBase32 + "\r\n" +
		"  bob=" + bob + "  # t=1 needs four\r\n" +
		"carol=/dns4/example.org/tcp/4001/p2p/" + swarm.Member(3).Token() + "\r\n" +
		"dave=" + swarm.Member(2).Token()
	members := must(parseMembers([]byte(list)))
	if got := must(NewSwarm("example", 1, 0, members)); got.ID() != swarm.ID() {
		t.Errorf("got another swarm:\n%s", got.Marshal())
	}
	if got := members[0].Addrs[0].String(); got != "/ip6/2001:db8::1/udp/4001/quic-v1" {
		t.Errorf("alice is at %s", got)
	}
	for line, want := range map[string]string{
		aliceBase36:                       "line 7: member " + alice + " is listed twice",
		"erin=TODO # was erin=" + alice:   "line 7: \"TODO\"",
		"erin= # was erin=" + alice:       "line 7: ",
		"erin " + alice:                   "is written name=ID",
		"/ip4/192.0.2.1/tcp/4001":         "line 7: the address \"/ip4/192.0.2.1/tcp/4001\" does not say whose it is",
		"/ip4/192.0.2/tcp/1/p2p/" + alice: "line 7: \"/ip4/192.0.2/tcp/1\" is not a multiaddr",
	} {
		_, err := parseMembers([]byte(list + "\n" + line))
		wantError(t, err, want)
	}
}

func TestAMembersNameMayHaveTheSignOfAComment(t *testing.T) {
	for line, want := range map[string]string{"node#1=" + alice: "node#1", "node #1=" + alice: "node #1", "node#1=" + alice + " # was node#2=" + bob: "node#1"} {
		if members, err := parseMembers([]byte(line)); err != nil || members[0].Name != want || members[0].ID.String() != alice {
			t.Errorf("%s gives %v, %v", line, members, err)
		}
	}
}

func FuzzParseSwarm(f *testing.F) {
	f.Add([]byte(fixture("v1/swarm.toml")))
	f.Add([]byte(fixture("v2/swarm.toml")))
	f.Add([]byte("NAME = 'x'\nt = 0\nd = 0\nmember = [{id = '" + aliceBase36 + "', addrs = ['/dns/a/tcp/1']}]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if swarm, err := ParseSwarm(data); err == nil {
			if again, err := ParseSwarm(swarm.Marshal()); err != nil || again.RosterID() != swarm.RosterID() {
				t.Errorf("the swarm changed when written: %v", err)
			}
		}
	})
}

func FuzzParseMembers(f *testing.F) {
	f.Add([]byte("a=" + alice + "\n# b\n/ip4/192.0.2.1/tcp/1/p2p/" + exampleSwarm().Member(3).Token()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if members, err := parseMembers(data); err == nil && len(members) > 0 {
			if _, err := NewSwarm("fuzz", 0, 0, members); err != nil {
				t.Errorf("an accepted list makes no swarm: %v", err)
			}
		}
	})
}
