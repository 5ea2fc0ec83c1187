package link

import (
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Status is one link, for people.
type Status struct {
	Up        bool
	Addr      ma.Multiaddr
	RoundTrip time.Duration
	HeardAt   time.Time
	Lost      uint64 // bundles
	Duplicate bool   // its key runs on two machines
}

// Counters count over all links. Lost counts bundles, and Malformed the frames
// dropped as malformed or oversized.
type Counters struct {
	FramesSent, BytesSent, FramesReceived, BytesReceived, Lost, Malformed uint64
}

// Status describes the link to a member.
func (s *Set) Status(member mbrb.Member) Status {
	l := s.links[s.config.Directory.Handle(member)]
	if l == nil {
		return Status{}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	status := Status{Up: l.up.Load(), Lost: l.lost.Load(), Duplicate: l.duplicate}
	if at := l.heardAt.Load(); at != 0 {
		status.HeardAt = time.Unix(0, at)
	}
	if status.Up {
		status.Addr, status.RoundTrip = l.out.Conn().RemoteMultiaddr(), time.Duration(l.roundTrip.Load())
	}
	return status
}

// Counters returns the totals since Start, over all rosters.
func (s *Set) Counters() Counters {
	return Counters{
		FramesSent: s.framesSent.Load(), BytesSent: s.bytesSent.Load(),
		FramesReceived: s.framesReceived.Load(), BytesReceived: s.bytesReceived.Load(),
		Lost: s.lost.Load(), Malformed: s.malformed.Load(),
	}
}

type problems struct {
	mu        sync.Mutex
	byPeer    map[peer.ID]string
	strangers []peer.ID // oldest first
	loggedAt  time.Time
}

// Problems returns the peers that run another swarm or version, with how.
func (s *Set) Problems() map[peer.ID]string {
	s.problems.mu.Lock()
	defer s.problems.mu.Unlock()
	return maps.Clone(s.problems.byPeer)
}

// report sets a peer's problem, or with "" clears it.
func (s *Set) report(id peer.ID, problem string) {
	p := &s.problems
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.byPeer[id]
	if problem == "" || problem == old {
		if problem == "" {
			delete(p.byPeer, id)
		}
		return
	}
	if p.byPeer == nil {
		p.byPeer = map[peer.ID]string{}
	}
	p.byPeer[id] = problem
	member := s.isMember(id)
	if !member && old == "" {
		if p.strangers = append(p.strangers, id); len(p.strangers) > strangerProblems {
			delete(p.byPeer, p.strangers[0])
			p.strangers = p.strangers[1:]
		}
	}
	if member && old == "" || time.Since(p.loggedAt) > problemLogInterval {
		p.loggedAt = time.Now()
		log.Warnf("peer %s %s", id, problem)
	}
}
