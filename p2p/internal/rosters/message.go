package rosters

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

func write(w io.Writer, message []byte) error {
	_, err := w.Write(append(binary.AppendUvarint(nil, uint64(len(message))), message...))
	return err
}

func deadlineFor(size int) time.Time {
	return time.Now().Add(transferTimeout * time.Duration(1+size/wire.AnswerBytes))
}

// memoryOf holds a peer to the host's limits. One in the mesh is exempt, since a host that its owner
// supplied may allow less than a seal needs.
func (s *Service) memoryOf(stream network.Stream) network.ResourceScope {
	if s.Standing.InMesh(stream.Conn().RemotePeer()) {
		return &network.NullScope{}
	}
	return stream.Scope()
}

// read takes memory only as the bytes arrive, and gives a message its time once its size is known.
// The reader is the stream's. Until the message has all come, those bytes count against a budget.
func read(stream network.Stream, r *bufio.Reader, limit int, budget network.ResourceScope) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	if size > uint64(limit) {
		return nil, fmt.Errorf("%w: %d bytes, past the limit of %d", wire.ErrOversized, size, limit)
	}
	counted := &reservingReader{Reader: io.LimitReader(r, int64(size)), budget: budget}
	defer func() { budget.ReleaseMemory(counted.reserved) }()
	_ = stream.SetDeadline(deadlineFor(int(size)))
	data, err := io.ReadAll(counted)
	if err == nil && len(data) < int(size) {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}

type reservingReader struct {
	io.Reader
	budget   network.ResourceScope
	reserved int
}

func (r *reservingReader) Read(data []byte) (int, error) {
	count, err := r.Reader.Read(data)
	if err := r.budget.ReserveMemory(count, network.ReservationPriorityAlways); err != nil {
		return 0, err
	}
	r.reserved += count
	return count, err
}
