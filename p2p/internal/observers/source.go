package observers

import (
	"bufio"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/inbox"
)

// source is a member, a former one or an observer that is being followed.
type source struct {
	*Follower
	id      peer.ID
	handle  engine.Handle
	fetches chan wire.Fetch
	pollNow wait.Signal
	contact Contact // under the follower's mutex
}

type summary struct {
	haves  []wire.Have
	direct bool
	at     time.Time
}

// run follows the peer until it fails to answer.
func (s *source) run() {
	ctx, cancel := context.WithCancel(s.ctx)
	var fetcher sync.WaitGroup
	// What the handle's last peer sent is dropped with its inbox.
	s.inboxes[s.handle].Store(inbox.New(s.wake))
	s.inboxes[s.handle].Load().NoteConnected()
	fetcher.Go(func() { s.fetchAll(ctx) })
	err := s.poll(ctx)
	cancel()
	fetcher.Wait()
	if s.ctx.Err() != nil {
		return
	}
	log.Debugw("stopped following", "peer", s.id, "cause", err)
	s.setContact(Contact{})
	if errors.Is(err, context.DeadlineExceeded) {
		// The peer has vanished, and nobody dials another while this looks alive.
		_ = s.host.Network().ClosePeer(s.id)
	} else if s.host.Network().Connectedness(s.id) == network.Connected {
		wait.Sleep(s.ctx, slowPoll)
	}
}

func (s *source) poll(ctx context.Context) error {
	var recent []summary // the first is the one that the replica may know
	for {
		newest, err := s.askSummary(ctx)
		if err != nil {
			return err
		}
		eager := newest.direct || s.alone()
		recent = append(recent, newest)
		for len(recent) > 1 && (eager || time.Since(recent[1].at) >= indirectDelay) {
			recent = recent[1:]
		}
		s.push(ctx, s.handle, wire.Frame{Haves: recent[0].haves})

		wait.Sleep(ctx, fastPoll)
		switch {
		case !eager:
			wait.Sleep(ctx, slowPoll-fastPoll)
		case !s.pollingFast():
			wait.SleepUnless(ctx, slowPoll-fastPoll, s.pollNow)
		}
	}
}

func (s *source) setContact(contact Contact) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.contact = contact
}

func (s *source) askSummary(ctx context.Context) (summary, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	asked := time.Now()
	stream, err := s.host.NewStream(ctx, s.id, s.protocol(SummaryProtocol))
	if err != nil {
		return summary{}, errors.Join(err, ctx.Err())
	}
	reader := bufio.NewReaderSize(stream, 256)
	isDirect, err := reader.ReadByte()
	var f wire.Frame
	if err == nil {
		f, err = wire.Read(reader, maxSummary)
	}
	if err != nil {
		return summary{}, errors.Join(err, ctx.Err())
	}
	s.setContact(Contact{time.Now(), time.Since(asked), f.Haves})
	return summary{f.Haves, isDirect == 1, time.Now()}, nil
}

func (s *source) fetchAll(ctx context.Context) {
	for {
		select {
		case request := <-s.fetches:
			// It may have waited behind the very answer that it asks for.
			if s.archive.covers(mbrb.Slot{Sender: request.Sender, Seq: request.First}) {
				s.push(ctx, s.handle, wire.Frame{Fetched: &request, Served: true})
			} else if err := s.fetch(ctx, request); err != nil && ctx.Err() == nil {
				log.Debugw("fetch failed", "peer", s.id, "cause", err)
			}
		case <-ctx.Done():
			return
		}
	}
}

// fetch hands the answer to the replica, which verifies it. One that breaks off is left to time out,
// since its end would count as the peer's word that it lacks the rest.
func (s *source) fetch(ctx context.Context, request wire.Fetch) error {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	stream, err := s.host.NewStream(ctx, s.id, s.protocol(fetchProtocol))
	if err != nil {
		return err
	}
	if err := writeFrame(stream, wire.Frame{Fetch: &request}); err != nil {
		return err
	}
	reader := bufio.NewReader(stream)
	end := wire.Frame{Fetched: &request}
	for range maxAnswer {
		f, err := wire.Read(reader, wire.MaxFrame)
		if err != nil {
			return err
		}
		if f.Bundle == nil {
			s.push(ctx, s.handle, end)
			return nil
		}
		end.Served = end.Served || f.Bundle.Seq == request.First
		s.push(ctx, s.handle, wire.Frame{Bundle: f.Bundle, Piece: f.Piece, Epoch: f.Epoch, Repair: true})
	}
	return errors.New("the answer does not end")
}
