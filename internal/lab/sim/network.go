package sim

import (
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

type network struct {
	cut   map[link]bool  // by the lower member first
	pipes map[link]*pipe // by the sending member first
	// piecesUntil is when the last piece that is on its way arrives, by the sending member first.
	piecesUntil map[link]time.Duration
	lastArrival map[streamID]time.Duration // on a modelled network
	pathRandom  *rand.Rand
	inFlight    int
	adversary   messageAdversary
}

type link [2]mbrb.Member

// SetLink takes the link between two members down or brings it up, and lets
// them know. For a loss that they are not told of, use Config.Drop.
func (w *World) SetLink(a, b mbrb.Member, up bool) {
	if w.cut == nil {
		w.cut = map[link]bool{}
	}
	key := link{min(a, b), max(a, b)}
	if !up {
		w.cut[key] = true
		w.disconnect(a, b)
	} else if w.cut[key] {
		delete(w.cut, key)
		w.nodes[a].connect(b)
		w.nodes[b].connect(a)
	}
}

// InFlight returns how many bundles between correct members are on their way or
// wait to be read. Full mode's other frames never cease.
func (w *World) InFlight() int { return w.inFlight }

func (w *World) linked(a, b mbrb.Member) bool {
	return int(b) < len(w.nodes) && w.nodes[b].machine != nil && (len(w.cut) == 0 || !w.cut[link{min(a, b), max(a, b)}])
}

func (w *World) counted(p packet) bool {
	return p.frame.Bundle != nil && w.nodes[p.from].correct() && w.nodes[p.to].correct() && p.link != nil
}

func (w *World) send(p packet) {
	if w.nodes[p.from].strategy != "" && !decodable(*p.frame) {
		return
	}
	if !w.linked(p.from, p.to) || p.link != nil && !w.nodes[p.from].hasLink(p.to) || w.config.Drop != nil && w.config.Drop(p.from, p.to, *p.frame) || w.adversaryDrops(p) {
		w.noteDrop(p, "")
		return
	}
	leaving, queued := w.enqueue(&p)
	if !queued {
		w.noteDrop(p, checker.GivenUp)
		return
	}
	w.schedule(p, leaving)
	if w.config.Async && w.random.IntN(50) == 0 {
		w.schedule(p, leaving)
	}
}

// decodable reports whether a real link would let a liar's frame through.
func decodable(f wire.Frame) bool {
	data, _ := protowire.ConsumeBytes(wire.Append(nil, f))
	_, err := wire.Decode(data)
	return err == nil
}

func (w *World) delay(p packet, leaving time.Duration) time.Duration {
	delay := Step
	if w.config.Delay != nil {
		delay = w.config.Delay(p.from, p.to)
	} else if w.config.Network != nil {
		delay = w.transit(p, w.now+leaving)
	}
	// A value in many pieces is to meet a long delay no more often than a whole one.
	if piece := p.frame.Piece; w.config.Async && (piece == nil || piece.Offset == 0 || piece.Last()) {
		delay = delay/10 + w.jitter()
	}
	return delay
}

func (w *World) schedule(p packet, leaving time.Duration) {
	if w.counted(p) {
		w.inFlight++
	}
	// Pieces keep their order, as on a stream, and no other bulk overtakes them.
	at, key := w.now+leaving+w.delay(p, leaving), link{p.from, p.to}
	if p.bulk {
		at = max(at, w.piecesUntil[key])
	}
	if p.frame.Piece != nil {
		w.piecesUntil[key] = at
	}
	w.events.push(at, p)
}

// jitter is mostly a few steps, and now and then longer than any timeout.
func (w *World) jitter() time.Duration {
	limit := 30
	switch odds := w.random.IntN(1000); {
	case odds == 0:
		limit = 12_000
	case odds < 10:
		limit = 2000
	case odds < 100:
		limit = 300
	}
	return time.Duration(w.random.IntN(limit)) * time.Millisecond
}

func (w *World) noteGone(p packet) {
	if w.counted(p) {
		w.inFlight--
	}
}

// lose is for a packet that was on its way.
func (w *World) lose(p packet) {
	w.noteGone(p)
	w.noteDrop(p, "")
}

func (w *World) noteDrop(p packet, note string) {
	if b := p.frame.Bundle; w.counted(p) && p.frame.EndsBundle() {
		w.record(checker.Event{Kind: checker.Drop, Member: p.from, Sender: w.nodes[p.from].number(b.Sender), Seq: b.Seq, Line: p.frame.Line, Peers: []mbrb.Member{p.to}, Note: note})
	}
}
