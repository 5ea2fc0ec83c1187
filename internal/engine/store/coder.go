package store

import (
	"encoding/binary"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/seal"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// coder writes or reads a record as a row of varints and byte strings. One
// function describes a record for both directions, so the two cannot drift.
// When writing, it only reads through the pointers it is given.
type coder struct {
	data    []byte
	reading bool
	short   bool
}

func (c *coder) uint(fields ...*uint64) {
	for _, field := range fields {
		if !c.reading {
			c.data = binary.AppendUvarint(c.data, *field)
			continue
		}
		v, n := binary.Uvarint(c.data)
		c.short = c.short || n <= 0
		*field, c.data = v, c.data[max(n, 0):]
	}
}

// ended reports whether a record of an older format has been read whole. A format only
// adds fields at the ends of records.
func (c *coder) ended() bool { return c.reading && len(c.data) == 0 }

// epoch codes a record's last field, which it lacks before format 3.
func (c *coder) epoch(field *uint64) {
	if !c.ended() {
		c.uint(field)
	}
}

// length codes a count of things that take at least a byte each.
func (c *coder) length(n int) int {
	v := uint64(n)
	c.uint(&v)
	if c.reading && v > uint64(len(c.data)) {
		c.short = true
		return 0
	}
	return int(v)
}

func (c *coder) bytes(field *[]byte) {
	n := c.length(len(*field))
	if c.reading {
		*field, c.data = c.data[:n:n], c.data[n:]
	} else {
		c.data = append(c.data, *field...)
	}
}

func list[T uint64 | mbrb.Signature | wire.Range | wire.Hole | keyRef | roster.ID | Sealer | mbrb.Slot | seal.Entry | seal.End](c *coder, field *[]T, each func(*T)) {
	if n := c.length(len(*field)); c.reading && n > 0 {
		*field = make([]T, n)
	}
	for i := range *field {
		each(&(*field)[i])
	}
}

func (c *coder) uints(field *[]uint64) { list(c, field, func(v *uint64) { c.uint(v) }) }

func small[T mbrb.Member | wire.Cause | BatchState](c *coder, field *T) {
	v := uint64(*field)
	if c.uint(&v); c.reading {
		*field = T(v)
	}
}

func (c *coder) member(field *mbrb.Member) { small(c, field) }

func (c *coder) bool(field *bool) {
	var v uint64
	if *field {
		v = 1
	}
	if c.uint(&v); c.reading {
		*field = v != 0
	}
}

func (c *coder) time(field *time.Time) {
	v := uint64(field.UnixNano())
	if c.uint(&v); c.reading {
		*field = time.Unix(0, int64(v))
	}
}

func (c *coder) fixed(field []byte) {
	v := field
	if c.bytes(&v); c.reading {
		c.short = c.short || copy(field, v) != len(field)
	}
}

// bundle leaves out the value, which has a record of its own.
func (c *coder) bundle(b *mbrb.Bundle) {
	c.member(&b.Sender)
	c.uint(&b.Seq)
	c.fixed(b.Digest[:])
	list(c, &b.Signatures, func(sig *mbrb.Signature) {
		c.member(&sig.Signer)
		c.bytes(&sig.Bytes)
	})
}
