package p2p

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/seqset"
)

const (
	cursorVersion = 1

	// maxCursorGaps is how many gaps of each sender a cursor still wants filled.
	maxCursorGaps = 1024
)

// Cursor says which messages a reader has had, by sender, seq and index. So it
// belongs to the swarm and not to one node's log: it works on any node, in either
// order, and after a restore.
//
// Read with [Node.Resume], call Advance for each delivery, and store the cursor in
// the transaction that stores the delivery's effects. Its JSON form is that of the
// file of `mbrb listen --cursor`. A Cursor is not safe for concurrent use.
type Cursor struct {
	swarm   identity.SwarmID
	senders map[peer.ID]*progress
}

// progress is what a reader has had of one sender. Gaps is a part of Read, and
// Partly names no seq that was read whole.
type progress struct {
	Read   seqset.Set     `json:"read,omitempty"`   // whole, or as a gap
	Gaps   seqset.Set     `json:"gaps,omitempty"`   // as a gap
	Partly map[uint64]int `json:"partly,omitempty"` // how many of a seq's messages
}

// NewCursor returns a cursor that has read nothing of a swarm.
func NewCursor(swarm identity.SwarmID) *Cursor {
	return &Cursor{swarm, map[peer.ID]*progress{}}
}

// Swarm returns the ID of the cursor's swarm.
func (c *Cursor) Swarm() identity.SwarmID { return c.swarm }

// Advance notes that a delivery has been read. A batch's messages must come in order.
func (c *Cursor) Advance(d Delivery) {
	switch {
	case d.Gap == nil && d.ID.Seq != 0:
		c.of(d.ID.Sender).readMessage(d.ID, d.BatchSize)
	case d.Gap != nil && d.Gap.Sender != "":
		c.of(d.Gap.Sender).readGap(seqset.Run{d.Gap.FirstSeq, d.Gap.LastSeq})
	}
}

// Skip notes that none of a sender's messages are wanted, now or later.
func (c *Cursor) Skip(sender peer.ID) { *c.of(sender) = progress{Read: seqset.Set{seqset.All}} }

// Clone returns a copy that advances by itself.
func (c *Cursor) Clone() *Cursor {
	clone := NewCursor(c.swarm)
	for sender, p := range c.senders {
		clone.senders[sender] = &progress{slices.Clone(p.Read), slices.Clone(p.Gaps), maps.Clone(p.Partly)}
	}
	return clone
}

func (c *Cursor) of(sender peer.ID) *progress {
	if c.senders == nil {
		c.senders = map[peer.ID]*progress{}
	}
	if c.senders[sender] == nil {
		c.senders[sender] = new(progress)
	}
	return c.senders[sender]
}

func (p *progress) wants(seq uint64) bool { return !p.Read.Has(seq) || p.Gaps.Has(seq) }

func (p *progress) readMessage(id identity.MessageID, batchSize int) {
	if id.Index+1 >= batchSize {
		p.Read.Add(seqset.Run{id.Seq, id.Seq})
		p.Gaps.Remove(id.Seq)
		delete(p.Partly, id.Seq)
	} else if p.wants(id.Seq) {
		if p.Partly == nil {
			p.Partly = map[uint64]int{}
		}
		p.Partly[id.Seq] = max(p.Partly[id.Seq], id.Index+1)
	}
}

func (p *progress) readGap(seqs seqset.Run) {
	for run := range p.Read.Lacking(seqs) {
		p.Gaps.Add(run)
	}
	p.Read.Add(seqs)
	p.Gaps = p.Gaps[max(len(p.Gaps)-maxCursorGaps, 0):]
}

// cursorFile's checksum is the CRC-32 of its compact JSON without the checksum.
type cursorFile struct {
	Version  int                  `json:"version"`
	Swarm    string               `json:"swarm"`
	Senders  map[string]*progress `json:"senders"`
	Checksum string               `json:"checksum,omitempty"`
}

func (f cursorFile) checksum() string {
	f.Checksum = ""
	data, _ := json.Marshal(f) // strings and numbers cannot fail
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(data))
}

// MarshalJSON returns the cursor as one line.
func (c Cursor) MarshalJSON() ([]byte, error) {
	f := cursorFile{Version: cursorVersion, Swarm: c.swarm.String(), Senders: map[string]*progress{}}
	for sender, p := range c.senders {
		f.Senders[sender.String()] = p
	}
	f.Checksum = f.checksum()
	return json.Marshal(f)
}

// UnmarshalJSON reads what MarshalJSON wrote. It fails with [ErrBadCursor], and then
// leaves the cursor as it was.
func (c *Cursor) UnmarshalJSON(data []byte) error {
	var f cursorFile
	err := json.Unmarshal(data, &f)
	switch {
	case f.Version > cursorVersion:
		return fmt.Errorf("%w: it has version %d, and this mbrb reads up to %d", ErrBadCursor, f.Version, cursorVersion)
	case err != nil || f.Version != cursorVersion || f.Senders == nil:
		return fmt.Errorf("%w: it is cut short, or is not a cursor", ErrBadCursor)
	case f.Checksum != f.checksum():
		return fmt.Errorf("%w: it is damaged, and fails its checksum", ErrBadCursor)
	}
	read := NewCursor(identity.SwarmID{})
	if read.swarm.UnmarshalText([]byte(f.Swarm)) != nil {
		return fmt.Errorf("%w: it names no swarm", ErrBadCursor)
	}
	for name, p := range f.Senders {
		sender, err := peer.Decode(name)
		if err != nil || p == nil || !p.Read.Valid() || !p.Gaps.Valid() {
			return fmt.Errorf("%w: its entry for %.60q makes no sense", ErrBadCursor, name)
		}
		read.senders[sender] = p
	}
	*c = *read
	return nil
}
