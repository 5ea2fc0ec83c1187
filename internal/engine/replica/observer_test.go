package replica

import (
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func (g *rig) newObserver(directory engine.Directory) *Replica {
	stored, err := store.NewMemory().Open()
	if err != nil {
		g.t.Fatal(err)
	}
	o, err := New(Config{Roster: g.keys.Roster(mbrb.Params{N: 7, T: 2}), Self: mbrb.Observer, Store: stored, Peers: directory, Links: noLinks{}, Now: g.clock})
	if err != nil {
		g.t.Fatal(err)
	}
	return o
}

// An observer's neighbours take the handles 0 and 1, where members usually are.
func TestAnObserverTellsNeighboursFromMembersByTheDirectory(t *testing.T) {
	g := newRig(t, modes.Full)
	directory := slices.Concat(engine.Directory{mbrb.Observer, mbrb.Observer}, shuffled)
	o := g.newObserver(directory)
	// claim has the peers repeat a claim for a while, and returns all the output.
	claim := func(d time.Duration, have wire.Have, peers ...engine.Handle) (all engine.Output) {
		for end := g.clock.Add(d); g.clock.Before(end); g.clock = g.clock.Add(engine.TickInterval) {
			o.Tick(g.clock)
			for _, h := range peers {
				o.Receive(h, wire.Frame{Haves: []wire.Have{have}})
			}
			out, err := o.Flush()
			if err != nil {
				t.Fatal(err)
			}
			all.Sends, all.Logged = append(all.Sends, out.Sends...), append(all.Logged, out.Logged...)
		}
		return all
	}
	member := directory.Handle

	asked := claim(time.Second, wire.Have{Sender: 1, Prefix: 1}, member(3), 1).Sends
	expect(t, "fetches", len(asked), 1)
	expect(t, "who is asked first", asked[0].To, 1)

	pruned := wire.Have{Sender: 2, Floor: 5, Prefix: 5}
	expect(t, "gaps on the word of t members and two neighbours", len(claim(time.Minute, pruned, 0, 1, member(3), member(4)).Logged), 0)
	expect(t, "gaps on the word of t+1 members", len(claim(time.Minute, pruned, member(3), member(4), member(5)).Logged), 1)

	for _, h := range []engine.Handle{0, member(3)} {
		for o.Room(h) {
			o.Receive(h, g.certificate(1))
		}
		o.Connected(h)
	}
	expect(t, "a new neighbour has an empty queue", o.Room(0), true)
	expect(t, "a member that reconnects has an empty queue", o.Room(member(3)), false)
}

type noLinks struct{}

func (noLinks) State(engine.Handle) engine.LinkState { return engine.LinkState{} }

func TestANeighbourIsNotBlamedForWhatItsHandlesLastHolderSent(t *testing.T) {
	g := newRig(t, modes.Full)
	o := g.newObserver(slices.Concat(engine.Directory{mbrb.Observer}, shuffled))
	for _, handlePasses := range []bool{true, false} {
		forged := g.certificate(1)
		forged.Bundle.Signatures[1].Bytes = []byte("bad")
		o.Receive(0, forged)
		job := o.Plan()
		if job.Run(); handlePasses {
			o.Connected(0)
		}
		o.Apply(job)
		expect(t, "the handle's holder is a forger", o.queue.Forger(0), !handlePasses)
	}
}
