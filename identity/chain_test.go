package identity

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// In testdata/v2/swarm.toml erin replaces dave. Then carol leaves, and bob is renamed.
const (
	erin     = "12D3KooWHFd1gyNYFqxt7ke9FY2VoVVWY2XSPhvL9vg2pB6wQGfa"
	secondID = "ca0462cfc0dca8551ebcc4e277f3d7147538c63955b35fa165a4baa901ff6c8b"
	thirdID  = "f120dfede49e3e81da4da2fd3e39ec5de5544a14080a88c3165a6ad79cf3d5c7"
)

func exampleChain() *Swarm { return must(LoadSwarm("testdata/v2/swarm.toml")) }

// committed returns a change with the commits of those of exampleKeys that are members.
func committed(before *Swarm, c Change) Change {
	content := must(NewSwarm(before.Name(), c.T, c.D, c.Members)).roster.Content
	ballot := decision.Ballot{Round: c.Round, Proposal: decision.Proposal(content.IDAfter(before.roster.ID))}
	message := before.roster.BallotMessage(decision.Statement{Kind: decision.Commit, Ballot: ballot})
	for _, key := range exampleKeys() {
		if place, member := before.Index(must(peer.IDFromPrivateKey(key))); member {
			c.Commits = append(c.Commits, mbrb.Signature{Signer: place, Bytes: must(key.Sign(message))})
		}
	}
	return c
}

// forkedSwarm is what the keys of the first roster can sign once they have leaked.
func forkedSwarm() *Swarm {
	first := exampleSwarm()
	return must(first.Next(committed(first, Change{Members: first.Members()[:1], Round: 2})))
}

// proofBy returns a proof in a roster whose only member has the key.
func proofBy(swarm *Swarm, key crypto.PrivKey) string {
	certificate := mbrb.Bundle{Statement: statementOf(0, 1, "\x02hi"), Value: []byte("\x02hi")}
	certificate.Signatures = []mbrb.Signature{{Bytes: must(swarm.Signer(key)).Sign(certificate.Statement)}}
	return string(must(json.Marshal(must(swarm.Proof(certificate, 0)))))
}

