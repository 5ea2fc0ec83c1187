package replica

import (
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Only the archive keeps the backlog, which is more than one answer holds.
const archive, backlog = 5, 400

// readArchive has the archive answer each fetch at once, without the values of damaged slots.
func (g *rig) readArchive(d time.Duration, damaged ...uint64) {
	g.pass(d, func() {
		g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 1, 2, 3, 4, 6)
		g.claims(archive, 0, backlog)
		for _, send := range g.fetchesAndPolls() {
			asked := send.Frame.Fetch
			for seq := asked.First; send.To == archive && seq <= asked.Last; seq++ {
				answer := g.certificate(seq)
				if answer.Repair = true; asked.Bare || slices.Contains(damaged, seq) {
					answer.Bundle = bare(answer.Bundle)
				}
				g.Receive(archive, answer)
			}
			g.Receive(send.To, wire.Frame{Fetched: asked, Served: send.To == archive})
		}
	})
}

func TestAnArchivesDamagedSlotsCostNoOthers(t *testing.T) {
	g := newRig(t, modes.Full)
	g.readArchive(30*time.Second, 1, 5)
	expect(t, "the entries, of which two are gaps", len(g.logged), backlog)
}

func TestNoSlotIsGivenUpForWantOfTheSeals(t *testing.T) {
	g, mandate := newRig(t, modes.Full), &voting.Mandate{Epoch: 1}
	next, err := g.round.Roster.Propose(g.round.Roster.Content)
	if err == nil {
		g.Replica, err = New(Config{Roster: next, Store: g.round.Store, Signer: g.keys.Signer(0), Links: g, Now: g.clock, Peers: shuffled, Mandate: mandate})
	}
	if err != nil {
		t.Fatal(err)
	}
	g.readArchive(15 * time.Second)
	expect(t, "the log without the seals", g.describeLog(), "[]")
	sealed := &seal.Record{}
	for seq := range uint64(backlog) {
		sealed.Add(seal.Entry{Statement: g.bundle(seq + 1).Statement})
	}
	sealed.NoteEnd(0, []mbrb.Member{1})
	mandate.Imported, mandate.Record, mandate.Past = true, sealed, sealed
	g.readArchive(15 * time.Second)
	expect(t, "the entries with them", len(g.logged), backlog)
}

func TestALiarUsesUpOnlyItsOwnTimeToHoldOffAGap(t *testing.T) {
	const liar = 6
	g := newRig(t, modes.Full)
	var asked *wire.Fetch
	var answerAt time.Time
	g.pass(3*repair.GapLimit, func() {
		g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 2, 3, 4)
		g.claims(archive, 1, backlog)
		// The liar offers the one slot that the archive lacks, and keeps itself busy with other senders'.
		g.claims(liar, 0, 1)
		for _, sender := range []mbrb.Member{0, 2, 3, 4, 5, 6} {
			g.hear(wire.Have{Sender: sender, Prefix: 1}, liar)
		}
		for _, send := range g.fetchesAndPolls() {
			if send.To == archive {
				asked, answerAt = send.Frame.Fetch, g.clock.Add(repair.FetchTimeout/2)
			} else if send.To != liar {
				g.Receive(send.To, wire.Frame{Fetched: send.Frame.Fetch})
			}
		}
		if asked != nil && !g.clock.Before(answerAt) {
			answer := g.certificate(asked.First)
			answer.Repair = true
			g.Receive(archive, answer)
			g.Receive(archive, wire.Frame{Fetched: asked, Served: true})
			asked = nil
		}
	})
	expect(t, "the entries, of which the first is a gap", len(g.logged), backlog)
}
