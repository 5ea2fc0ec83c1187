package p2p_test

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/marcopolo/simnet"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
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
	inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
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

func TestAFormerMemberIsNeededForASlotBelowItsHighest(t *testing.T) {
	for name, away := range map[string]time.Duration{"at once": 0, "after the members have logged a gap": 10 * time.Minute} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, 5, 1, func(t *testing.T, v *virtualSwarm) {
				v.machines[4].link.Uplink = simnet.LinkSettings{BitsPerSecond: 2 * simnet.Mibps}
				for i := range 5 {
					v.configs[i].Order = p2p.OrderArrival
					// In the first roster seq 1 reaches nobody, and only its sender gets a quorum for seq 2.
					v.hooks[i].Outbound = func(to mbrb.Member, f wire.Frame) bool {
						switch b := f.Bundle; {
						case b == nil || f.Epoch > 0 || b.Seq > 2:
							return true
						case b.Seq == 1:
							return false
						case i == 4:
							return len(b.Signatures) < 2
						default:
							return to == 4 || len(b.Signatures) == 0
						}
					}
				}
				v.startAll()
				v.stored(v.nodes[4].Submit(v.ctx, []byte("lost")))
				testenv.Wait(t, "its slot", func() bool { return len(v.nodes[4].Status().Pending) > 0 })
				id, err := v.nodes[4].Broadcast(v.ctx, bytes.Repeat([]byte("x"), 1<<20))
				must(t, err)
				v.broadcast(4, "highest")
				if away > 0 {
					v.stop(4)
				}
				v.change(v.removing(4), 0, 1, 2, 3)
				if time.Sleep(away); away > 0 {
					v.start(4)
					v.awaitEpoch(1)
				}
				v.awaitLetGo(4)
				holders := 0
				for _, node := range v.nodes[:4] {
					if _, err := node.Proof(id); err == nil {
						holders++
					}
				}
				if holders < 3 {
					t.Errorf("it was let go while %d members had seq %d", holders, id.Seq)
				}
			})
		})
	}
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
