package store

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/decision"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

var makeFixture = flag.String("make-fixture", "", "write the fixture's records to a new store in this folder")

// The fixture has one record of each kind. Never remake it: a new format gets a
// new one.
var (
	fixtureTime  = time.Unix(1_800_000_000, 5)
	fixtureLarge = wire.AppendMessage(nil, make([]byte, fileThreshold))
	fixtureProof = mbrb.Equivocation{Slot: mbrb.Slot{Sender: 2, Seq: 9}, Digests: [2]mbrb.Digest{{1}, {2}}, Signatures: [2][]byte{{3}, {4}}}
	fixtureBatch = Batch{Number: 1, State: HeldSplit, Seq: 2, Digest: mbrb.Digest{7}, Size: 6, Count: 3, Keyed: true}
	fixtureKeys  = KeyRun{Key: KeyHash{8}, First: 4, Batch: 1, Index: 1, Sums: []byte("12345678abcdefgh")}
	fixtureState = SenderState{
		Have: wire.Have{Sender: 1, Floor: 2, Prefix: 3, Ranges: []wire.Range{{First: 5, Last: 5}}},
		Top:  6, Pruned: 7, GapsPruned: 8, Forgotten: 9, Arrived: 11, Bytes: 10, Holding: true,
	}
)

const fixtureEpoch = 14

var (
	fixtureEntry    = seal.Entry{Statement: fixtureBundle(6, nil).Statement, Epoch: 13, Signature: []byte("by 1")}
	fixtureImport   = Import{Sealers: []Sealer{{Place: 2, Floors: []mbrb.Slot{{Sender: 1, Seq: 3}}, Ends: []seal.End{{Epoch: 12, Slot: mbrb.Slot{Sender: 1, Seq: 2}}}}}, Entries: []seal.Entry{fixtureEntry}, Ends: []seal.End{{Epoch: 13, Slot: fixtureEntry.Slot}}}
	fixtureOrigin   = Origin{Epoch: 11, Floors: []mbrb.Slot{{Sender: 1, Seq: 4}}}
	fixtureSeal     = wire.Seal{SealName: wire.SealName{Epoch: 13, Sealer: 2}, Report: []byte("report"), Signature: []byte("by 2"), Rival: &wire.Rival{Digest: mbrb.Digest{1}, Signature: []byte("also by 2")}}
	fixtureChange   = roster.Change{Content: roster.Content{T: 1, D: 2, Members: []roster.Member{{ID: "id", Name: "name", Key: []byte("key")}}}, Round: 3, Commits: fixtureBundle(1, nil).Signatures}
	fixtureDecision = Decision{
		Known: wire.Answer{
			Epoch: fixtureEpoch, Proposals: []wire.Proposal{{ID: roster.ID{1}, Content: &fixtureChange.Content, Ready: fixtureChange.Commits}},
			Words: []decision.Signed{{Statement: decision.Statement{Kind: decision.Commit, Ballot: decision.Ballot{Round: 2, Proposal: decision.Proposal{1}}}, Signatures: fixtureChange.Commits}},
		},
		Choice: roster.ID{1}, Carried: 4, Stale: []roster.ID{{5}},
	}
)

func fixtureBundle(seq uint64, value []byte) mbrb.Bundle {
	return mbrb.Bundle{
		Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: 1, Seq: seq}, Digest: mbrb.Digest{byte(seq)}},
		Value:     value, Signatures: []mbrb.Signature{{Signer: 1, Bytes: []byte("by 1")}, {Signer: 0, Bytes: []byte("by 0")}},
	}
}

