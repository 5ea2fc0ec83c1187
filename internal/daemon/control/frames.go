package control

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Frames carry deliveries to this package's client, so that the cost of
// formatting them falls on the client and not on the node. A frame is its kind,
// a 32-bit length, and a payload.
const (
	framesFormat = "frames-v1"
	frameHeader  = 5

	headFrame    = 'h' // a head, in JSON: a gap, or where the next message stands
	messageFrame = 'm' // a message's bytes; the position and index then advance
	endFrame     = 'e' // empty, or an Error in JSON
)

// head is a delivery without its data.
type head struct {
	Pos    uint64
	Sender peer.ID `json:",omitempty"`
	Seq    uint64
	Index  int
	Name   string
	Time   time.Time
	Gap    *[3]uint64 // FirstSeq, LastSeq, FirstPos

	Cause     p2p.GapCause `json:",omitempty"`
	BatchSize int
	Late      bool `json:",omitempty"`
}

// frameEncoder sends a head only when a delivery is not the one that the reader
// expects next. Its fields always equal that expectation.
type frameEncoder struct {
	pos uint64
	id  identity.MessageID
}

func appendFrame(dst []byte, kind byte, payload []byte) []byte {
	return append(appendHeader(dst, kind, len(payload)), payload...)
}

func appendHeader(dst []byte, kind byte, size int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, kind), uint32(size))
}

func (e *frameEncoder) Append(dst []byte, d p2p.Delivery) []byte {
	return append(e.appendUpToData(dst, d), d.Data...)
}

func (e *frameEncoder) appendUpToData(dst []byte, d p2p.Delivery) []byte {
	if gap := d.Gap; gap != nil || d.Pos != e.pos || d.ID != e.id {
		h := head{Pos: d.Pos, Sender: senderOf(d), Seq: d.ID.Seq, Index: d.ID.Index, Name: d.Name, Time: d.Time, BatchSize: d.BatchSize, Late: d.Late}
		if gap != nil {
			h.Gap, h.Cause = &[3]uint64{gap.FirstSeq, gap.LastSeq, gap.FirstPos}, gap.Cause
		}
		if dst = appendFrame(dst, headFrame, jsonLine(h)); gap != nil {
			return dst
		}
	}
	e.pos, e.id = d.Pos+1, d.ID
	e.id.Index++
	return appendHeader(dst, messageFrame, len(d.Data))
}

func (e *frameEncoder) appendEnd(dst []byte, err error) []byte {
	if err == nil {
		return appendFrame(dst, endFrame, nil)
	}
	return appendFrame(dst, endFrame, jsonLine(classify(err)))
}

// readFrames calls yield for each delivery, until it returns false or the
// stream ends. Without an end frame, that is an error.
func readFrames(r *bufio.Reader, yield func(p2p.Delivery) bool) error {
	var next p2p.Delivery
	var header [frameHeader]byte
	for {
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return err
		}
		size := binary.BigEndian.Uint32(header[1:])
		if size > p2p.MaxMessage {
			return fmt.Errorf("the node sent a frame of %d bytes", size)
		}
		payload := make([]byte, size)
		if _, err := io.ReadFull(r, payload); err != nil {
			return err
		}
		switch header[0] {
		case messageFrame:
			if next.Data = payload; !yield(next) {
				return nil
			}
			next.Pos++
			next.ID.Index++
		case headFrame:
			var h head
			if err := json.Unmarshal(payload, &h); err != nil {
				return err
			}
			if next = h.delivery(); next.Gap != nil && !yield(next) {
				return nil
			}
		default:
			if size == 0 {
				return nil
			}
			return decodeError(payload)
		}
	}
}

func (h head) delivery() p2p.Delivery {
	d := p2p.Delivery{Pos: h.Pos, Name: h.Name, Time: h.Time, BatchSize: h.BatchSize, Late: h.Late}
	if h.Gap != nil {
		d.Gap = &p2p.Gap{Sender: h.Sender, FirstSeq: h.Gap[0], LastSeq: h.Gap[1], FirstPos: h.Gap[2], Cause: h.Cause}
	} else {
		d.ID = identity.MessageID{Sender: h.Sender, Seq: h.Seq, Index: h.Index}
	}
	return d
}
