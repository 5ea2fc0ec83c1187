package p2p_test

import (
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/marcopolo/simnet"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
)

func (s *testSwarm) awaitLetGo(node int) {
	s.t.Helper()
	testenv.Wait(s.t, "the former member to be let go", func() bool { return !s.nodes[node].Members().StillNeeded })
}

func TestARemovedMemberServesWhatOnlyItHas(t *testing.T) {
	s := newSwarm(t, 1, 0).startAll()
	var want []string
	for i := range 2 * mbrb.Window {
		want = append(want, fmt.Sprint(i))
		s.broadcast(0, want[i])
	}
	heir := s.startStranger()
	s.change(s.replacing(0, heir), 0)
	s.awaitLetGo(0)
	s.stop(0)
	s.broadcast(heir, "mine")
	s.wantTexts(heir, append(want, "mine")...)
}

func TestAMemberThatIsRemovedAgainIsNeededAgain(t *testing.T) {
	inVirtualTime(t, 1, 0, func(t *testing.T, v *virtualSwarm) {
		// While it is set, the founder passes on no seal.
		var mute atomic.Bool
		v.hooks[0].Answer = func(_ *succession.View, _ string, a wire.Answer) wire.Answer {
			if mute.Load() {
				a.Offers, a.Seal = nil, nil
			}
			return a
		}
		v.startAll()
		heir := v.addObserver()
		v.change(v.replacing(0, heir), 0)
		v.awaitLetGo(0)
		v.change(v.replacing(heir, 0), heir)
		mute.Store(true)
		_, err := v.nodes[0].AwaitEpoch(v.ctx, v.propose(0, v.replacing(0, heir)).Epoch)
		must(t, err)
		if time.Sleep(time.Minute); !v.nodes[0].Members().StillNeeded {
			t.Error("it was let go while the heir lacks its seal")
		}
	})
}

func TestAProposalToAddAFormerMemberDoesNotKeepItNeeded(t *testing.T) {
	inVirtualTime(t, 5, 1, func(_ *testing.T, v *virtualSwarm) {
		v.start(0, 1, 2, 3)
		v.change(v.removing(4), 0, 1, 2, 3)
		proposal := v.propose(0, v.adding(4))
		for i := range 4 {
			v.awaitProposal(i, proposal.ID)
		}
		v.start(4)
		v.awaitEpoch(1)
		v.awaitLetGo(4)
	})
}

// keepToSender has member 4 of five broadcast a slow slot that only it delivers. Its even seqs up
// to last reach everyone, and its other odd ones nobody.
func (v *virtualSwarm) keepToSender(only, last uint64, size int) (id identity.MessageID) {
	v.machines[4].link.Uplink = simnet.LinkSettings{BitsPerSecond: 2 * simnet.Mibps}
	for i := range 5 {
		v.configs[i].Order = p2p.OrderArrival
		v.hooks[i].Outbound = func(to mbrb.Member, f wire.Frame) bool {
			switch b := f.Bundle; {
			case b == nil || f.Epoch > 0 || b.Seq%2 == 0:
				return true
			case b.Seq != only:
				return false
			case i == 4:
				return len(b.Signatures) < 2
			default:
				return to == 4 || len(b.Signatures) == 0
			}
		}
	}
	v.startAll()
	for seq := uint64(1); seq <= last; seq++ {
		switch {
		case seq == only:
			id = v.broadcast(4, noise(1, size))
		case seq%2 == 0:
			v.broadcast(4, "delivered")
		default:
			r := v.stored(v.nodes[4].Submit(v.ctx, []byte("lost")))
			testenv.Wait(v.t, "its slot", func() bool { return r.State(0) == p2p.StatePending })
		}
	}
	return id
}

func (v *virtualSwarm) wantAtAQuorum(id identity.MessageID) {
	v.t.Helper()
	holders := 0
	for _, node := range v.nodes[:4] {
		if _, err := node.Proof(id); err == nil {
			holders++
		}
	}
	if holders < 3 {
		v.t.Errorf("%d members have seq %d", holders, id.Seq)
	}
}

func TestAFormerMemberIsNeededForASlotBelowItsHighest(t *testing.T) {
	for name, c := range map[string]struct {
		last uint64
		away time.Duration
	}{
		"at once":                             {last: 4},
		"after the members have logged a gap": {last: 4, away: 10 * time.Minute},
		"below more runs than a summary has":  {last: 2*wire.MaxRanges + 8},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, 5, 1, func(_ *testing.T, v *virtualSwarm) {
				id := v.keepToSender(3, c.last, 1<<20)
				if c.away > 0 {
					v.stop(4)
				}
				v.change(v.removing(4), 0, 1, 2, 3)
				if time.Sleep(c.away); c.away > 0 {
					v.start(4)
					v.awaitEpoch(1)
				}
				v.awaitLetGo(4)
				v.wantAtAQuorum(id)
			})
		})
	}
}

