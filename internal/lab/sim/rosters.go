package sim

import (
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// This file drives each node's succession, in a world where the members can change.

// A stream is given up once an answer is answerTimeout late.
const answerTimeout = 10 * time.Second

// exchange is a request on its way, waiting at its peer, or coming back with its answer.
type exchange struct {
	wire.Request
	answer *wire.Answer
	until  time.Duration // when it is answered anyway
}

// poller is a node's two streams with one peer.
type poller struct {
	succession.Peer
	out   *exchange     // nil for none
	askAt time.Duration // the next request, or while one is out the next on a new stream
	in    *exchange
}

func (w *World) key(m mbrb.Member) fakesig.Key {
	if int(m) < w.config.Params.N {
		return fakesig.Founder(m)
	}
	// An even rank puts it between two founders, so that places shift.
	return fakesig.Key{Rank: uint16(2 * ((w.config.Seed + 3*uint64(m)) % uint64(w.config.Params.N+1))), Number: m}
}

func (w *World) keysOf(members []mbrb.Member) (keys []fakesig.Key) {
	for _, m := range members {
		keys = append(keys, w.key(m))
	}
	return keys
}

// numbers returns the node that has each of a roster's seats.
func numbers(r *roster.Roster) (all []mbrb.Member) {
	for seat := range r.Seats() {
		all = append(all, fakesig.KeyOf(r.Holder(seat).ID).Number)
	}
	return all
}

func (w *World) liarsKeys() (keys []roster.Key) {
	for _, n := range w.nodes {
		if n.strategy != "" {
			keys = append(keys, w.key(n.id))
		}
	}
	return keys
}

func (n *node) startSuccession() (err error) {
	w := n.world
	n.succession, err = succession.New(succession.Config{Roster: w.first, Key: w.key(n.id), Store: n.store, Passive: w.config.modeOf(n.id) == modes.Paper})
	if err != nil {
		return err
	}
	n.pollers = make([]poller, len(w.nodes))
	for peer := range mbrb.Member(len(n.pollers)) {
		n.pollers[peer].ID = w.key(peer).ID()
	}
	return n.succession.Flush()
}

// Propose has a member's operator propose a roster of those nodes.
func (w *World) Propose(m mbrb.Member, t, d int, members ...mbrb.Member) (id roster.ID, err error) {
	err = w.nodes[m].command(func(s *succession.Succession) error {
		id, err = s.Propose(fakesig.Content(t, d, w.keysOf(members)...))
		return err
	})
	return id, err
}

// Approve has it approve a proposal, in a new round if retry is set.
func (w *World) Approve(m mbrb.Member, id roster.ID, retry bool) error {
	return w.nodes[m].command(func(s *succession.Succession) error {
		if retry {
			return s.Retry(id)
		}
		return s.Approve(id)
	})
}

// Roster returns the newest that a node has entered, with the node that has each of its seats.
func (w *World) Roster(m mbrb.Member) (*roster.Roster, []mbrb.Member) {
	return w.nodes[m].roster, w.nodes[m].numbers
}

func (n *node) command(do func(*succession.Succession) error) error {
	if n.machine == nil || n.paused {
		return errNotRunning
	}
	n.wake(0)
	return do(n.succession)
}

// succeed follows the steps in package succession's comment, after the replica's Flush.
func (n *node) succeed() error {
	w := n.world
	for _, p := range n.exchanges {
		switch peer := &n.pollers[p.from]; {
		case p.exchange.answer == nil:
			peer.in, p.exchange.until = p.exchange, w.now+min(time.Duration(p.exchange.Wait)*time.Millisecond, succession.MaxWait)
		case p.exchange == peer.out:
			peer.out, peer.askAt = nil, w.now
			if err := n.succession.Receive(&peer.Peer, p.exchange.Request, *p.exchange.answer, epoch.Add(w.now)); err != nil {
				n.refused(p.from, err)
			}
		}
	}
	n.exchanges = n.exchanges[:0]
	before := n.succession.View()
	if err := n.succession.Flush(); err != nil {
		return err
	}
	view := n.succession.View()
	if view != before {
		if err := n.crashAtStep(); err != nil {
			return err
		}
	}
	for peer := range mbrb.Member(len(n.pollers)) {
		if peer != n.id {
			n.serve(peer, view)
			n.ask(peer)
		}
	}
	if view.Roster != n.roster {
		return n.changeRoster()
	}
	return nil
}

// refused wants correct nodes to find no fault with each other, unless a lost store has let one sign twice.
func (n *node) refused(peer mbrb.Member, err error) {
	w := n.world
	if n.strategy+w.nodes[peer].strategy == "" && !w.restored {
		n.fail("it refused a correct node's answer: " + err.Error())
	}
}

func (n *node) serve(asker mbrb.Member, view *succession.View) {
	w, peer := n.world, &n.pollers[asker]
	if peer.in == nil || view.Waits(peer.in.Request) && w.now < peer.in.until {
		return
	}
	answer := view.Answer(peer.in.Request, n.store.View())
	if n.strategy != "" {
		liar := byzantine.Answerer{Strategy: n.strategy, Keys: w.liarsKeys(), Seed: w.config.Seed}
		answer, _ = wire.DecodeAnswer(liar.Alter(view, peer.ID, answer).Encode())
	}
	peer.in.answer = &answer
	w.sendExchange(n.id, asker, peer.in)
	peer.in = nil
}

func (n *node) ask(to mbrb.Member) {
	w, peer := n.world, &n.pollers[to]
	if w.now < peer.askAt || epoch.Add(w.now).Before(peer.Due()) || !w.linked(n.id, to) || !n.neighbour(to) {
		return
	}
	if peer.out != nil {
		peer.Reconnected()
	}
	peer.out = &exchange{Request: n.succession.Ask(&peer.Peer, epoch.Add(w.now))}
	peer.askAt = w.now + time.Duration(peer.out.Wait)*time.Millisecond + answerTimeout
	w.sendExchange(n.id, to, peer.out)
}

// neighbour leaves out most pairs of observers, which are not all connected on a real network either.
func (n *node) neighbour(peer mbrb.Member) bool {
	return !n.observes() || n.roster.Has(mbrb.Member(slices.Index(n.numbers, peer))) || peer == n.id+1
}

// reopenStreams is for a connection that has come up.
func (n *node) reopenStreams(peer mbrb.Member) {
	if n.pollers != nil {
		n.pollers[peer].Reconnected()
		n.pollers[peer].out, n.pollers[peer].askAt = nil, 0
	}
}

// sendExchange loses what a fault would if it were a frame with no bundle.
func (w *World) sendExchange(from, to mbrb.Member, e *exchange) {
	if !w.linked(from, to) || w.config.Drop != nil && w.config.Drop(from, to, wire.Frame{}) {
		return
	}
	w.events.push(w.now+w.delay(packet{from: from, to: to, frame: &wire.Frame{}}, 0), packet{from: from, to: to, exchange: e})
}

// changeRoster replaces the replica, as package replica's comment says. The links go down with it.
func (n *node) changeRoster() error {
	w := n.world
	if box := n.machine.Outbox(); box != nil {
		box.StoreAll()
	}
	out, err := n.machine.Flush()
	if err != nil {
		return err
	}
	if n.publish(out); len(out.Votes) > 0 && n.strategy == "" {
		n.fail("it voted in a roster that it had sealed")
	}
	n.dropLinks()
	n.writer.stored, n.writer.unstored = 0, nil
	if err := n.startMachine(false); err != nil {
		return err
	}
	for _, peer := range w.nodes {
		if peer != n && peer.machine != nil {
			peer.connected = append(peer.connected, n.id)
			peer.wake(0)
		}
	}
	return nil
}

// directory has a handle for every node that this one may hear from.
func (n *node) directory() engine.Directory {
	w := n.world
	if n.succession == nil && n.observes() {
		return engine.NewDirectory(w.params.N, w.config.Observers)
	} else if n.succession == nil {
		return engine.NewDirectory(w.params.N, 0)
	}
	d := engine.NewDirectory(0, len(w.nodes))
	for seat, number := range n.numbers {
		d[number] = mbrb.Member(seat)
	}
	return d
}
