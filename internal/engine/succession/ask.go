package succession

import (
	"cmp"
	"maps"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// MaxWait is how long a peer that has no news may keep a request. It is also how long a peer
	// that offered a seal and gave none of use is not asked for it again.
	MaxWait = 20 * time.Second

	// A seal is large, so it is asked of its sealer. Another peer that has it gets a turn after
	// firstTurn, and each further one after twice as long, up to lastTurn.
	firstTurn = 250 * time.Millisecond
	lastTurn  = 8 * time.Second
	// A doubt may last for ever, and a peer's copy of the seal changes only if it gets a rival.
	sameSealPause = time.Hour

	// A liar can change its word without end, so a peer is asked once in requestCost, after a
	// burst that is enough for a change. A bad answer uses the burst up, and badAnswerPause more.
	requestCost    = 100 * time.Millisecond
	requestBurst   = 128 * requestCost
	badAnswerPause = time.Second
	// Each member of a proposal that a peer brings costs it memberCost more, since its key must be checked.
	memberCost = 2 * time.Millisecond
)

// Peer is what the last answer said of one peer. The driver keeps one for each, and sets its ID.
type Peer struct {
	ID      string
	Passive bool

	seen    uint64
	more    bool // that answer may have left something out
	offers  []wire.SealName
	resting map[wire.SealName]time.Time // until when it is not asked for a seal again
	budget  timing.Budget
	// lostWord means that a word came for a proposal which was dropped while the request was out. A liar
	// could bring that about every time, so the next request lists no proposals, and words come with theirs.
	lostWord bool
}

// Reconnected must come before the first request on a new stream, since the peer may have restarted.
func (p *Peer) Reconnected() { p.seen, p.offers = 0, nil }

// Due returns when the peer may next be asked.
func (p *Peer) Due() time.Time { return p.budget.PaidUntil }

func (p *Peer) rest(name wire.SealName, now time.Time, pause time.Duration) {
	if p.resting == nil {
		p.resting = map[wire.SealName]time.Time{}
	}
	maps.DeleteFunc(p.resting, func(_ wire.SealName, until time.Time) bool { return !now.Before(until) })
	p.resting[name] = timing.Later(p.resting[name], now.Add(pause))
}

// turn is when a seal may next be asked of a peer that is not its sealer.
type turn struct {
	at    time.Time
	pause time.Duration
}

// queue is those who share the turns for one seal: the peers that one roster was the last to list, of whom
// at most its t lie. Strangers are countless, and have one to themselves.
type queue struct {
	sealer mbrb.Member
	last   *roster.Roster // nil for strangers
}

func (s *Succession) queueOf(p *Peer, name wire.SealName) queue {
	seat, seated := s.newest.Seat(p.ID)
	if !seated {
		return queue{sealer: name.Sealer}
	}
	last := s.newest
	for !last.Has(seat) {
		last = last.Previous
	}
	return queue{name.Sealer, last}
}

// Ask returns the next request for a peer.
func (s *Succession) Ask(p *Peer, now time.Time) wire.Request {
	p.budget.Burst = requestBurst
	p.budget.Spend(now, requestCost)
	r := s.summary()
	if p.lostWord {
		r.Held = nil
	}
	seal, wait := s.chooseSeal(p, now)
	if r.Seen, r.Seal = p.seen, seal; !p.more {
		r.Wait = int((wait + time.Millisecond - 1) / time.Millisecond)
	}
	return r
}

// summary is shared between requests until the ballot changes.
func (s *Succession) summary() wire.Request {
	if s.summed == nil {
		s.summed = new(s.sum())
	}
	return *s.summed
}

func (s *Succession) sum() wire.Request {
	state := s.process.State()
	r := wire.Request{Epoch: s.newest.Epoch, Majority: state.Majority.Round}
	for place, approval := range state.Approvals {
		if commit := state.Commits[place]; approval.Round != 0 || commit.Round != 0 {
			r.Heard = append(r.Heard, wire.Heard{Member: mbrb.Member(place), Approval: approval.Round, Commit: commit.Round})
		}
	}
	for _, id := range sortedIDs(s.proposals) {
		if names(state, id) { // the others wait for Flush to drop them, and may be any number
			r.Held = append(r.Held, s.proposals[id].held())
		}
	}
	return r
}

// chooseSeal returns one to ask a peer for, or else how soon there may be one.
func (s *Succession) chooseSeal(p *Peer, now time.Time) (chosen *wire.SealName, wait time.Duration) {
	wait = MaxWait
	for _, name := range p.offers {
		if !s.wants(name) || now.Before(p.resting[name]) {
			continue
		}
		h, q := s.handover(name.Epoch), s.queueOf(p, name)
		t, offered := h.turns[q]
		if !offered {
			t = turn{now.Add(firstTurn), firstTurn}
			h.turns[q] = t
		}
		if h.sealed.PlaceOf(p.ID) == name.Sealer {
			return &name, 0
		} else if chosen == nil && !now.Before(t.at) {
			chosen = &name
		}
		wait = min(wait, t.at.Sub(now))
	}
	if chosen == nil {
		return nil, wait
	}
	// Its rest begins now, since a liar need not answer. However the liars space their turns, it leaves one
	// gap of a whole turn, in which a correct peer on a slow link gets to be asked.
	h, q := s.handover(chosen.Epoch), s.queueOf(p, *chosen)
	p.rest(*chosen, now, max(MaxWait, time.Duration(2*cmp.Or(q.last, s.newest).Params.T+1)*lastTurn))
	pause := min(2*h.turns[q].pause, lastTurn)
	h.turns[q] = turn{now.Add(pause), pause}
	return chosen, 0
}
