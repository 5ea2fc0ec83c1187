// Package recorder turns what a replica takes in and gives out into the events of
// package checker, for the simulator and for real nodes. It does the duties that
// package checker asks of a recorder that may be killed.
package recorder

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Config describes one run of a member, from a start to a stop.
type Config struct {
	// Write gets each round's events before its frames leave. It must not keep
	// the slice, and may keep the events. An error stops the member.
	Write func(...checker.Event) error

	Start     time.Time // of the whole run
	Restarted bool
	LastPos   uint64 // where the log ended by the events of the member's earlier runs
	Detailed  bool   // as in checker.Run

	// Member is the node's number in the events. Numbers has that of each seat, and is nil if
	// the two are equal.
	Member  mbrb.Member
	Numbers []mbrb.Member
}

// LastPos returns where a member's log ends after one more of its events.
func LastPos(before uint64, e checker.Event) uint64 {
	if e.Kind == checker.Rewind {
		return e.Pos
	}
	return max(before, e.Pos)
}

type recorder struct {
	replica.Machine
	Config
	replica replica.Config
	now     time.Duration
	events  []checker.Event

	// signed spares most repeats of a Sign event.
	signed [32]mbrb.Statement
	// repaired holds deliveries until they are logged.
	repaired map[mbrb.Slot]bool
	// joined is how far the pieces of a BUNDLE have come without a gap.
	joined map[pieceRun]int
}

// pieceRun is one peer's pieces of one sender's BUNDLEs, which keep their order.
type pieceRun struct {
	from   engine.Handle
	sender mbrb.Member
}

// Wrap records machine, which was made from the configuration made.
func Wrap(machine replica.Machine, made replica.Config, c Config) replica.Machine {
	r := &recorder{Machine: machine, Config: c, replica: made, now: made.Now.Sub(c.Start), repaired: map[mbrb.Slot]bool{}, joined: map[pieceRun]int{}}
	if c.Restarted {
		r.add(checker.Event{Kind: checker.Restart})
		r.catchUp()
	}
	r.addRosters()
	return r
}

// number leaves alone a seat that a peer made up.
func (r *recorder) number(seat mbrb.Member) mbrb.Member {
	if seat < 0 || int(seat) >= len(r.Numbers) {
		return seat
	}
	return r.Numbers[seat]
}

func (r *recorder) add(e checker.Event) {
	if e.Member, e.Time = r.Member, r.now; e.Seq != 0 {
		e.Sender = r.number(e.Sender)
	}
	r.events = append(r.events, e)
}

func (r *recorder) Tick(now time.Time) {
	r.now = now.Sub(r.Start)
	r.Machine.Tick(now)
}

func (r *recorder) Receive(from engine.Handle, f wire.Frame) {
	if faults.IsBundle(f) && r.Room(from) && r.completes(from, f) {
		r.addCopy(checker.Receive, from, f, 0)
	}
	r.Machine.Receive(from, f)
}

// completes reports whether a copy of a BUNDLE has arrived in full with this frame. A member
// that has acknowledged the slot is sent only the last piece, and needs no other.
func (r *recorder) completes(from engine.Handle, f wire.Frame) bool {
	if f.Piece == nil {
		return true
	}
	run := pieceRun{from, f.Bundle.Sender}
	if f.Piece.Offset != 0 && f.Piece.Offset != r.joined[run] {
		state := r.replica.Store.Sender(run.sender)
		return f.Piece.Last() && state.Covers(f.Bundle.Seq)
	}
	r.joined[run] = f.Piece.End()
	return f.Piece.Last()
}

func (r *recorder) Flush() (engine.Output, error) {
	out, err := r.Machine.Flush()
	if err != nil {
		return out, err
	}
	for _, at := range out.Proposed {
		r.addBroadcast(at)
	}
	for _, vote := range out.Votes {
		r.addSign(vote)
	}
	r.addSends(out.Sends)
	for _, d := range out.Deliveries {
		if d.Repaired {
			r.repaired[d.Slot] = true
		}
		if d.Pos == 0 && r.Detailed {
			r.add(checker.Event{Kind: checker.Hold, Sender: d.Sender, Seq: d.Seq})
		}
	}
	for _, entry := range out.Logged {
		r.addEntry(entry)
	}
	for _, at := range out.Pruned {
		r.addPrune(at)
	}
	if len(r.events) > 0 {
		err = r.Write(r.events...)
		r.events = r.events[:0]
	}
	if err != nil {
		return engine.Output{}, err
	}
	return out, nil
}

// addSends also looks for the member's signature in what leaves, rather than
// trust Output.Votes to name them all.
func (r *recorder) addSends(sends []engine.Send) {
	var last *mbrb.Bundle
	for _, send := range sends {
		if b := send.Frame.Bundle; b != nil && b != last {
			last = b
			if _, own := b.SignatureBy(r.replica.Self); own {
				r.addSign(b.Statement)
			}
		}
		if !send.Frame.EndsBundle() {
			send.Frame.Line = 0 // a BUNDLE in pieces counts as one copy, with its last
		}
		r.addCopy(checker.Send, send.To, send.Frame, send.Frame.Size())
	}
}

func (r *recorder) addSign(s mbrb.Statement) {
	if recent := &r.signed[int(s.Digest[0])%len(r.signed)]; *recent != s {
		*recent = s
		r.add(checker.Event{Kind: checker.Sign, Sender: s.Sender, Seq: s.Seq, Digest: checker.Shorten(s.Digest)})
	}
}

// addCopy extends the last event if that is about the same BUNDLE. It leaves out an observer's
// traffic, whose peers need not be members.
func (r *recorder) addCopy(kind checker.Kind, peer engine.Handle, f wire.Frame, bytes int) {
	if !r.replica.Roster.Has(r.replica.Self) {
		return
	}
	var at mbrb.Slot
	if f.Bundle != nil {
		at = f.Bundle.Slot
	}
	n := len(r.events)
	if n == 0 || r.events[n-1].Kind != kind || r.events[n-1].Line != f.Line || at.Seq != 0 && r.events[n-1].Sender != r.number(at.Sender) || r.events[n-1].Seq != at.Seq {
		r.add(checker.Event{Kind: kind, Sender: at.Sender, Seq: at.Seq, Line: f.Line, Peers: make([]mbrb.Member, 0, 8)})
	}
	e := &r.events[len(r.events)-1]
	e.Peers, e.Bytes = append(e.Peers, r.number(r.replica.Peers[peer])), e.Bytes+bytes
}
