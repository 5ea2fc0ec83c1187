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
	// Deliver: Member showed its readers Digest as Sender's Seq. Index, Count, Pos, Via, Late.
	Deliver Kind = "deliver"
	// Gap: Member told its readers that it skips Sender's Seq to Through. Pos, Cause.
	Gap Kind = "gap"
	// Prune: Member's retention dropped what it had logged of Sender up to Seq.
	Prune Kind = "prune"
	// Send: Member attempted a copy of Line for Sender's Seq to each of Peers,
	// Bytes in all. Line 0 is any other traffic, and needs no slot.
	Send Kind = "send"
	// Receive: Member got a copy of Line for Sender's Seq from each of Peers.
	Receive Kind = "receive"
	// Drop: a fault took Member's copy of Line for Sender's Seq to each of Peers, unless
	// the Note is GivenUp. What is lost follows from what arrived; this only says why.
	Drop Kind = "drop"
	// Submit: Member's user handed it the message Digest. Bytes.
	Submit Kind = "submit"
)

// GivenUp is the Note of a Drop that the sending node made itself, at a full queue or a
// broken link.
const GivenUp = "given up"

// What members do that only a Detailed run records.
const (
	// Store: Member told its user that the message Digest is safe on disk.
	Store Kind = "store"
	// Hold: Member has a certificate for Sender's Seq, and holds it back for order.
	Hold Kind = "hold"
	// Outbox: Member's outbox now shows Unsent, and nothing else.
	Outbox Kind = "outbox"
	// Release and Withdraw: Member's user had the message Digest sent again, or
	// took it out of the outbox.
	Release  Kind = "release"
	Withdraw Kind = "withdraw"
)

// What happens to members.
const (
	// Crash: Member was killed on purpose.
	Crash Kind = "crash"
	// Restart: Member started again, with only what it had synced.
	Restart Kind = "restart"
	// Fail: Member stopped by itself, for the reason in Note.
	Fail Kind = "fail"
	// Backup: Member's store was copied. Restore: it was replaced by the last such
	// copy. Wipe: it was lost, and so was the copy.
	Backup  Kind = "backup"
	Restore Kind = "restore"
	Wipe    Kind = "wipe"
	// Rewind: Member started with a log that ends at Pos, short of what it had shown.
	Rewind Kind = "rewind"
	// Enter: Member has learnt that Roster is decided.
	Enter Kind = "enter"
	// Away and Back bracket a fault, named in Note, on Member.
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
	// Count, if set, is the number of the run's events before it.
	End Kind = "end"
	// Abort: the run was given up, for the reason in Note.
	Abort Kind = "abort"
)

// Via says how a delivery came.
type Via string

// A delivery is live unless it was fetched after the fact.
const (
	Live     Via = "live"
	Repaired Via = "repaired"
)

// GapCause is the reason that a member gives for a gap.
type GapCause string

// The causes. A gap that names none is Pruned.
const (
	Pruned  GapCause = "pruned"  // other members no longer keep the slots
	Split   GapCause = "split"   // the sender signed two values
	Skipped GapCause = "skipped" // the sender left the slots unfinished
	Missed  GapCause = "missed"  // the member has too many other holes to track
)

// Unsent is a message in an outbox.
type Unsent struct {
	Digest Digest      `json:"digest"`
	State  UnsentState `json:"state"`
}

// UnsentState is the reason that an outbox gives for a message.
type UnsentState string

// The reasons.
const (
	ForSlot   UnsentState = "queued"  // it waits for a slot
	ForQuorum UnsentState = "pending" // its slot waits for a quorum
	ForUser   UnsentState = "held"    // it waits for its user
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
	Cause   GapCause      `json:"cause,omitempty"`
	Late    bool          `json:"late,omitempty"` // after a gap that covers it
	Unsent  []Unsent      `json:"unsent,omitempty"`
	Line    mbrb.Line     `json:"line,omitempty"`
	Peers   []mbrb.Member `json:"peers,omitempty"`
	Bytes   int           `json:"bytes,omitempty"`
	Note    string        `json:"note,omitempty"`
	Roster  *Roster       `json:"roster,omitempty"`
	Run     *Run          `json:"run,omitempty"`
}

// A run's mode selects the promises that it is held to. Paper mode promises
// c − d deliverers for each message whose observed d is within the swarm's, and
// that every BUNDLE goes to everyone. Full mode promises everything to every
// correct member after Heal, and without Heal c − d deliverers. More modes
// describe a run, and never a node:
const (
	// Mixed has members of both modes, and promises c − d deliverers.
	Mixed modes.Mode = "mixed"
	// Gossipsub promises nothing. What it lacks of full mode's promises is listed.
	Gossipsub modes.Mode = "gossipsub"
	// Bracha promises safety, and everything to everyone where no copy is lost.
	Bracha modes.Mode = "bracha"
	// SmallQuorum is paper mode with a quorum of n − t − d, and promises nothing.
	SmallQuorum modes.Mode = "small-quorum"
)

// SendsOnce reports whether a mode sends each copy to everyone, once. Only there does the
// count of lost copies measure the faults.
func SendsOnce(mode modes.Mode) bool {
	return mode == modes.Paper || mode == Bracha || mode == SmallQuorum
}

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
	Pruning     bool          `json:"pruning,omitempty"` // retention is so short that slots are dropped
	Names       []string      `json:"names,omitempty"`   // by member, for findings

	// Detailed says that the events of the kinds from Store to Withdraw are
	// recorded, and that no two messages of a sender are alike.
	Detailed bool `json:"detailed,omitempty"`
	// With Changes the members may change. The last Spares of the N then begin as observers, and T and
	// D are the first roster's.
	Changes bool `json:"changes,omitempty"`
	Spares  int  `json:"spares,omitempty"`
	// Observers record their logs under the numbers from N on.
	Observers int `json:"observers,omitempty"`
	// Paper lists the members of a Mixed run that are in paper mode, and Unordered
	// those that keep sender order only some of the time.
	Paper     []mbrb.Member `json:"paper,omitempty"`
	Unordered []mbrb.Member `json:"unordered,omitempty"`

	// Experiment, if set, says that every fault is recorded, as a Drop or an absence.
	Experiment *Experiment `json:"experiment,omitempty"`
}

// Experiment is what a run's summary needs beside its events.
type Experiment struct {
	Modes     []modes.Mode  `json:"modes"`               // of all the recording's runs
	Delay     time.Duration `json:"delay_ns,omitempty"`  // the mean of the links
	Adversary int           `json:"adversary,omitempty"` // the copies that it takes of each broadcast
	Trace     string        `json:"trace_sha256,omitempty"`
	Softened  bool          `json:"softened,omitempty"` // the schedule is milder than its churn model
	// Caveats say what shaped the run toward its result, and is in no event.
	Caveats []string `json:"caveats,omitempty"`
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
