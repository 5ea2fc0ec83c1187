package link

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// A peer that freezes or vanishes closes nothing, so each link is checked once a
// tick. The limits count ticks, not time: a node that was itself asleep must
// not blame its peers.
const (
	tick = time.Second

	silentTicks = 6  // nothing heard
	deafTicks   = 30 // heard, but no ping answered
	stuckTicks  = 60 // one write has not ended

	// Pings are most of an idle node's work. A link that brings no more than
	// idleFrames in a tick gets one every idleTicks, unless it falls silent.
	idleFrames = 3
	idleTicks  = 8
	doubtTicks = 3
)

// pulse is a link's signs of life since the last tick.
type pulse struct {
	heard, ponged atomic.Bool
	bytes, frames atomic.Uint64
	silent, deaf  int
}

func (s *Set) watch() {
	ticker := time.NewTicker(timing.Slowed(tick, len(s.links)))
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

func (l *link) check() {
	l.mu.Lock()
	out := l.out
	l.mu.Unlock()
	p := &l.pulse
	if out == nil {
		p.silent, p.deaf = 0, 0
		return
	}
	bytes, frames := p.bytes.Swap(0), p.frames.Swap(0)
	busy := bytes > 0 && frames == 0 || l.inbox.waiting.Load() >= inboxBytes
	if p.silent++; p.heard.Swap(false) || busy {
		p.silent = 0
	}
	if p.deaf++; p.ponged.Swap(false) || busy || l.live.backlog.Load() > gatherBytes {
		p.deaf = 0
	}
	switch {
	case p.silent >= silentTicks || p.deaf >= deafTicks || l.live.stuck() || l.bulk.stuck():
		log.Infow("closing a dead connection", "peer", l.name())
		p.silent, p.deaf = 0, 0
		l.detach(&l.out, out)
		l.closeConnections(time.Now())
	case relayed(out.Conn()) && l.hasDirect():
		l.set.closeLater(out.Conn())
	case frames > idleFrames || p.silent >= doubtTicks || p.deaf >= idleTicks:
		l.live.push(l.set.ping())
	}
}

func (l *lane) stuck() bool {
	ticks := l.writing.Load()
	return ticks > 0 && l.writing.CompareAndSwap(ticks, ticks+1) && ticks > stuckTicks
}

func (s *Set) ping() wire.Frame { return wire.Frame{Ping: uint64(time.Since(s.started)) + 1} }

func (l *link) notePong(pong uint64) {
	now := l.set.ping().Ping
	if pong > now {
		return
	}
	l.pulse.ponged.Store(true)
	// A slow answer counts at once, since it means a backlog; it fades slowly.
	sample, old := int64(min(now-pong, uint64(time.Minute))), l.roundTrip.Load()
	l.roundTrip.Store(max(sample, (old+sample)/2))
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
