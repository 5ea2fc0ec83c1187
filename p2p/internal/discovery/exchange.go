package discovery

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
)

// Gossip carries only what is new, and only once its mesh has formed. The
// exchange gives a newcomer every record in one round trip.
const exchangeProtocol = "/records/1.0.0"

// exchange gives a peer this node's record and the numbers of those it holds,
// and takes the newer ones.
func (s *Service) exchange(id peer.ID) error {
	ctx, cancel := context.WithTimeout(s.ctx, timing.Slowed(exchangeTimeout, s.swarm().Params().N))
	defer cancel()
	stream, err := cancelingHost{s.host}.NewStream(ctx, id, protocol.ID(s.host.name(exchangeProtocol)))
	if err != nil {
		return err
	}

	var seqs []byte
	for _, seated := range s.config.Standing.Load().Seats {
		seqs = binary.BigEndian.AppendUint64(seqs, s.book.record(seated).Seq)
	}
	if err := writeBlocks(stream, s.book.record(s.host.ID()).envelope, seqs); err != nil {
		return err
	}
	reader := msgio.NewVarintReaderSize(stream, maxRecord)
	for range maxEntries {
		envelope, err := reader.ReadMsg()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if _, err := s.learn(slices.Clone(envelope)); err != nil && !errors.Is(err, errNoMember) {
			return err
		}
	}
	return nil
}

func (s *Service) serveRecords(stream network.Stream) {
	if !s.isMember(stream.Conn().RemotePeer()) && !s.exchanges.Allow(time.Now(), 1) {
		_ = stream.Reset()
		return
	}
	_ = stream.SetDeadline(time.Now().Add(timing.Slowed(exchangeTimeout, s.swarm().Params().N)))
	if err := s.answerExchange(stream); err != nil {
		log.Debugw("cannot exchange peer records", "peer", stream.Conn().RemotePeer(), "cause", err)
		_ = stream.Reset()
		return
	}
	_ = stream.Close()
}

func (s *Service) answerExchange(stream network.Stream) error {
	reader := msgio.NewVarintReaderSize(stream, maxRecord)
	envelope, err := reader.ReadMsg()
	if err != nil {
		return err
	}
	seqs, err := reader.ReadMsg()
	if err != nil || len(seqs) == 0 || len(seqs)%8 != 0 {
		return errors.Join(errors.New("the request lacks a number for each member"), err)
	}
	// Storing before answering means that of two newcomers, one at least learns
	// of the other.
	if s.isMember(stream.Conn().RemotePeer()) && len(envelope) > 0 {
		envelope = slices.Clone(envelope)
		if isNew, _ := s.learn(envelope); isNew {
			s.publish(envelope)
		}
	}
	return writeBlocks(stream, s.newerRecords(seqs)...)
}

// newerRecords returns those of the mesh that an asker lacks. Its numbers go by seat, and it may know
// more seats or fewer. Proposed keys come last, since an asker may take none but its members'.
func (s *Service) newerRecords(seqs []byte) (newer [][]byte) {
	table := s.config.Standing.Load()
	for seat, id := range slices.Concat(table.Seats, slices.DeleteFunc(slices.Collect(maps.Keys(table.Mesh)), func(id peer.ID) bool { return slices.Contains(table.Seats, id) })) {
		var held uint64
		if seat < min(len(table.Seats), len(seqs)/8) {
			held = binary.BigEndian.Uint64(seqs[8*seat:])
		}
		if r := s.book.record(id); r.Seq > held && table.Mesh[id] {
			newer = append(newer, r.envelope)
		}
	}
	return newer
}

func writeBlocks(w io.Writer, blocks ...[]byte) error {
	buffered := bufio.NewWriter(w)
	writer := msgio.NewVarintWriter(buffered)
	for _, block := range blocks {
		if err := writer.WriteMsg(block); err != nil {
			return err
		}
	}
	return buffered.Flush()
}
