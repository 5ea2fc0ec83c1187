package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// packet is a frame on its way. With no frame and no exchange it is a node's alarm.
type packet struct {
	from, to mbrb.Member
	frame    *wire.Frame
	bulk     bool
	exchange *exchange
	// link is the roster of the two members whose link it is on, or nil for what an observer is served.
	link *roster.Roster
	// These are nil if links have no bandwidth.
	pipe   *pipe
	queued *waitingFrame
}

// eventQueue has the instants at which packets arrive, earliest first.
type eventQueue []instant

// instant keeps its packets in the order that they were pushed.
type instant struct {
	at      time.Duration
	packets []packet
}

func (q *eventQueue) push(at time.Duration, p packet) {
	i, found := slices.BinarySearchFunc(*q, at, func(in instant, at time.Duration) int { return cmp.Compare(in.at, at) })
	if !found {
		*q = slices.Insert(*q, i, instant{at: at})
	}
	(*q)[i].packets = append((*q)[i].packets, p)
}

// pop returns the first instant's packets, unless that is after until.
func (q *eventQueue) pop(until time.Duration) (time.Duration, []packet) {
	if len(*q) == 0 || (*q)[0].at > until {
		return 0, nil
	}
	first := (*q)[0]
	(*q)[0], *q = instant{}, (*q)[1:]
	return first.at, first.packets
}
