package p2p_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	ma "github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func randomBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func numbered(count int) (messages [][]byte) {
	for i := range count {
		messages = append(messages, fmt.Append(nil, "line ", i))
	}
	return messages
}

func TestEveryMemberDeliversTheSameBytes(t *testing.T) {
	full, paper := p2p.ModeFull, p2p.ModePaper
	for _, c := range []struct {
		name, listen string
		modes        []p2p.Mode
	}{
		{"full over TCP", "/ip4/127.0.0.1/tcp/0", []p2p.Mode{full}},
		{"full over QUIC", "/ip4/127.0.0.1/udp/0/quic-v1", []p2p.Mode{full}},
		{"paper", "/ip4/127.0.0.1/tcp/0", []p2p.Mode{paper}},
		{"mixed modes", "/ip4/127.0.0.1/tcp/0", []p2p.Mode{full, paper}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSwarm(t, 4, 1, crypto.Ed25519, crypto.Secp256k1, crypto.ECDSA, crypto.RSA)
			for i := range s.configs {
				s.configs[i].Mode, s.configs[i].Listen = c.modes[i%len(c.modes)], []ma.Multiaddr{ma.StringCast(c.listen)}
			}
			s.startAll()
			sent := map[identity.MessageID][]byte{}
			batches := [][][]byte{{randomBytes(1, 1<<20+1)}, numbered(40), {{}, {0, 0xff, '\n'}}}
			var receipts []*p2p.Receipt
			for i, batch := range batches {
				r, err := s.nodes[i].Submit(s.ctx, batch...)
				must(t, err)
				receipts = append(receipts, r)
			}
			for i, r := range receipts {
				must(t, r.Delivered(s.ctx))
				for j, message := range batches[i] {
					id, _ := r.ID(j)
					sent[id] = message
				}
			}
			for _, node := range s.nodes {
				seen := map[identity.MessageID]bool{}
				for i, d := range s.read(node, 43) {
					if want, found := sent[d.ID]; !found || seen[d.ID] || !bytes.Equal(d.Data, want) || d.Pos != uint64(i+1) {
						t.Fatalf("delivery %d is %v at %d with %d bytes, which was not sent so", i, d.ID, d.Pos, len(d.Data))
					}
					seen[d.ID] = true
				}
			}
		})
	}
}

func TestTheLargestMessagePassesAndOneByteMoreIsRefused(t *testing.T) {
	s := newSwarm(t, 2, 0).startAll()
	message := randomBytes(2, p2p.MaxMessage+1)
	if _, err := s.nodes[0].Broadcast(s.ctx, message); !errors.Is(err, p2p.ErrTooLarge) {
		t.Fatalf("got %v, want ErrTooLarge", err)
	}
	s.broadcast(0, string(message[1:]))
	if !bytes.Equal(s.read(s.nodes[1], 1)[0].Data, message[1:]) {
		t.Fatal("the message changed on its way")
	}
}

func TestABroadcastWithoutAQuorumSurvivesARestartAndGoesOutLater(t *testing.T) {
	for _, mode := range []p2p.Mode{p2p.ModeFull, p2p.ModePaper} {
		t.Run(string(mode), func(t *testing.T) {
			s := newSwarm(t, 4, 1)
			for i := range s.configs {
				s.configs[i].Mode = mode
			}
			s.start(0, 1)
			s.awaitMesh()
			r, err := s.nodes[0].Submit(s.ctx, []byte("first"), randomBytes(3, 100<<10))
			must(t, err)
			must(t, r.Stored(s.ctx))
			s.stop(0)
			if err := r.Delivered(s.ctx); !errors.Is(err, p2p.ErrClosed) {
				t.Fatalf("two of four delivered, or failed oddly: %v", err)
			}
			s.start(0, 2)
			for _, node := range s.running() {
				got := s.texts(node, 2)
				if !slices.Contains(got, "first") || !slices.Contains(got, string(randomBytes(3, 100<<10))) {
					t.Fatal("the stored messages were not the ones delivered")
				}
			}
		})
	}
}

func TestAReturningMemberCatchesUpWhenTheSenderIsGone(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	s.stop(3)
	var want []string
	for i := range 300 {
		want = append(want, fmt.Sprint("message ", i))
		s.broadcast(0, want[i])
	}
	s.read(s.nodes[1], len(want))
	s.stop(0)
	s.start(3)
	if got := s.texts(s.nodes[3], len(want)); !slices.Equal(got, want) {
		t.Fatalf("caught up with %q", got)
	}
}

func TestAFaultFreeRunWastesNothing(t *testing.T) {
	const n, slots, size = 7, 20, 200 << 10
	s := newSwarm(t, n, 2).startAll()
	for i := range slots {
		s.broadcast(0, string(randomBytes(byte(i), size)))
	}
	for i, node := range s.nodes {
		s.read(node, slots)
		status := node.Status()
		if most := uint64(slots * (status.Quorum - 1)); status.Counters.Verified > most+slots {
			t.Errorf("member %d verified %d signatures, where %d and its own make the quorums", i, status.Counters.Verified, most)
		}
	}
}

