package identity

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// MessageID names a message, the same on every node of a swarm.
type MessageID struct {
	Sender peer.ID
	Seq    uint64 // the sender's slot, from 1
	Index  int    // the message's place in that slot's batch, from 0
}

// String returns "sender/seq/index".
func (id MessageID) String() string { return fmt.Sprintf("%s/%d/%d", id.Sender, id.Seq, id.Index) }

// ParseMessageID reads what [MessageID.String] returns.
func ParseMessageID(text string) (MessageID, error) {
	if parts := strings.SplitN(text, "/", 3); len(parts) == 3 {
		sender, senderErr := parsePeerID(parts[0])
		seq, seqErr := strconv.ParseUint(parts[1], 10, 64)
		index, indexErr := strconv.ParseUint(parts[2], 10, 31)
		if senderErr == nil && seqErr == nil && indexErr == nil && seq >= 1 && seq <= mbrb.MaxSeq {
			return MessageID{sender, seq, int(index)}, nil
		}
	}
	return MessageID{}, fmt.Errorf("%s is not a message ID; one is sender/seq/index, as `mbrb broadcast` and `mbrb listen --json` print it", textfile.Quote(text))
}

// MarshalText returns what String does.
func (id MessageID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what String returns.
func (id *MessageID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseMessageID(string(text))
	return err
}
