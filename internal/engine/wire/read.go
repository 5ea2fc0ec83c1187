package wire

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
)

// Read returns the next frame of a stream, if it has at most limit bytes. The
// stream can be read further only after no error or ErrMalformed.
func Read(r *bufio.Reader, limit int) (Frame, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return Frame{}, err
	}
	if size > uint64(limit) {
		return Frame{}, fmt.Errorf("%w: %d bytes, past the limit of %d", ErrOversized, size, limit)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return Frame{}, err
	}
	return Decode(data)
}
