package rosters

import (
	"bufio"
	"context"
	"errors"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

// handle answers a peer on its newest stream alone.
func (s *Service) handle(stream network.Stream) {
	id := stream.Conn().RemotePeer()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		_ = stream.Reset()
		return
	}
	p := s.state(id)
	if p.stopAnswer != nil {
		p.stopAnswer()
	}
	ctx, cancel := context.WithCancel(s.ctx)
	p.stopAnswer = cancel
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	s.workers.Go(func() {
		defer cancel()
		log.Debugw("no longer answering", "peer", id, "cause", s.keepAnswering(ctx, stream, p))
		s.mu.Lock()
		defer s.mu.Unlock()
		if ctx.Err() == nil { // no newer stream has taken its place
			p.stopAnswer = nil
			s.release(id)
		}
	})
}

func (s *Service) keepAnswering(ctx context.Context, stream network.Stream, p *peerState) error {
	id := stream.Conn().RemotePeer()
	for reader := bufio.NewReaderSize(stream, 256); s.admits(id); {
		_ = stream.SetDeadline(time.Now().Add(transferTimeout))
		data, err := read(stream, reader, wire.MaxRequest, s.memoryOf(stream))
		if err != nil {
			return err
		}
		request, err := wire.DecodeRequest(data)
		if err != nil {
			return err
		}
		if request.Served {
			s.NoteServed(id, request.Epoch)
		}
		view, newer := s.View()
		if view.Waits(request) {
			wait.SleepUnless(ctx, min(time.Duration(request.Wait)*time.Millisecond, succession.MaxWait), newer)
			view, _ = s.View()
		}
		if err := s.reply(ctx, stream, p, view, request); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) reply(ctx context.Context, stream network.Stream, p *peerState, view *succession.View, request wire.Request) error {
	id, memory := stream.Conn().RemotePeer(), s.memoryOf(stream)
	budget := s.budgetOf(id, p)
	// What is paid first bounds how much a peer that never waits can run up.
	delay, taken := budget.Take(time.Now(), answerCost, budgetPatience)
	if !taken || !wait.Sleep(ctx, delay) || !s.admits(id) {
		return errors.New("the peer is over the budget, or has lost its place")
	}
	// Those who share a budget are answered one at a time, until the answer is paid for and has its memory.
	encoding := &s.encoding
	if budget == p.answers {
		encoding = &p.encoding
	}
	if encoding.Lock(); ctx.Err() != nil {
		encoding.Unlock()
		return ctx.Err()
	}
	data := s.answer(view, id, request).Encode()
	reserved := min(len(data), maxReserved)
	delay, _ = budget.Take(time.Now(), max(len(data)-answerCost, 0), math.MaxInt64)
	err := memory.ReserveMemory(reserved, network.ReservationPriorityAlways)
	if encoding.Unlock(); err != nil {
		return err
	}
	defer memory.ReleaseMemory(reserved)
	if delay > 0 {
		wait.Sleep(ctx, delay)
	}
	_ = stream.SetDeadline(deadlineFor(len(data)))
	return write(stream, data)
}

// budgetOf gives each peer that a change may wait for its own budget, so that no other can starve it.
func (s *Service) budgetOf(id peer.ID, p *peerState) *timing.Limiter {
	if of := s.Standing.Of(id); of < standing.Member && !s.Standing.InMesh(id) {
		return s.answers[of]
	}
	return p.answers
}

func (s *Service) answer(view *succession.View, id peer.ID, request wire.Request) wire.Answer {
	a := view.Answer(request, s.Store.View())
	if leftAt, left := view.Roster.LeftAt(string(id)); left && s.MembersOnly && s.Standing.Of(id) == standing.Former {
		// It gets the chain up to its removal and what it needs to seal its last roster. Of later rosters it sees only numbers.
		a.Changes = a.Changes[:min(uint64(len(a.Changes)), leftAt-min(request.Epoch, leftAt))]
		if a.Proposals, a.Words = nil, nil; a.Seal != nil && a.Seal.Epoch >= leftAt {
			a.Seal = nil
		}
	}
	if s.Alter != nil {
		return s.Alter(view, string(id), a)
	}
	return a
}
