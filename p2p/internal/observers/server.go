package observers

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

// What all who ask share.
const (
	uploadPace  = 32 << 20 // bytes a second
	uploadBurst = 4 << 20
	chunk       = 64 << 10
	requestCost = 16 << 10 // charged for each request
	readCost    = 2 << 10  // the least that a certificate read is charged

	// maxAnswers bounds memory, since an answer is read whole.
	maxAnswers = 4
	maxRequest = 1 << 10

	// A member asks only its front row to fetch new values from it at once. The
	// rest get them from each other, so the audience can grow at no cost to it.
	frontRow  = 2
	seatLease = 3 * slowPoll
)

// server answers anyone, from the archive alone.
type server struct {
	*node
	budget  *rate.Limiter
	answers chan struct{}

	mutex    sync.Mutex
	seats    map[peer.ID]time.Time // when each was last claimed
	fetching map[peer.ID]bool
}

func serve(n *node) *server {
	s := &server{
		node:     n,
		budget:   rate.NewLimiter(uploadPace, uploadBurst),
		answers:  make(chan struct{}, maxAnswers),
		seats:    map[peer.ID]time.Time{},
		fetching: map[peer.ID]bool{},
	}
	file := n.swarm.Marshal()
	s.handle(swarmProtocol, transferTimeout, func(r request) error {
		_, err := r.Write(file)
		return err
	})
	s.handle(summaryProtocol, requestTimeout, s.serveSummary)
	s.handle(fetchProtocol, transferTimeout, s.serveFetch)
	return s
}

// request is a stream whose writes wait for the shared budget.
type request struct {
	ctx    context.Context
	from   peer.ID
	stream network.Stream
	budget *rate.Limiter
}

func (r request) Write(data []byte) (written int, err error) {
	for part := range slices.Chunk(data, chunk) {
		if err := r.budget.WaitN(r.ctx, len(part)); err != nil {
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
		spare := context.AfterFunc(ctx, func() { _ = stream.Reset() })

		r := request{ctx, stream.Conn().RemotePeer(), stream, s.budget}
		err := s.budget.WaitN(ctx, requestCost)
		if err == nil {
			err = answer(r)
		}
		if err != nil {
			log.Debugw("request failed", "protocol", suffix, "peer", r.from, "cause", err)
			return
		}
		_ = stream.Close()
		spare()
	})
}

func (s *server) serveSummary(r request) error {
	row := []byte{0}
	if s.seat(r.from) {
		row[0] = 1
	}
	_, err := r.Write(wire.Append(row, wire.Frame{Haves: s.archive.summary()}))
	return err
}

// seat reports whether a peer has a place in the front row. It keeps the place
// for as long as it keeps asking.
func (s *server) seat(id peer.ID) bool {
	if !s.isMember(s.host.ID()) {
		return true
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for holder, at := range s.seats {
		if time.Since(at) > seatLease || s.host.Network().Connectedness(holder) != network.Connected {
			delete(s.seats, holder)
		}
	}
	if _, seated := s.seats[id]; !seated && len(s.seats) == frontRow {
		return false
	}
	s.seats[id] = time.Now()
	return true
}
