package assembly

import (
	"cmp"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/shards"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// earlyShard has overtaken the sender's description of its stripe.
type earlyShard struct {
	mbrb.Statement
	*wire.Piece
	at time.Time
}

// weight also bounds the number of shards, all of which each new stripe is matched with.
func (e earlyShard) weight(limits engine.Limits) int { return max(len(e.Data), limits.PieceBytes) }

func (s *Set) receiveShard(from engine.Handle, statement mbrb.Statement, piece *wire.Piece) {
	p := s.byPeer[s.peers.Handle(statement.Sender)].find(statement.Slot, true)
	if p == nil || piece.Offset >= p.announced {
		s.keepEarly(&s.byPeer[from], earlyShard{statement, piece, s.round.Now})
		return
	}
	i, found := slices.BinarySearchFunc(p.spans, piece.Offset, func(other *span, offset int) int { return cmp.Compare(other.offset, offset) })
	if found && p.Statement == statement {
		s.addShard(p, p.spans[i], piece.Shard, piece.Data)
		s.advance(p)
	}
}

// keepEarly makes room at the cost of the sender that takes the most, since a correct relay
// forwards whatever a liar gives it.
func (s *Set) keepEarly(relay *fromPeer, shard earlyShard) {
	limits := s.round.Limits
	relay.early, relay.earlyBytes = append(relay.early, shard), relay.earlyBytes+shard.weight(limits)
	for relay.earlyBytes > limits.EarlyBytes {
		weights := make([]int, s.round.Senders())
		for _, e := range relay.early {
			weights[e.Sender] += e.weight(limits)
		}
		most := slices.Max(weights)
		oldest := slices.IndexFunc(relay.early, func(e earlyShard) bool { return weights[e.Sender] == most })
		relay.earlyBytes -= relay.early[oldest].weight(limits)
		relay.early = slices.Delete(relay.early, oldest, oldest+1)
	}
}

// takeEarly removes the early shards for which taken returns true.
func (s *Set) takeEarly(taken func(earlyShard) bool) {
	for h := range s.byPeer {
		relay := &s.byPeer[h]
		relay.early = slices.DeleteFunc(relay.early, func(shard earlyShard) bool {
			gone := taken(shard)
			if gone {
				relay.earlyBytes -= shard.weight(s.round.Limits)
			}
			return gone
		})
	}
}

func (s *Set) addEarlyShards(p *partial, to *span) {
	s.takeEarly(func(shard earlyShard) bool {
		belongs := shard.Offset == to.offset && shard.Statement == p.Statement
		if belongs {
			s.addShard(p, to, shard.Shard, shard.Data)
		}
		return belongs
	})
}

// addShard drops a shard that does not match. That convicts nobody, since the sender may
// have given its relay another than it described.
func (s *Set) addShard(p *partial, to *span, number int, data []byte) {
	switch {
	case number == 0 || to.missing == 0:
	case !shards.Matches(to.stripe, number, data):
		s.round.Counters.BadShards++
	case to.shards[number-1] == nil:
		to.shards[number-1], p.advancedAt = data, s.round.Now
		if to.missing--; to.missing == 0 {
			to.parts, to.shards = s.coder.Decode(to.stripe, to.shards), nil
		}
	}
}
