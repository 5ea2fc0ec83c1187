package p2p_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// unread reads up to so many deliveries, and passes the cursor through its JSON as a
// reader that restarts would.
func (s *testSwarm) unread(node *p2p.Node, cursor *p2p.Cursor, most int) (log []p2p.Delivery) {
	s.t.Helper()
	for d, err := range node.Unread(s.ctx, cursor) {
		must(s.t, err)
		cursor.Advance(d)
		if log = append(log, d); len(log) == most {
			break
		}
	}
	data, err := json.Marshal(cursor)
	must(s.t, err)
	*cursor = p2p.Cursor{}
	must(s.t, json.Unmarshal(data, cursor))
	return log
}

// Each member misses some of the values, so the logs in arrival order all differ.
func TestACursorReadsEachMessageOnceOnAnyNodeInEitherOrder(t *testing.T) {
	inVirtualTime(t, 4, 1, func(t *testing.T, v *virtualSwarm) {
		for i := range 4 {
			v.configs[i].Order = []p2p.Order{p2p.OrderSender, p2p.OrderArrival}[i%2]
			v.hooks[i].Inbound = func(_ mbrb.Member, f wire.Frame) bool {
				return f.Bundle == nil || !f.OnFastPath() || (int(f.Bundle.Seq)+int(f.Bundle.Sender))%4 != i
			}
		}
		v.startAll()
		sent := 0
		for round := range 40 {
			v.stored(v.nodes[round%3].Submit(v.ctx, slices.Repeat([][]byte{nil}, 1+round%4)...))
			sent += 1 + round%4
		}
		for _, node := range v.nodes {
			v.read(node, sent)
		}
		for seed := range uint64(20) {
			random, cursor, seen := rand.New(rand.NewPCG(seed, 0)), p2p.NewCursor(v.swarm.ID()), map[identity.MessageID]bool{}
			for len(seen) < sent {
				log := v.unread(v.nodes[random.IntN(4)], cursor, 1+random.IntN(7))
				for _, d := range log {
					if seen[d.ID] || d.Gap != nil || d.Late {
						t.Fatalf("seed %d: read %+v after %d messages", seed, d, len(seen))
					}
					seen[d.ID] = true
				}
				if len(log) == 0 {
					t.Fatalf("seed %d: the log ends after %d of %d messages", seed, len(seen), sent)
				}
			}
			want(t, describe(v.unread(v.nodes[seed%4], cursor, 1)))
		}
	})
}

func TestACursorSurvivesARestore(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	s.broadcast(1, "a")
	s.read(s.nodes[0], 1)
	restore := s.backUp(0)
	s.start(0)
	for i, message := range []string{"b", "c", "d"} {
		s.broadcast(3-i, message)
		s.read(s.nodes[0], 2+i)
	}
	cursor := p2p.NewCursor(s.swarm.ID())
	want(t, describe(s.unread(s.nodes[0], cursor, 3)), "a", "b", "c")

	restore()
	s.start(0)
	for d, err := range s.nodes[0].Resume(s.ctx, cursor) {
		must(t, err)
		want(t, describe([]p2p.Delivery{d}), "d")
		cursor.Advance(d)
		break
	}
	s.read(s.nodes[0], 4)
	want(t, describe(s.unread(s.nodes[0], cursor, 9)))
}

func TestACursorReportsWhatWasPrunedAndTakesItLateFromAnArchive(t *testing.T) {
	s := newSwarm(t, 2, 0)
	s.configs[1].Retention.Bytes = 1
	s.startAll()
	cursor := p2p.NewCursor(s.swarm.ID())
	must(t, s.stored(s.nodes[0].Submit(s.ctx, []byte("a"), []byte("b"))).Delivered(s.ctx))
	want(t, describe(s.unread(s.nodes[0], cursor, 1)), "a")
	s.broadcast(0, "c")
	s.broadcast(0, "d")
	testenv.Wait(t, "the pruning", func() bool { return s.nodes[1].Status().Pos == 4 && s.nodes[1].Status().StoredBytes < 400 })
	want(t, describe(s.unread(s.nodes[1], cursor, 9)), "pruned 1-2", "d")
	want(t, describe(s.unread(s.nodes[1], cursor, 9)))
	want(t, describe(s.unread(s.nodes[0], cursor, 9)), "late b", "late c")
	want(t, describe(s.unread(s.nodes[0], cursor, 9)))
}

func TestACursorOfVersion1OpensWholeAndAnyDamageIsRefused(t *testing.T) {
	data, err := os.ReadFile("testdata/cursor-v1.json")
	must(t, err)
	data = bytes.TrimSpace(data)
	var cursor p2p.Cursor
	must(t, json.Unmarshal(data, &cursor))

	sender, err := peer.Decode("12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN")
	must(t, err)
	made := p2p.NewCursor(identity.SwarmID{1})
	made.Advance(p2p.Delivery{Gap: &p2p.Gap{Sender: sender, FirstSeq: 1, LastSeq: 3}})
	for _, id := range []identity.MessageID{{Seq: 2, Index: 1}, {Seq: 4, Index: 1}, {Seq: 6, Index: 1}, {Seq: 7}} {
		id.Sender = sender
		made.Advance(p2p.Delivery{ID: id, BatchSize: 2})
	}
	if again, _ := json.Marshal(made); !reflect.DeepEqual(&cursor, made) || !bytes.Equal(again, data) {
		t.Errorf("the fixture is\n%s\nand not\n%s", data, again)
	}

	for i := range data {
		flipped := bytes.Clone(data)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if err := cursor.UnmarshalJSON(damaged); !errors.Is(err, p2p.ErrBadCursor) || !reflect.DeepEqual(&cursor, made) {
				t.Fatalf("%s gave %v", damaged, err)
			}
		}
	}
	s := newSwarm(t, 1, 0).startAll()
	for _, err := range s.nodes[0].Resume(s.ctx, made) {
		if !errors.Is(err, p2p.ErrBadCursor) || !strings.Contains(err.Error(), "010000000000") {
			t.Errorf("another swarm's cursor gave %v", err)
		}
	}
}
