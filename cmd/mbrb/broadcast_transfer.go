package main

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// ownTransfer follows one large message through a node's statuses. The node names the
// message's slot only when the wait is over, so its value is recognised by its size.
type ownTransfer struct {
	size  int    // of the message
	seq   uint64 // 0 until its value is recognised
	bytes int    // the most that was seen to have reached a quorum
	// waitsFor is empty while the message is on its way.
	waitsFor string
	// reached has the most bytes seen of each own value, up to and with the message's.
	reached map[uint64]int
}

// update reports whether the message has advanced, or a value that is ahead of it.
func (o *ownTransfer) update(s p2p.Status) (advanced bool) {
	outgoing := slices.DeleteFunc(slices.Clone(s.Transfers), func(t p2p.Transfer) bool { return !t.Outgoing })
	// While the queue may hold the message, a value of its size is an earlier one.
	queued := s.QueuedBytes >= uint64(o.size)
	if !queued {
		o.recognise(outgoing)
	}

	reached, behind := map[uint64]int{}, false
	for _, t := range outgoing {
		if o.seq != 0 && t.Seq > o.seq {
			continue
		}
		reached[t.Seq] = max(t.Bytes, o.reached[t.Seq])
		advanced = advanced || t.Bytes > o.reached[t.Seq]
		behind = behind || t.Seq != o.seq && t.Bytes < t.Size
	}
	o.reached, o.bytes = reached, max(o.bytes, min(reached[o.seq], o.size))

	switch {
	case !s.QuorumInReach:
		o.waitsFor = fmt.Sprintf("a quorum: %d reachable, %d needed", s.Reachable, s.Quorum)
	case o.seq == 0 && queued:
		o.waitsFor = "a slot"
	case o.bytes == 0 && behind:
		o.waitsFor = "earlier values"
	case o.seq == 0 || o.bytes == o.size: // an older node lists no transfers
		o.waitsFor = "delivery"
	default:
		o.waitsFor = ""
	}
	return advanced
}

// recognise takes the newest value that is the message with its length in front, and
// keeps to it for as long as it is listed.
func (o *ownTransfer) recognise(outgoing []p2p.Transfer) {
	if slices.ContainsFunc(outgoing, func(t p2p.Transfer) bool { return t.Seq == o.seq }) {
		return
	}
	valueSize := len(binary.AppendUvarint(nil, uint64(o.size))) + o.size
	for _, t := range outgoing {
		if t.Size == valueSize {
			o.seq = max(o.seq, t.Seq)
		}
	}
}