func TestDeliveriesResumeInsideABatch(t *testing.T) {
	s := newSwarm(t, 1, 0).startAll()
	r, err := s.nodes[0].Submit(s.ctx, numbered(5)...)
	must(t, err)
	must(t, r.Delivered(s.ctx))
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	var got []string
	for d, err := range s.nodes[0].Deliveries(ctx, 4) {
		if err != nil {
			got = append(got, err.Error())
			break
		}
		if got = append(got, fmt.Sprintf("%d %d %s", d.Pos, d.ID.Index, d.Data)); d.Pos == 5 {
			cancel()
		}
	}
	if want := []string{"4 3 line 3", "5 4 line 4", "context canceled"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestWhoeverFallsBehindRetentionGetsAGap(t *testing.T) {
	s := newSwarm(t, 4, 1)
	for i := range 3 {
		s.configs[i].Retention.Bytes = 4 << 10
	}
	// Frames wait for a peer's first connection, so it must have had one.
	s.startAll()
	s.stop(3)
	s.awaitMesh()
	var last identity.MessageID
	for i := range 30 {
		last = s.broadcast(0, string(randomBytes(byte(i), 500)))
	}
	testenv.Wait(t, "the pruning", func() bool {
		return !slices.ContainsFunc(s.running(), func(node *p2p.Node) bool { return node.Status().StoredBytes > 4<<10 })
	})
	reader := s.read(s.nodes[0], 2)
	if gap := reader[0].Gap; gap == nil || gap.FirstPos != 1 || gap.Sender != "" || reader[1].Pos != reader[0].Pos+1 || reader[1].ID.Seq != reader[1].Pos {
		t.Fatalf("a late reader got %+v", reader)
	}
	if _, err := s.nodes[0].Proof(identity.MessageID{Sender: last.Sender, Seq: 1}); !errors.Is(err, p2p.ErrNotFound) {
		t.Fatalf("the proof of a pruned message: %v", err)
	}

	s.start(3)
	next := uint64(1)
	for d, err := range s.nodes[3].Deliveries(s.ctx, 1) {
		must(t, err)
		switch {
		case d.Gap != nil && d.Gap.Sender == last.Sender && d.Gap.FirstSeq == next:
			next = d.Gap.LastSeq + 1
		case d.Gap == nil && d.ID.Seq == next && next > 1:
			next++
		default:
			t.Fatalf("a late member expected seq %d, and got %+v", next, d)
		}
		if d.ID == last {
			break
		}
	}
}

func TestAProofFromANodeVerifiesOffline(t *testing.T) {
	s := newSwarm(t, 4, 1).startAll()
	id := s.broadcast(2, "proved")
	s.read(s.nodes[1], 1)
	proof, err := s.nodes[1].Proof(id)
	must(t, err)
	if got, message, err := s.swarm.VerifyProof(proof); err != nil || got != id || string(message) != "proved" {
		t.Fatalf("the proof shows %v %q, %v", got, message, err)
	}
	id.Index++
	if _, err := s.nodes[1].Proof(id); !errors.Is(err, p2p.ErrNotFound) {
		t.Fatalf("the proof of an index past the batch: %v", err)
	}
}

func TestANodeRunsOnTheCallersHostAndLeavesItOpen(t *testing.T) {
	s := newSwarm(t, 2, 0)
	h, err := libp2p.New(libp2p.Identity(s.configs[0].Key), libp2p.ListenAddrs(loopback...))
	must(t, err)
	defer h.Close()
	s.configs[0] = p2p.Config{Host: h, Swarm: s.swarm, Dir: t.TempDir()}
	s.startAll()
	if _, err := p2p.Open(s.ctx, p2p.Config{Host: h, Swarm: s.swarm, Dir: t.TempDir()}); !errors.Is(err, p2p.ErrConfig) {
		t.Fatalf("a second node on the host: %v", err)
	}
	s.broadcast(0, "one")
	s.stop(0)
	testenv.Wait(t, "the peer to notice", func() bool { return !s.nodes[1].Status().QuorumInReach })
	s.start(0)
	s.broadcast(0, "two")
	if got := s.texts(s.nodes[1], 2); !slices.Equal(got, []string{"one", "two"}) {
		t.Fatalf("got %q", got)
	}
}

func TestOpenRefusesWhatCannotWork(t *testing.T) {
	s := newSwarm(t, 1, 0).startAll()
	for name, c := range map[string]struct {
		change func(*p2p.Config)
		want   error
	}{
		"no key":         {func(c *p2p.Config) { c.Key = nil }, p2p.ErrConfig},
		"unknown mode":   {func(c *p2p.Config) { c.Mode = "fast" }, p2p.ErrConfig},
		"ordered paper":  {func(c *p2p.Config) { c.Mode, c.Order = p2p.ModePaper, p2p.OrderSender }, p2p.ErrConfig},
		"a store in use": {func(*p2p.Config) {}, p2p.ErrLocked},
		"a port in use": {func(c *p2p.Config) {
			c.Dir, c.Listen = t.TempDir(), []ma.Multiaddr{ma.StringCast(s.nodes[0].Status().Listen[0])}
		}, p2p.ErrListen},
	} {
		config := s.configs[0]
		c.change(&config)
		if _, err := p2p.Open(s.ctx, config); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
