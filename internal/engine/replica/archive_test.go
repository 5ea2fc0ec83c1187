package replica

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/voting"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Only the archive keeps the backlog, which is more than one answer holds.
const archive, liar, backlog = 5, 6, 400

// readArchive has the archive answer each fetch at once, without the values of damaged slots.
func (g *rig) readArchive(d time.Duration, damaged ...uint64) {
	g.pass(d, func() {
		g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 1, 2, 3, 4, 6)
		g.claims(archive, 0, backlog)
		for _, send := range g.fetchesAndPolls() {
			g.answerIfArchive(send, damaged...)
		}
	})
}

func (g *rig) answerIfArchive(send memberSend, damaged ...uint64) {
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

// endlessAnswer is the liar's. It brings all the bytes that were asked for, of a value that never ends.
type endlessAnswer struct {
	asked  *wire.Fetch
	sent   int
	nextAt time.Time
}

func (a *endlessAnswer) advance(g *rig) {
	if a.asked == nil || a.asked.Bare || g.clock.Before(a.nextAt) {
		return
	}
	piece := &wire.Piece{Size: wire.MaxMessage, Offset: a.asked.Offset + a.sent, Data: make([]byte, 16<<10)}
	g.Receive(liar, wire.Frame{Repair: true, Bundle: &mbrb.Bundle{Statement: g.bundle(a.asked.First).Statement}, Piece: piece})
	if a.sent, a.nextAt = a.sent+len(piece.Data), g.clock.Add(repair.FetchTimeout/2); a.sent >= a.asked.Limit {
		g.Receive(liar, wire.Frame{Fetched: a.asked, Served: true})
		a.asked = nil
	}
}

func TestALiarsEndlessValueDoesNotKeepAnArchiveFromItsTurn(t *testing.T) {
	g, lostOne, later := newRig(t, modes.Full), false, uint64(backlog)
	var lie endlessAnswer
	g.pass(2*repair.GapLimit, func() {
		g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 1, 2, 3, 4)
		g.claims(archive, 0, backlog)
		g.claims(liar, 0, backlog)
		for _, send := range g.fetchesAndPolls() {
			switch {
			case send.To == liar:
				// It adds a true slot each time, though never the one that is due.
				answer := g.certificate(later)
				answer.Repair, later, lie = true, later-1, endlessAnswer{asked: send.Frame.Fetch}
				g.Receive(liar, answer)
			case send.To == archive && !lostOne:
				lostOne = true
			default:
				g.answerIfArchive(send)
			}
		}
		lie.advance(g)
	})
	expect(t, "the entries", len(g.logged), backlog)
}

func TestALiarGainsNoTimeByMovingItsOffer(t *testing.T) {
	g := newRig(t, modes.Full)
	var lie endlessAnswer
	start, offer, live := g.clock, uint64(1), uint64(backlog)
	g.pass(repair.GapLimit+5*time.Second, func() {
		if (g.clock.Sub(start) - repair.GapLimit).Abs() < time.Second {
			offer++
		}
		g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 1, 2, 3, 4, archive)
		g.claims(liar, offer-1, offer)
		for _, send := range g.fetchesAndPolls() {
			if send.To == liar {
				lie = endlessAnswer{asked: send.Frame.Fetch}
			}
		}
		// Nor does it gain by passing off its deciding vote on a live slot as an answer.
		if lie.advance(g); lie.asked != nil && live == backlog {
			live++
			g.Receive(1, wire.Frame{Bundle: g.bundle(live, 1, 2, 3)})
			g.runRound()
			vote := g.vote(live, liar)
			vote.Repair = true
			g.Receive(liar, vote)
		}
	})
	expect(t, "the end of the log", g.log.Sender(1).Prefix, uint64(backlog+1))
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

// slowArchive answers a fetch with its first slot alone, after half of the time allowed.
type slowArchive struct {
	asked    *wire.Fetch
	answerAt time.Time
}

// serve also answers for the members that have pruned everything.
func (a *slowArchive) serve(g *rig) {
	for _, send := range g.fetchesAndPolls() {
		if send.To == archive {
			a.asked, a.answerAt = send.Frame.Fetch, g.clock.Add(repair.FetchTimeout/2)
		} else if send.To != liar {
			g.answerIfArchive(send)
		}
	}
	if a.asked != nil && !g.clock.Before(a.answerAt) {
		g.Receive(archive, wire.Frame{Repair: true, Bundle: g.bundleOf(mbrb.Slot{Sender: a.asked.Sender, Seq: a.asked.First}, "kept", 1, 2, 3, 4, 5)})
		g.Receive(archive, wire.Frame{Fetched: a.asked, Served: true})
		a.asked = nil
	}
}