func TestTheSwarmFileOfVersion2Opens(t *testing.T) {
	var got []string
	for swarm := exampleChain(); swarm != nil; swarm = swarm.Previous() {
		var names []string
		for _, member := range swarm.Members() {
			names = append(names, member.Name)
		}
		slices.Sort(names)
		got = append(got, fmt.Sprint(swarm.Epoch(), swarm.ID(), swarm.RosterID(), swarm.Params().T, swarm.Params().D, names))
	}
	want := []string{
		"2 " + exampleID + " " + thirdID + " 0 1 [alice erin robert]",
		"1 " + exampleID + " " + secondID + " 1 0 [alice bob carol erin]",
		"0 " + exampleID + " " + exampleID + " 1 0 [alice bob carol dave]",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestAChainSurvivesItsFile(t *testing.T) {
	// The members come back with keys that their IDs do not embed, and one has moved.
	members := exampleSwarm().Members()
	members[2].Addrs = members[0].Addrs
	before := exampleChain().WithMembersOnly(true)
	swarm := must(before.Next(committed(before, Change{T: 1, Members: members, Round: 1 << 40})))

	again := must(ParseSwarm(swarm.Marshal()))
	for ; swarm != nil; swarm, again = swarm.Previous(), again.Previous() {
		if again.RosterID() != swarm.RosterID() || !again.MembersOnly() || !reflect.DeepEqual(again.Change().Commits, swarm.Change().Commits) {
			t.Errorf("epoch %d came back as\n%s", swarm.Epoch(), again.Marshal())
		}
		for place, member := range swarm.Members() {
			if got, want := entryOf(again.Members()[place]), entryOf(member); !reflect.DeepEqual(got, want) {
				t.Errorf("at epoch %d, %v came back as %v", swarm.Epoch(), want, got)
			}
		}
	}
}

func TestOnlyAChangedSwarmWritesVersion2(t *testing.T) {
	for _, swarm := range exampleChain().chain() {
		want := min(1+int(swarm.Epoch()), 2)
		ticket := Ticket{Swarm: swarm.ID(), Roster: swarm.RosterID()}.String()
		inTicket := int(must(ticketEncoding.DecodeString(strings.ToUpper(ticket[len(TicketPrefix):])))[0])
		inEvidence := swarm.Evidence(mbrb.Equivocation{}).file.Version
		if inTicket != want || inEvidence != want || !strings.Contains(string(swarm.Marshal()), fmt.Sprintf("\nversion = %d\n", want)) {
			t.Errorf("epoch %d has a ticket of version %d, evidence of version %d, and the file\n%s", swarm.Epoch(), inTicket, inEvidence, swarm.Marshal())
		}
	}
}

func TestAForgedOrEditedChainNamesTheLineAndTheCause(t *testing.T) {
	file := fixture("v2/swarm.toml")
	lines := strings.SplitAfter(file, "\n")
	const first, second, forged1, forged2 = 25, 40, "roster 1 are not those of the members before it", "roster 2 are not those of the members before it"
	byAlice, byBob := lines[first+5], lines[first+6]
	for name, test := range map[string]struct {
		old, with string
		line      int
		cause     string
	}{
		"another t":                 {"[[change]]\nt = 1", "[[change]]\nt = 0", first, forged1},
		"another d":                 {"\nd = 1", "\nd = 0", second, forged2},
		"another round":             {"round = 3", "round = 2", second, forged2},
		"another name":              {`"erin"`, `"eve"`, first, forged1},
		"another member removed":    {`remove = ["` + dave, `remove = ["` + bob, first, forged1},
		"an edited first roster":    {`"example"`, `"sample"`, first, forged1},
		"a commit too few":          {byAlice, "", first, "has 2 of the 3 commits"},
		"a commit twice":            {byAlice, byBob, first, forged1},
		"a commit that is cut":      {byAlice, byAlice[:len(byAlice)-4] + "\",\n", first, forged1},
		"a commit under a new name": {`"` + alice + ":", `"` + dave + ":", first, forged1},
		"a commit by the newcomer":  {`"` + alice + ":", `"` + erin + ":", first + 5, "is not a member"},
		"a stranger removed":        {`remove = ["` + dave, `remove = ["` + erin, first + 3, "is not a member"},
		"a roster that cannot run":  {"\nd = 1", "\nd = 2", second, "n > 3t + 2d"},
		"a change left out":         {strings.Join(lines[first-1:second-1], ""), "", first + 5, "is not a member"},
		"a mistyped newcomer":       {`id = "` + erin, `id = "x` + erin, first + 13, "peer ID"},
		"an unknown key":            {"round = 1", "turn = 1", first + 4, "turn"},
		"members_only at the end":   {file, file + "members_only = true\n", len(lines), "move it above"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := ParseSwarm([]byte(replaced(t, file, test.old, test.with)))
			wantError(t, err, fmt.Sprintf("line %d: ", test.line))
			wantError(t, err, test.cause)
		})
	}
}

func TestTheAddressesInAChainCanBeEdited(t *testing.T) {
	swarm := must(ParseSwarm([]byte(replaced(t, fixture("v2/swarm.toml"), `name = "erin"`, "name = \"erin\"\naddrs = [\"/ip4/192.0.2.5/tcp/1\"]"))))
	place, _ := swarm.Index(must(peer.Decode(erin)))
	if addrs := fmt.Sprint(swarm.Member(place).Addrs); swarm.RosterID().String() != thirdID || addrs != "[/ip4/192.0.2.5/tcp/1]" {
		t.Errorf("got roster %s, with erin at %s", swarm.RosterID(), addrs)
	}
}

func TestADocumentOfAnyRosterVerifiesWithTheFileOfAnyOther(t *testing.T) {
	proofs, evidence, err := parseProofs([]byte(fixture("v1/proof.json") + fixture("v2/proof.json") + fixture("v1/evidence.json") + fixture("v2/evidence.json")))
	if err != nil {
		t.Fatal(err)
	}
	for _, trusted := range exampleChain().chain() {
		var got []string
		for _, proof := range proofs {
			id, message, err := trusted.VerifyProof(proof)
			got = append(got, fmt.Sprintf("%d %s %s", must(trusted.ProofRoster(proof)).Epoch(), id, must(message, err)))
		}
		for _, piece := range evidence {
			signers := must(trusted.EvidenceRoster(piece))
			found := must(signers.VerifyEvidence(piece))
			got = append(got, fmt.Sprintf("%d %s %d", signers.Epoch(), signers.Member(found.Sender).ID, found.Seq))
		}
		if want := []string{"0 " + alice + "/7/1 world", "1 " + carol + "/9/0 hello", "0 " + carol + " 3", "2 " + erin + " 4"}; !slices.Equal(got, want) {
			t.Errorf("with the file of epoch %d, got %q", trusted.Epoch(), got)
		}
	}
}

func TestEvidenceGivesTheSendersPlaceInTheVerifiersRoster(t *testing.T) {
	_, evidence, err := LoadProofs("testdata/v2/evidence.json")
	piece, second := must(evidence, err)[0], exampleChain().Previous()
	if found, err := second.VerifyEvidence(piece); err != nil || second.Member(found.Sender).Name != "erin" {
		t.Errorf("got %+v, %v", found.Slot, err)
	}
	_, err = exampleSwarm().VerifyEvidence(piece)
	wantError(t, err, "is not a member")
}

func TestADocumentHoldsOnlyWithItsOwnChain(t *testing.T) {
	swarm := exampleChain()
	later := swarm.header(kindDelivery).Rosters
	for want, change := range map[string]func(*proofFile){
		"is not a member":         func(f *proofFile) { f.Rosters = nil },
		`sender "` + carol[:8]:    func(f *proofFile) { f.Rosters = later },
		"forged or was edited":    func(f *proofFile) { f.Rosters[0].Add[0].Name = "eve" },
		"has 2 of the 3 commits":  func(f *proofFile) { f.Rosters[0].Commits = f.Rosters[0].Commits[1:] },
		"is from another swarm: ": func(f *proofFile) { f.Swarm = secondID },
	} {
		proofs, _, err := LoadProofs("testdata/v2/proof.json")
		change(&must(proofs, err)[0].file)
		_, _, err = swarm.VerifyProof(proofs[0])
		wantError(t, err, want)
	}
}

func TestALaterFileRefusesAProofFromAForkOfLeakedKeys(t *testing.T) {
	proof := proofBy(forkedSwarm(), exampleKeys()[0])
	if err := verifyAll(exampleSwarm(), proof); err != nil {
		t.Errorf("the first file cannot tell, yet gave: %v", err)
	}
	for _, later := range exampleChain().chain()[1:] {
		wantError(t, verifyAll(later, proof), "more than t keys of roster 0")
	}
}

func TestATicketOfVersion2PinsItsRoster(t *testing.T) {
	text := strings.TrimSpace(fixture("v2/ticket.txt"))
	pinning, plain := must(ParseTicket(text)), must(ParseTicket(fixture("v1/ticket.txt")))
	if pinning.Roster.String() != secondID || pinning.String() != text || fmt.Sprint(pinning.Peers) != fmt.Sprint(plain.Peers) {
		t.Errorf("got %+v", pinning)
	}
	for name, test := range map[string]struct {
		swarm              *Swarm
		byPinning, byPlain bool
	}{
		"the first roster": {exampleSwarm(), false, true},
		"the pinned one":   {exampleChain().Previous(), true, true},
		"a later one":      {exampleChain(), true, true},
		"a fork":           {forkedSwarm(), false, true},
		"another swarm":    {must(NewSwarm("other", 1, 0, exampleSwarm().Members())), false, false},
	} {
		if pinning.Admits(test.swarm) != test.byPinning || plain.Admits(test.swarm) != test.byPlain {
			t.Errorf("%s: the ticket with a pin says %t, and that without %t", name, pinning.Admits(test.swarm), plain.Admits(test.swarm))
		}
	}
}
