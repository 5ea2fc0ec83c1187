package link

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// liveness is a link's signs of life since the last tick.
type liveness struct {
	heard, ponged  atomic.Bool
	bytes, frames  atomic.Uint64
	silent, noPong int
}

// watch checks every link once a tick.
func (s *Set) watch() {
	ticker := time.NewTicker(s.slowed(tick))
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		for l := range s.each {
			l.check()
		}
	}
}

// check closes a link whose peer seems dead, moves one off a relay, or pings it.
func (l *link) check() {
	l.mu.Lock()
	out := l.out
	l.mu.Unlock()
	p := &l.liveness
	if out == nil {
		p.silent, p.noPong = 0, 0
		return
	}
	bytes, frames := p.bytes.Swap(0), p.frames.Swap(0)
	// A long frame that is still coming, or an inbox that is not being read, can
	// hide a live peer's answers.
	busy := bytes > 0 && frames == 0 || l.inbox.Full()
	if p.silent++; p.heard.Swap(false) || busy {
		p.silent = 0
	}
	if p.noPong++; p.ponged.Swap(false) || busy || l.live.backlog.Load() > gatherBytes {
		p.noPong = 0
	}
	switch {
	case p.silent >= silentTicks || p.noPong >= noPongTicks || l.live.stuck() || l.bulk.stuck():
		log.Infow("closing a dead connection", "peer", l.name())
		p.silent, p.noPong = 0, 0
		l.detach(&l.out, out)
		l.closeConnections(time.Now())
	case relayed(out.Conn()) && l.hasDirect():
		l.set.closeLater(out.Conn())
	case frames > idleFrames || p.silent >= suspectTicks || p.noPong >= idleTicks:
		l.live.push(l.set.ping())
	}
}

// stuck counts one more tick of the write under way, if there is one.
func (s *sendQueue) stuck() bool {
	ticks := s.writing.Load()
	return ticks > 0 && s.writing.CompareAndSwap(ticks, ticks+1) && ticks > stuckTicks
}

func (s *Set) ping() wire.Frame { return wire.Frame{Ping: uint64(time.Since(s.started)) + 1} }

func (l *link) notePong(pong uint64) {
	now := l.set.ping().Ping
	if pong > now {
		return
	}
	l.liveness.ponged.Store(true)
	// A slow answer means a backlog, so it counts at once and fades slowly.
	sample, old := int64(min(now-pong, uint64(maxRoundTrip))), l.roundTrip.Load()
	l.roundTrip.Store(max(sample, (old+sample)/2))
	l.window.noteRoundTrip(time.Duration(sample))
}

func (l *link) hasDirect() bool {
	for _, conn := range l.set.config.Host.Network().ConnsToPeer(l.id) {
		if !relayed(conn) {
			return true
		}
	}
	return false
}

func relayed(conn network.Conn) bool { return hosting.RouteOf(conn.RemoteMultiaddr()) == hosting.Relay }
