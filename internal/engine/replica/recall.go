package replica

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// A store may be an old backup, or new beside an old key. Broadcasting from it
// would reuse seqs, so after every start a member first asks its peers for the
// newest statement that it signed. The adversary may drop every answer, so the
// wait is bounded: it shrinks with the first answer, and again with a quorum's.
const (
	recallSilent = 10 * time.Second
	recallFirst  = time.Second
	recallQuorum = 100 * time.Millisecond
	recallRepeat = 500 * time.Millisecond
)

type recall struct {
	until, askAt time.Time
	answered     []bool
	answers      int
}

func (r *Replica) startRecall() {
	if r.config.Mode == modes.Full && r.config.Self != mbrb.Observer && r.config.Params.N > 1 {
		r.recall = recall{until: r.now.Add(recallSilent), answered: make([]bool, len(r.peers))}
	}
}

func (r *Replica) recalling() bool { return r.now.Before(r.recall.until) }

func (r *Replica) askRecall() {
	if !r.recalling() || r.now.Before(r.recall.askAt) {
		return
	}
	r.recall.askAt = r.now.Add(recallRepeat)
	for p := range r.others {
		if !r.recall.answered[p.id] && r.config.Links.State(p.id).Up {
			r.send(p, wire.Frame{Recall: true})
		}
	}
}

// answerRecall sends one bare bundle. It raises the asker's seq, and repair
// brings it the values.
func (r *Replica) answerRecall(p *peer) {
	s := &r.senders.all[p.id]
	answer := wire.Frame{Recalled: true}
	if c, found := r.store.Certificate(s.slot(s.Highest())); found {
		answer.Bundle = &c.Bundle
	}
	for seq := s.Top; seq >= s.windowStart() && seq > s.Highest(); seq-- {
		if pending, found := r.process.Pending(s.slot(seq)); found {
			answer.Bundle = &pending.Bundle
			break
		}
	}
	r.send(p, answer)
}

func (r *Replica) noteRecalled(p *peer) {
	c := &r.recall
	if !r.recalling() || c.answered[p.id] {
		return
	}
	c.answered[p.id] = true
	c.answers++
	wait := recallFirst
	if c.answers+1 == r.config.Params.N {
		wait = 0
	} else if c.answers+1 >= r.config.Params.Quorum() {
		wait = recallQuorum
	}
	c.until = earlier(c.until, r.now.Add(wait))
}

// noteAdopted records an own signature that this store did not know. Once this
// run has broadcast, the likely cause is a second machine with the same key.
func (r *Replica) noteAdopted(seq uint64) {
	if r.adopted == 0 {
		r.out.Adopted = seq
	}
	r.adopted = seq
	r.twin = r.twin || !r.outbox.proposedAt.IsZero()
}
