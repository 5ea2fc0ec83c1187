package checker

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Kind says what happened. Each one's comment names the fields it uses beside
// Time.
type Kind string

// What members do.
const (
	// Broadcast: Member stored Digest as its Seq. Index, Count, Bytes.
	Broadcast Kind = "broadcast"
	// Sign: Member's signature on Digest for Sender's Seq left the node.
	Sign Kind = "sign"
	// Deliver: Member showed its readers Digest as Sender's Seq. Index, Count, Pos, Via.
	Deliver Kind = "deliver"
	// Gap: Member told its readers that it skips Sender's Seq to Through.
	Gap Kind = "gap"
	// Send: Member attempted a copy of Line for Sender's Seq to each of Peers,
	// Bytes in all. Line 0 is any other traffic, and needs no slot.
	Send Kind = "send"
	// Receive: Member got a copy of Line for Sender's Seq from each of Peers.
	Receive Kind = "receive"
	// Drop: a fault took Member's copy of Line for Sender's Seq to each of
	// Peers. The checker goes by what arrived, and ignores this.
	Drop Kind = "drop"
)

// What happens to members.
const (
	// Crash: Member was killed on purpose.
	Crash Kind = "crash"
	// Restart: Member started again, with only what it had synced.
	Restart Kind = "restart"
	// Fail: Member stopped by itself, for the reason in Note.
	Fail Kind = "fail"
	// Away and Back bracket a fault, named in Note, on Member. Only reports use them.
	Away Kind = "away"
	Back Kind = "back"
)

// The phases of a run.
const (
	// Start opens a run. Run.
	Start Kind = "start"
	// Heal: every fault has stopped for good.
	Heal Kind = "heal"
	// End: the run was given time to settle. Without it only safety is judged.
	End Kind = "end"
)

// Via says how a delivery came.
type Via string

// A delivery is live unless it was fetched after the fact.
const (
	Live     Via = "live"
	Repaired Via = "repaired"
)

// Event is one line of a recording.
type Event struct {
	Kind    Kind          `json:"kind"`
	Time    time.Duration `json:"ns,omitempty"` // since the start of the run
	Member  mbrb.Member   `json:"member,omitempty"`
	Sender  mbrb.Member   `json:"sender,omitempty"`
	Seq     uint64        `json:"seq,omitempty"`
	Index   int           `json:"index,omitempty"`
	Count   int           `json:"count,omitempty"` // messages covered; 0 stands for 1
	Digest  Digest        `json:"digest,omitempty"`
	Pos     uint64        `json:"pos,omitempty"` // of the last message covered
	Via     Via           `json:"via,omitempty"`
	Through uint64        `json:"through,omitempty"`
	Line    mbrb.Line     `json:"line,omitempty"`
	Peers   []mbrb.Member `json:"peers,omitempty"`
	Bytes   int           `json:"bytes,omitempty"`
	Note    string        `json:"note,omitempty"`
	Run     *Run          `json:"run,omitempty"`
}

// A run's mode selects the promises that it is held to. Paper mode promises
// c − d deliverers for each message whose observed d is within the swarm's, and
// that every BUNDLE goes to everyone. Full mode promises everything to every
// correct member after Heal, and without Heal c − d deliverers. Two more modes
// describe a run, and never a node:
const (
	// Mixed has members of both modes, and promises c − d deliverers.
	Mixed modes.Mode = "mixed"
	// Gossipsub promises nothing. What it lacks of full mode's promises is listed.
	Gossipsub modes.Mode = "gossipsub"
)

// Version is that of the recording format.
const Version = 1

// Run is what the checker must know of a run. N, T and D are what the swarm
// claims to bear, and may break n > 3t + 2d.
type Run struct {
	Version     int           `json:"version"` // set by Writer
	Mode        modes.Mode    `json:"mode"`
	N           int           `json:"n"`
	T           int           `json:"t"`
	D           int           `json:"d"`
	Byzantine   []mbrb.Member `json:"byzantine,omitempty"`
	SenderOrder bool          `json:"sender_order,omitempty"`
	Pruning     bool          `json:"pruning,omitempty"` // retention is so short that a Gap may stand for a delivery
	Names       []string      `json:"names,omitempty"`   // by member, for findings
}

// Digest is the first 64 bits of a SHA-256: enough to tell values apart where
// nobody is searching for collisions.
type Digest uint64

// DigestOf hashes a value or a message.
func DigestOf(data []byte) Digest { return Shorten(sha256.Sum256(data)) }

// Shorten turns the digest of a statement into that of an event.
func Shorten(digest mbrb.Digest) Digest { return Digest(binary.BigEndian.Uint64(digest[:])) }

func (d Digest) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// MarshalText writes hex, since a JSON number cannot hold 64 bits.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (d *Digest) UnmarshalText(text []byte) error {
	value, err := strconv.ParseUint(string(text), 16, 64)
	if err != nil {
		return fmt.Errorf("digest %q is not 16 hex digits", text)
	}
	*d = Digest(value)
	return nil
}
