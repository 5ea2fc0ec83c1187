package rosters

import (
	"bufio"
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

func (s *Service) speaks(id peer.ID, name protocol.ID) bool {
	spoken, _ := s.Host.Peerstore().FirstSupportedProtocol(id, name)
	return spoken != "" && s.Host.Network().Connectedness(id) == network.Connected
}

// predates reports whether a peer runs this swarm without this protocol. A node serves observers
// only after it has started this one.
func (s *Service) predates(id peer.ID) bool {
	return s.speaks(id, protocol.ID(discovery.Name(s.Standing.Load().Swarm.ID(), observers.SummaryProtocol))) && !s.speaks(id, s.protocol)
}

func (s *Service) wantsToAsk(id peer.ID) bool {
	return s.ctx.Err() == nil && s.admits(id) && s.speaks(id, s.protocol)
}

// consider begins to ask a peer, unless that is under way.
func (s *Service) consider(id peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.release(id)
	p := s.state(id)
	if p.leftBehind = p.leftBehind || s.predates(id); !p.asking && s.wantsToAsk(id) {
		p.asking = true
		s.workers.Go(func() { s.keepAsking(id, p) })
	}
}

func (s *Service) keepAsking(id peer.ID, p *peerState) {
	for pause := firstReopen; s.stillAsking(id, p); pause = min(2*pause, lastReopen) {
		answered, err := s.ask(id, p)
		if log.Debugw("a stream has ended", "peer", id, "cause", err); answered {
			pause = firstReopen
		}
		if s.wantsToAsk(id) {
			wait.Sleep(s.ctx, pause)
		}
	}
}

// stillAsking decides under the lock, so that consider cannot miss the end.
func (s *Service) stillAsking(id peer.ID, p *peerState) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.release(id)
	p.asking = s.wantsToAsk(id)
	return p.asking
}

// ask runs one stream to its end.
func (s *Service) ask(id peer.ID, p *peerState) (answered bool, _ error) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	stream, err := s.Host.NewStream(network.WithNoDial(ctx, "discovery dials"), id, s.protocol)
	if err != nil {
		return false, err
	}
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	p.Reconnected()
	// A removed member can certify slots until it hears of that, so its own epoch counts.
	var peerEpoch uint64
	var enteredAt time.Time
	for reader := bufio.NewReaderSize(stream, 256); s.awaitTurn(id, p); answered = true {
		var request wire.Request
		var sealedSeats mbrb.Member
		var leftAt uint64
		var awaitsWord bool
		running := s.Call(func(own *succession.Succession) {
			if request = own.Ask(&p.Peer, time.Now()); request.Seal != nil {
				sealedSeats = own.Newest().Seats()
			}
			// Only a member may let a former one go, which cannot always tell who is one.
			if r := own.Newest(); r.PlaceOf(string(s.Host.ID())) >= 0 {
				leftAt, awaitsWord = r.LeftAt(string(id))
			}
		})
		if !running {
			break
		}
		if awaitsWord {
			if request.Served = peerEpoch >= leftAt && s.Served(id, enteredAt); !request.Served {
				request.Wait = min(request.Wait, int(servedInterval.Milliseconds()))
			}
		}
		_ = stream.SetDeadline(time.Now().Add(succession.MaxWait + transferTimeout))
		if err := write(stream, request.Encode()); err != nil {
			return answered, err
		}
		data, err := read(stream, reader, wire.MaxAnswer(sealedSeats), s.memoryOf(stream))
		if err != nil {
			return answered, err
		}
		answer, err := wire.DecodeAnswer(data)
		if err != nil {
			return false, err
		}
		s.receive(id, p, request, answer)
		if answer.Epoch != peerEpoch {
			peerEpoch, enteredAt = answer.Epoch, time.Now()
		}
	}
	return answered, ctx.Err()
}

func (s *Service) awaitTurn(id peer.ID, p *peerState) bool {
	delay := time.Until(p.Due())
	if !s.isKnown(id) {
		shared, taken := s.askStrangers.Take(time.Now(), 1, succession.MaxWait)
		if !taken {
			return false
		}
		delay = max(delay, shared)
	}
	return (delay <= 0 || wait.Sleep(s.ctx, delay)) && s.admits(id)
}

func (s *Service) receive(id peer.ID, p *peerState, request wire.Request, answer wire.Answer) {
	var problem string
	s.Call(func(own *succession.Succession) {
		if err := own.Receive(&p.Peer, request, answer, time.Now()); err != nil {
			problem = "gave a false account of the members, which was ignored: " + err.Error()
		}
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	if problem != "" && p.problem == "" && s.isKnown(id) {
		log.Warnf("peer %s %s", id, problem)
	}
	if p.leftBehind = answer.Passive; problem != "" {
		p.problem = problem
	}
}