func TestStrangersDoNotKeepMembersFromAFormerOne(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		id := v.keepToSender(1, 1, 4<<20)
		v.stop(4)
		v.change(v.removing(4), 0, 1, 2, 3)
		v.drop(func(from, to int) bool { return min(from, to) < 4 && max(from, to) == 4 })
		v.machines[4].link = v.machines[0].link
		v.start(4)
		for range 4 {
			v.addObserver()
		}
		for i := 5; i < len(v.nodes); i++ {
			must(t, v.machines[i].host.Connect(v.ctx, addrsOf(t, v.nodes[4])[0]))
			v.read(v.nodes[i], 1)
		}
		v.awaitEpoch(1)
		for _, stranger := range v.machines[5:] {
			stream, err := stranger.host.NewStream(v.ctx, v.id(4), protocol.ID(discovery.Name(v.swarm.ID(), "/fetch/1.0.0")))
			must(t, err)
			_, err = stream.Write(wire.Append(nil, wire.Frame{Fetch: &wire.Fetch{Sender: 4, Range: wire.Range{First: 1, Last: 1}}}))
			must(t, err)
			// It reads just fast enough to keep its place until the request times out.
			go func() {
				for err == nil && wait.Sleep(t.Context(), time.Second) {
					_, err = io.CopyN(io.Discard, stream, 24<<10)
				}
			}()
		}
		v.drop(nil)
		v.within(time.Minute, "the members to catch up", func() { v.awaitLetGo(4) })
		v.wantAtAQuorum(id)
	})
}

func TestAFormerMemberIsNotNeededForASlotThatItLacksItself(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		var mute atomic.Bool
		v.hooks[4].Outbound = func(_ mbrb.Member, f wire.Frame) bool { return f.Bundle == nil || !mute.Load() }
		v.startAll()
		v.broadcast(4, "delivered")
		mute.Store(true)
		v.stored(v.nodes[4].Submit(v.ctx, []byte("lost")))
		v.change(v.removing(4), 0, 1, 2, 3)
		mute.Store(false)
		// As a member again it passes over the lost slot, which the others have no cause to do.
		v.change(v.adding(4), 0, 1, 2)
		if gap := v.read(v.nodes[4], 2)[1]; gap.Gap == nil {
			t.Fatalf("it logged %+v", gap)
		}
		v.change(v.removing(4), 0, 1, 2, 3)
		v.awaitLetGo(4)
	})
}

// Until a member hears of its removal, it can still collect a quorum that nobody else has.
func TestWhatAFormerMemberHadBeforeItKnewDoesNotLetItGo(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		var told atomic.Bool
		former := string(v.id(4))
		for i := range 4 {
			v.hooks[i].Answer = func(_ *succession.View, asker string, a wire.Answer) wire.Answer {
				if asker == former && !told.Load() {
					a.Changes, a.Words = nil, nil
				}
				return a
			}
		}
		v.startAll()
		v.approve(v.propose(0, v.removing(4)).ID, 1, 2, 3)
		time.Sleep(time.Minute)
		if epoch := v.nodes[4].Members().Epoch; epoch != 0 {
			t.Fatalf("it is at epoch %d already", epoch)
		}
		told.Store(true)
		_, err := v.nodes[4].AwaitEpoch(v.ctx, 1)
		must(t, err)
		if !v.nodes[4].Members().StillNeeded {
			t.Error("it was let go as it left")
		}
		v.awaitLetGo(4)
	})
}

// In a closed swarm, a former member does not learn that others have left after it.
func TestOnlyMembersLetAFormerOneGo(t *testing.T) {
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
		for i := range 5 {
			v.configs[i].MembersOnly = true
		}
		id := v.keepToSender(1, 1, 1<<10)
		v.stop(4)
		v.change(v.removing(4), 0, 1, 2, 3)
		v.change(p2p.Change{Remove: []peer.ID{v.id(0), v.id(1), v.id(2)}, T: new(0)}, 0, 1, 2, 3)
		newest := v.nodes[3].Swarm()
		v.stop(3)
		v.start(4)
		time.Sleep(time.Minute)
		if m := v.nodes[4].Members(); m.Epoch != 1 || !m.StillNeeded {
			t.Fatalf("with no member running, it is at epoch %d, and needed: %t", m.Epoch, m.StillNeeded)
		}
		v.stop(4)
		v.configs[4].Swarm = newest
		v.start(3, 4)
		v.awaitLetGo(4)
		_, err := v.nodes[3].Proof(id)
		must(t, err)
	})
}
