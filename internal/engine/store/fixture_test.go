package store

import (
	"bytes"
	"flag"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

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
	fixtureState = SenderState{
		Have: wire.Have{Sender: 1, Floor: 2, Prefix: 3, Ranges: []wire.Range{{First: 5, Last: 5}}},
		Top:  6, Pruned: 7, GapsPruned: 8, Forgotten: 9, Arrived: 11, Bytes: 10, Holding: true,
	}
)

func fixtureBundle(seq uint64, value []byte) mbrb.Bundle {
	return mbrb.Bundle{
		Statement: mbrb.Statement{Slot: mbrb.Slot{Sender: 1, Seq: seq}, Digest: mbrb.Digest{byte(seq)}},
		Value:     value, Signatures: []mbrb.Signature{{Signer: 1, Bytes: []byte("by 1")}, {Signer: 0, Bytes: []byte("by 0")}},
	}
}

// writeFixture reopens halfway, which leaves records in a table and in the log.
func writeFixture(t *testing.T, dir string) {
	s, err := Open(nil, dir, "fixture")
	must(t, err)
	s.LogGap(1, wire.Range{First: 1, Last: 2}, fixtureTime)
	s.Deliver(&Certificate{Bundle: fixtureBundle(3, fixtureLarge), Size: 3, Count: 2, Time: fixtureTime}, true)
	s.Deliver(&Certificate{Bundle: fixtureBundle(5, []byte("held back")), Size: 9, Count: 1, Time: fixtureTime}, false)
	must(t, s.Commit())
	must(t, s.Close())
	s, err = Open(nil, dir, "fixture")
	must(t, err)
	s.SetVote(fixtureBundle(6, []byte("voted")))
	s.Enqueue([]byte("queued"))
	s.SetSender(fixtureState)
	s.SetCursors(1, []uint64{0, 1, 2})
	s.SetEvidence(fixtureProof)
	must(t, s.Commit())
	must(t, s.Close())
}

// wants returns a check of a read.
func wants[T Certificate | Entry | Arrival | mbrb.Bundle | mbrb.Equivocation](t *testing.T, want T) func(T, bool) {
	return func(got T, found bool) {
		t.Helper()
		if !found || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestAStoreOfVersion1OpensWhole(t *testing.T) {
	if *makeFixture != "" {
		writeFixture(t, *makeFixture)
	}
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	s, err := Open(nil, dir, "fixture")
	must(t, err)
	defer s.Close()

	logged, held, voted := fixtureBundle(3, nil), fixtureBundle(5, nil), fixtureBundle(6, nil)
	wants(t, Entry{Pos: 1, Sender: 1, Range: wire.Range{First: 1, Last: 2}, Time: fixtureTime})(s.NextEntry(1))
	wants(t, Entry{Pos: 2, Sender: 1, Range: wire.Range{First: 3, Last: 3}, Count: 2, Time: fixtureTime})(s.NextEntry(2))
	wants(t, Certificate{Bundle: logged, Size: 3, Count: 2, Time: fixtureTime, Arrival: 1, Pos: 2})(s.Certificate(logged.Slot))
	wants(t, Certificate{Bundle: held, Size: 9, Count: 1, Time: fixtureTime, Arrival: 2})(s.NextCertificate(1, 4))
	wants(t, Arrival{Slot: held.Slot, Number: 2, Size: 9})(s.NextArrival(1, 2))
	wants(t, voted)(s.NextVote(1, 1))
	wants(t, fixtureProof)(s.Evidence(2))
	switch {
	case !bytes.Equal(s.Value(logged.Slot), fixtureLarge) || string(s.Value(held.Slot)) != "held back" || string(s.Value(voted.Slot)) != "voted":
		t.Errorf("a value has changed: %v", s.Err())
	case string(s.Queued()) != "queued" || !slices.Equal(s.Cursors(1), []uint64{0, 1, 2}) || !reflect.DeepEqual(s.Sender(1), fixtureState):
		t.Errorf("queued %q, cursors %v, sender %+v", s.Queued(), s.Cursors(1), s.Sender(1))
	case s.Head() != Head{Pos: 3, Arrival: 2, Messages: 2, Enqueued: 1, QueuedBytes: 6, files: 1, commits: 2}:
		t.Errorf("the head is %+v", s.Head())
	}
}