// writeFixture reopens halfway, which leaves records in a table and in the log. It
// writes what format 1's fixture has, and then what formats 2 and 3 added.
func writeFixture(t *testing.T, dir string) {
	s, err := Open(nil, dir, "fixture")
	must(t, err)
	s.LogGap(1, wire.Range{First: 1, Last: 2}, wire.Split, fixtureTime)
	logged := &Certificate{Bundle: fixtureBundle(3, fixtureLarge), Size: 3, Count: 2, Time: fixtureTime}
	s.Arrive(logged)
	s.Log(logged, fixtureTime, true)
	held := &Certificate{Bundle: fixtureBundle(5, []byte("held back")), Epoch: fixtureEpoch, Size: 9, Count: 1, Time: fixtureTime}
	s.Arrive(held)
	s.HoldBack(held)
	must(t, s.Commit())
	must(t, s.Close())
	s, err = Open(nil, dir, "fixture")
	must(t, err)
	s.SetVote(fixtureBundle(6, []byte("voted")))
	s.SetBatchValue(s.NewBatch(nil, mbrb.Digest{}).Number, []byte("queued"))
	s.SetBatch(fixtureBatch)
	s.SetSender(stateOfFormat2())
	s.SetCursors(1, []uint64{0, 1, 2})
	s.SetEvidence(Evidence{fixtureProof, fixtureEpoch})
	s.SetRemnant(Certificate{Bundle: fixtureBundle(4, nil), Epoch: fixtureEpoch})
	s.SetKeys(1, []KeyRun{fixtureKeys})
	s.SetKeyedSeq(1, 12)
	s.SetAccounted(13)
	s.SetEpoch(fixtureEpoch)
	s.SetSigned(fixtureEntry)
	s.SetOrigin(fixtureOrigin)
	s.SetChange(fixtureEpoch, fixtureChange)
	s.SetDecision(fixtureDecision)
	s.SetImport(fixtureSeal.Epoch, fixtureImport)
	s.SetSeal(fixtureSeal)
	must(t, s.Commit())
	must(t, s.Close())
}

func stateOfFormat2() SenderState {
	state := fixtureState
	state.LastLogged, state.Disorder, state.Holes = 3, 2, []wire.Hole{{Range: wire.Range{First: 1, Last: 2}, Cause: wire.Split}}
	return state
}

// wants returns a check of a read.
func wants[T Certificate | Entry | Arrival | Batch | KeyRun | mbrb.Bundle | Evidence | roster.Change | wire.Seal](t *testing.T, want T) func(T, bool) {
	return func(got T, found bool) {
		t.Helper()
		if !found || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

// openFixture checks what every format's fixture has.
func openFixture(t *testing.T, dir string, epoch uint64) *Store {
	s, err := Open(nil, dir, "fixture")
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })

	logged, held, voted := fixtureBundle(3, nil), fixtureBundle(5, nil), fixtureBundle(6, nil)
	wants(t, Certificate{Bundle: logged, Size: 3, Count: 2, Time: fixtureTime, Arrival: 1, Pos: 2})(s.Certificate(logged.Slot))
	wants(t, Certificate{Bundle: held, Epoch: epoch, Size: 9, Count: 1, Time: fixtureTime, Arrival: 2})(s.NextCertificate(1, 4))
	wants(t, Arrival{Slot: held.Slot, Number: 2, Size: 9})(s.NextArrival(1, 2))
	wants(t, voted)(s.NextVote(1, 1))
	wants(t, Evidence{fixtureProof, epoch})(s.Evidence(2))
	switch head := s.Head(); {
	case !bytes.Equal(s.Value(logged.Slot), fixtureLarge) || string(s.Value(held.Slot)) != "held back" || string(s.Value(voted.Slot)) != "voted":
		t.Errorf("a value has changed: %v", s.Err())
	case string(s.BatchValue(1)) != "queued" || !slices.Equal(s.Cursors(1), []uint64{0, 1, 2}):
		t.Errorf("queued %q, cursors %v", s.BatchValue(1), s.Cursors(1))
	case head.Pos != 3 || head.Arrival != 2 || head.Messages != 2 || head.batches != 1 || head.files != 1 || head.Epoch != epoch:
		t.Errorf("the head is %+v", head)
	}
	return s
}

func copyFixture(t *testing.T, name string) string {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join("testdata", name))))
	return dir
}

