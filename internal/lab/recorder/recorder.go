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
	LastPos   uint64 // the highest Pos that earlier runs of the member wrote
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
}

// Wrap records machine, which was made from the configuration made.
func Wrap(machine replica.Machine, made replica.Config, c Config) replica.Machine {
	r := &recorder{Machine: machine, Config: c, replica: made, now: made.Now.Sub(c.Start), repaired: map[mbrb.Slot]bool{}}
	if c.Restarted {
		r.add(checker.Event{Kind: checker.Restart})
		r.catchUp()
	}
	return r
}

func (r *recorder) add(e checker.Event) {
	e.Member, e.Time = r.replica.Self, r.now
	r.events = append(r.events, e)
}

func (r *recorder) Tick(now time.Time) {
	r.now = now.Sub(r.Start)
	r.Machine.Tick(now)
}

func (r *recorder) Receive(from engine.Handle, f wire.Frame) {
	if faults.IsBundle(f) && r.Room(from) {
		r.addCopy(checker.Receive, from, f, 0)
	}
	r.Machine.Receive(from, f)
}

func (r *recorder) Flush() (engine.Output, error) {
	out, err := r.Machine.Flush()
	if err != nil {
		return out, err
	}
	for _, placed := range out.Placed {
		r.addBroadcast(placed.Slot)
	}
	for _, vote := range out.Votes {
		r.addSign(vote)
	}
	r.addSends(out.Sends)
	for _, d := range out.Deliveries {
		if d.Repaired {
			r.repaired[d.Slot] = true
		}
	}
	for _, entry := range out.Logged {
		r.addEntry(entry)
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
		r.addCopy(checker.Send, send.To, send.Frame, send.Frame.Size())
	}
}

func (r *recorder) addSign(s mbrb.Statement) {
	if recent := &r.signed[int(s.Digest[0])%len(r.signed)]; *recent != s {
		*recent = s
		r.add(checker.Event{Kind: checker.Sign, Sender: s.Sender, Seq: s.Seq, Digest: checker.Shorten(s.Digest)})
	}
}

// addCopy extends the last event if that is about the same BUNDLE.
func (r *recorder) addCopy(kind checker.Kind, peer engine.Handle, f wire.Frame, bytes int) {
	var at mbrb.Slot
	if f.Bundle != nil {
		at = f.Bundle.Slot
	}
	n := len(r.events)
	if n == 0 || r.events[n-1].Kind != kind || r.events[n-1].Line != f.Line || r.events[n-1].Sender != at.Sender || r.events[n-1].Seq != at.Seq {
		r.add(checker.Event{Kind: kind, Sender: at.Sender, Seq: at.Seq, Line: f.Line, Peers: make([]mbrb.Member, 0, 8)})
	}
	e := &r.events[len(r.events)-1]
	e.Peers, e.Bytes = append(e.Peers, r.replica.Peers[peer]), e.Bytes+bytes
}