func TestALiarUsesUpOnlyItsOwnTimeToHoldOffAGap(t *testing.T) {
	g := newRig(t, modes.Full)
	var slow slowArchive
	g.pass(3*repair.GapLimit, func() {
		g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 2, 3, 4)
		g.claims(archive, 1, backlog)
		// The liar offers the one slot that the archive lacks, and keeps itself busy with other senders'.
		g.claims(liar, 0, 1)
		for _, sender := range []mbrb.Member{0, 2, 3, 4, 5, 6} {
			g.hear(wire.Have{Sender: sender, Prefix: 1}, liar)
		}
		slow.serve(g)
	})
	expect(t, "the entries, of which the first is a gap", len(g.logged), backlog)
}

func TestASendersBacklogIsNotLostWhileTheArchiveBringsAnothers(t *testing.T) {
	for _, pruned := range [][]mbrb.Member{{1, 2}, {2}} {
		g := newRig(t, modes.Full)
		var slow slowArchive
		g.pass(4*repair.GapLimit, func() {
			for _, sender := range pruned {
				g.hear(wire.Have{Sender: sender, Floor: backlog, Prefix: backlog}, 2, 3, 4)
			}
			g.hear(wire.Have{Sender: 1, Prefix: backlog}, archive)
			g.hear(wire.Have{Sender: 2, Prefix: backlog}, archive)
			slow.serve(g)
		})
		expect(t, fmt.Sprint("the entries where the others have pruned ", pruned), len(g.logged), 2*backlog)
	}
}

func TestAnArchiveMayRestartWhileItBringsABacklog(t *testing.T) {
	for away, want := range map[time.Duration]int{6 * time.Second: backlog, time.Minute: backlog, 2 * repair.GapLimit: 11} {
		g := newRig(t, modes.Full)
		var slow slowArchive
		var backAt time.Time
		g.pass(3*repair.GapLimit, func() {
			if len(g.logged) == 10 && backAt.IsZero() {
				backAt = g.clock.Add(away)
			}
			if g.hear(wire.Have{Sender: 1, Floor: backlog, Prefix: backlog}, 2, 3, 4); g.clock.After(backAt) {
				g.claims(archive, 0, backlog)
				slow.serve(g)
			} else {
				g.fetchesAndPolls()
			}
		})
		expect(t, "the entries after an absence of "+away.String(), len(g.logged), want)
	}
}

func TestAnObserverAwaitsTheSummaryOfAnArchiveThatHasReconnected(t *testing.T) {
	const neighbour, brought = 0, 10
	g, directory := newRig(t, modes.Full), slices.Concat(engine.Directory{mbrb.Observer}, shuffled)
	o := g.newObserver(directory)
	pass := func(d time.Duration, archiveSpeaks bool) {
		for end := g.clock.Add(d); g.clock.Before(end); g.clock = g.clock.Add(engine.TickInterval) {
			for m := range mbrb.Member(3) {
				o.Receive(directory.Handle(m), wire.Frame{Haves: []wire.Have{{Sender: 1, Floor: backlog, Prefix: backlog}}})
			}
			if archiveSpeaks {
				o.Receive(neighbour, wire.Frame{Haves: []wire.Have{{Sender: 1, Prefix: backlog}}})
			}
			for _, send := range g.roundOf(o).Sends {
				if asked := send.Frame.Fetch; send.To == neighbour && asked.First <= brought {
					o.Receive(neighbour, wire.Frame{Repair: true, Bundle: g.certificate(asked.First).Bundle})
					o.Receive(neighbour, wire.Frame{Fetched: asked, Served: true})
				}
			}
		}
	}
	pass(3*time.Second, true)
	pass(20*time.Second, false)
	o.Connected(neighbour)
	pass(time.Second, false)
	expect(t, "the end of the log before the summary", o.log.Sender(1).Prefix, uint64(brought))
	pass(5*time.Second, false)
	expect(t, "its end if another peer has the handle", o.log.Sender(1).Prefix, uint64(backlog))
}
