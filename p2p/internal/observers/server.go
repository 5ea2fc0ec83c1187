package observers

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// server answers anyone, from the archive alone.
type server struct {
	*node
	shared allowance
	// A former member has one for each member, which can get its last slots in no other way.
	ofMembers map[peer.ID]allowance

	mutex    sync.Mutex
	direct   map[peer.ID]time.Time // when each direct observer last asked
	fetching map[peer.ID]bool
}

// allowance bounds what some askers can cost.
type allowance struct {
	budget  *timing.Limiter
	answers chan struct{} // has an element for each fetch that is being answered
}

func newAllowance(answers int) allowance {
	return allowance{timing.NewLimiter(uploadRate, uploadBurst), make(chan struct{}, answers)}
}

func serve(n *node) *server {
	s := &server{
		node:      n,
		shared:    newAllowance(maxAnswers),
		ofMembers: map[peer.ID]allowance{},
		direct:    map[peer.ID]time.Time{},
		fetching:  map[peer.ID]bool{},
	}
	if _, left := n.roster.LeftAt(string(n.host.ID())); left {
		for _, member := range n.swarm.Members() {
			s.ofMembers[member.ID] = newAllowance(1)
		}
	}
	file := n.swarm.Marshal()
	s.handle(swarmProtocol, transferTimeout, func(r request) error {
		_, err := r.Write(file)
		return err
	})
	s.handle(SummaryProtocol, requestTimeout, s.serveSummary)
	s.handle(fetchProtocol, transferTimeout, s.serveFetch)
	return s
}

// request is a stream whose writes wait for its asker's budget.
type request struct {
	ctx    context.Context
	from   peer.ID
	stream network.Stream
	allowance
}

// pay waits for its turn at the budget. It takes nothing if that would come after
// the request's deadline, which bounds what can be owed.
func (r request) pay(bytes int) error {
	deadline, _ := r.ctx.Deadline()
	delay, taken := r.budget.Take(time.Now(), bytes, time.Until(deadline))
	if !taken {
		return errors.New("the upload budget is used up")
	} else if delay > 0 {
		wait.Sleep(r.ctx, delay)
	}
	return r.ctx.Err()
}

func (r request) Write(data []byte) (written int, err error) {
	for part := range slices.Chunk(data, chunk) {
		if err := r.pay(len(part)); err != nil {
			return written, err
		}
		// A reader that stalls must not keep its place for the whole timeout.
		_ = r.stream.SetWriteDeadline(time.Now().Add(requestTimeout))
		count, err := r.stream.Write(part)
		if written += count; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (s *server) handle(suffix string, timeout time.Duration, answer func(request) error) {
	s.host.SetStreamHandler(s.protocol(suffix), func(stream network.Stream) {
		if !s.enter() {
			_ = stream.Reset()
			return
		}
		defer s.workers.Done()
		ctx, cancel := context.WithTimeout(s.ctx, timeout)
		defer cancel()
		cancelReset := context.AfterFunc(ctx, func() { _ = stream.Reset() })

		r := request{ctx, stream.Conn().RemotePeer(), stream, s.shared}
		if own, found := s.ofMembers[r.from]; found {
			r.allowance = own
		}
		err := r.pay(requestCost)
		if err == nil {
			err = answer(r)
		}
		if err != nil {
			log.Debugw("request failed", "protocol", suffix, "peer", r.from, "cause", err)
			return
		}
		_ = stream.Close()
		cancelReset()
	})
}

func (s *server) serveSummary(r request) error {
	isDirect := []byte{0}
	if s.grantDirect(r.from) {
		isDirect[0] = 1
	}
	_, err := r.Write(wire.Append(isDirect, wire.Frame{Haves: s.archive.summary()}))
	return err
}

// grantDirect reports whether a peer is one of this node's direct observers. It
// stays one for as long as it keeps asking. An observer grants it to everyone.
func (s *server) grantDirect(id peer.ID) bool {
	if !s.isMember(s.host.ID()) {
		return true
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for holder, at := range s.direct {
		if time.Since(at) > directLease || s.host.Network().Connectedness(holder) != network.Connected {
			delete(s.direct, holder)
		}
	}
	if _, has := s.direct[id]; !has && len(s.direct) == directObservers {
		return false
	}
	s.direct[id] = time.Now()
	return true
}