// The upgrade may be cut short before its first commit, or go through.
func TestAStoreOfVersion1OpensWhole(t *testing.T) {
	dir, state := copyFixture(t, "v1"), fixtureState
	state.LastLogged, state.Disorder = 5, 5
	for _, commit := range []bool{false, true, false} {
		s := openFixture(t, dir, 0)
		wants(t, Entry{Pos: 1, Sender: 1, Range: wire.Range{First: 1, Last: 2}, Time: fixtureTime, Cause: wire.Pruned})(s.NextEntry(1))
		wants(t, Entry{Pos: 2, Sender: 1, Range: wire.Range{First: 3, Last: 3}, Count: 2, Time: fixtureTime})(s.NextEntry(2))
		wants(t, Batch{Number: 1, State: Queued, Digest: sha256.Sum256([]byte("queued")), Size: 6})(s.NextBatch(1))
		if !reflect.DeepEqual(s.Sender(1), state) || s.Head().Accounted != FromFormat1 {
			t.Errorf("sender %+v, head %+v", s.Sender(1), s.Head())
		}
		if commit {
			must(t, s.Commit())
		}
		must(t, s.Close())
	}
	if format, _ := os.ReadFile(filepath.Join(dir, formatFile)); !strings.HasPrefix(string(format), "mbrb store 4\n") {
		t.Errorf("an older release would still open it: %q", format)
	}
}

func TestAStoreOfVersion2OpensWhole(t *testing.T) { openFromVersion2(t, "v2", 0) }

func TestAStoreOfVersion3OpensWhole(t *testing.T) { openFromVersion3(t, "v3") }

func TestAStoreOfVersion4OpensWhole(t *testing.T) {
	if *makeFixture != "" {
		writeFixture(t, *makeFixture)
	}
	openFromVersion3(t, "v4")
}

func openFromVersion3(t *testing.T, name string) {
	s := openFromVersion2(t, name, fixtureEpoch)
	wants(t, fixtureChange)(s.Change(fixtureEpoch))
	wants(t, fixtureSeal)(s.Seal(fixtureSeal.SealName))
	origin, _ := s.Origin()
	stored := s.Decision()
	// The order of these signatures means nothing, and the fixture's descend.
	slices.SortFunc(stored.Known.Proposals[0].Ready, func(a, b mbrb.Signature) int { return int(b.Signer - a.Signer) })
	if !reflect.DeepEqual(s.Signed(1), fixtureImport.Entries) || !reflect.DeepEqual(origin, fixtureOrigin) ||
		!reflect.DeepEqual(stored, fixtureDecision) || !reflect.DeepEqual(s.Import(fixtureSeal.Epoch), fixtureImport) {
		t.Errorf("signed %+v, origin %v, decision %+v, import %+v", s.Signed(1), origin, stored, s.Import(fixtureSeal.Epoch))
	}
}

func openFromVersion2(t *testing.T, name string, epoch uint64) *Store {
	s := openFixture(t, copyFixture(t, name), epoch)
	wants(t, Entry{Pos: 1, Sender: 1, Range: wire.Range{First: 1, Last: 2}, Time: fixtureTime, Cause: wire.Split})(s.NextEntry(1))
	wants(t, Entry{Pos: 2, Sender: 1, Range: wire.Range{First: 3, Last: 3}, Count: 2, Time: fixtureTime, Late: true})(s.NextEntry(2))
	wants(t, fixtureBatch)(s.NextBatch(1))
	wants(t, Certificate{Bundle: fixtureBundle(4, nil), Epoch: epoch})(s.Remnant(mbrb.Slot{Sender: 1, Seq: 4}))
	wants(t, fixtureKeys)(s.NextKeyRun(fixtureKeys.Key, 5))
	if head := s.Head(); !reflect.DeepEqual(s.Sender(1), stateOfFormat2()) || s.KeyedSeq(1) != 12 || head.Accounted != 13 || head.KeyBytes != 116 {
		t.Errorf("sender %+v, keyed seq %d, head %+v", s.Sender(1), s.KeyedSeq(1), head)
	}
	return s
}
