package observers

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
)

// valuePart is asked for at a time, which crosses a link of 100 kbit/s within transferTimeout.
const valuePart = 1 << 20

// impatientStream fails a read for which the peer sends nothing.
type impatientStream struct{ network.Stream }

func (s impatientStream) Read(data []byte) (int, error) {
	_ = s.SetReadDeadline(time.Now().Add(requestTimeout / 2))
	return s.Stream.Read(data)
}

// FetchValue asks the connected members, in any order, for the value of a certificate. It
// returns nil if none supplies it.
func FetchValue(ctx context.Context, h host.Host, swarm *identity.Swarm, c store.Certificate) []byte {
	members := swarm.Members()
	for _, i := range rand.Perm(len(members)) {
		var value []byte
		var err error
		for err == nil && uint64(len(value)) < c.Size {
			value, err = fetchPart(ctx, h, members[i].ID, protocol.ID(discovery.Name(swarm.ID(), fetchProtocol)), c, value)
		}
		if err == nil && sha256.Sum256(value) == c.Digest {
			return value
		}
	}
	return nil
}

// fetchPart extends a value by a whole part or to its end, so a peer cannot drag it out.
func fetchPart(ctx context.Context, h host.Host, id peer.ID, name protocol.ID, c store.Certificate, value []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	stream, err := h.NewStream(ctx, id, name)
	if err != nil {
		return nil, err
	}
	request := wire.Fetch{Sender: c.Sender, Range: wire.Range{First: c.Seq, Last: c.Seq}, Offset: len(value), Limit: valuePart}
	if err := writeFrame(stream, wire.Frame{Fetch: &request}); err != nil {
		return nil, err
	}
	reader := bufio.NewReader(impatientStream{stream})
	for range maxAnswer {
		f, err := wire.Read(reader, wire.MaxFrame)
		switch {
		case err != nil:
			return nil, err
		case f.Bundle == nil && len(value) >= min(request.Offset+valuePart, int(c.Size)):
			return value, nil
		case f.Bundle != nil && uint64(len(f.Bundle.Value)) == c.Size: // from a peer that cuts no pieces
			return f.Bundle.Value, nil
		case f.Piece == nil || uint64(len(value)+len(f.Piece.Data)) > c.Size:
			return nil, errors.New("the peer lacks the value")
		}
		value = append(value, f.Piece.Data...)
	}
	return nil, errors.New("the answer does not end")
}
