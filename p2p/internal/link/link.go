package link

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/inbox"
)

// link is both directions between this node and one member. It is up exactly
// while both live streams, in and out, exist.
type link struct {
	set    *Set
	handle engine.Handle
	member mbrb.Member
	id     peer.ID

	live, bulk sendQueue
	window     window
	inbox      *inbox.Inbox
	retry      wait.Signal

	up        atomic.Bool
	pieces    atomic.Bool  // both ends have said so in their hellos
	local     atomic.Bool  // the peer is on this machine
	inFrame   atomic.Int32 // frames that are partly read
	roundTrip atomic.Int64
	heardAt   atomic.Int64 // Unix nanoseconds
	lost      atomic.Uint64
	liveness  liveness

	mu              sync.Mutex
	out, in, bulkIn network.Stream
	instances       []uint64 // the current one last
	duplicate       bool
}

func newLink(s *Set, h engine.Handle) *link {
	member := s.config.Directory[h]
	l := &link{set: s, handle: h, member: member, id: peer.ID(s.config.Roster.Holder(member).ID), inbox: inbox.New(s.config.Wake), retry: wait.NewSignal()}
	l.live.ready, l.bulk.ready = wait.NewSignal(), wait.NewSignal()
	l.bulk.self, l.live.self = s.config.Self, noSender
	s.uplink.add(&l.window)
	l.openQueues()
	return l
}

func (l *link) lose(frames ...wire.Frame) {
	for _, f := range frames {
		if f.Bundle != nil {
			l.lost.Add(1)
			l.set.lost.Add(1)
		}
		if lost := l.set.config.Hooks.Lost; lost != nil {
			lost(l.member, f)
		}
	}
}

// attach makes a stream the link's in or out, and resets the one before it.
func (l *link) attach(place *network.Stream, stream network.Stream, hello *wire.Hello) {
	l.mu.Lock()
	old, before := *place, []network.Stream{l.in, l.out}
	*place = stream
	restarted := l.noteInstance(hello.Instance)
	if l.pieces.Store(l.set.pushesPieces(hello)); place == &l.out {
		l.local.Store(manet.IsIPLoopback(stream.Conn().RemoteMultiaddr()))
		l.window.forgetPath()
	}
	if place != &l.bulkIn {
		l.refresh()
	}
	l.mu.Unlock()

	if old != nil {
		_ = old.Reset()
	}
	// The peer has left its older connections, perhaps without closing them,
	// and libp2p would go on preferring them for new streams.
	moved := false
	for _, earlier := range before {
		if earlier == nil || earlier.Conn() == stream.Conn() {
			continue
		}
		moved = moved || place == &l.in
		if restarted {
			l.set.closeLater(earlier.Conn()) // it led to the previous process, however new it is
		}
	}
	if restarted || moved {
		l.closeConnections(stream.Conn().Stat().Opened.Add(-sameDial))
	}
}

func (l *link) detach(place *network.Stream, stream network.Stream) {
	_ = stream.Reset()
	l.mu.Lock()
	defer l.mu.Unlock()
	if *place == stream {
		*place = nil
		if place != &l.bulkIn {
			l.refresh()
		}
	}
}

// refresh follows a change of a live stream, under mu.
func (l *link) refresh() {
	up := l.in != nil && l.out != nil
	if was := l.up.Swap(up); up && !was {
		log.Infof("%s is connected", l.name())
	} else if was && !up && l.set.ctx.Err() == nil {
		log.Infof("%s is away", l.name())
	}
	if up {
		l.heardAt.Store(time.Now().UnixNano())
		l.inbox.NoteConnected()
		l.bulk.ready.Raise()
	}
}

// noteInstance reports whether the peer is another process than before. One
// that had been replaced and speaks again is a second copy of the key.
func (l *link) noteInstance(instance uint64) (changed bool) {
	last := len(l.instances) - 1
	if last >= 0 && l.instances[last] == instance {
		return false
	}
	if i := slices.Index(l.instances, instance); i >= 0 {
		l.instances = slices.Delete(l.instances, i, i+1)
		if !l.duplicate {
			log.Warnw("one key runs on two machines", "peer", l.name())
		}
		l.duplicate = true
	} else {
		l.duplicate = false
	}
	l.instances = append(l.instances[max(0, len(l.instances)-rememberedInstances):], instance)
	return last >= 0
}

func (l *link) closeConnections(openedBefore time.Time) {
	for _, conn := range l.set.config.Host.Network().ConnsToPeer(l.id) {
		if conn.Stat().Opened.Before(openedBefore) {
			l.set.closeLater(conn)
		}
	}
}

// closeLater does not wait, since closing a dead connection can take seconds.
func (s *Set) closeLater(conn network.Conn) { s.spawn(func() { _ = conn.Close() }) }

func (l *link) name() string {
	if name := l.set.config.Roster.Holder(l.member).Name; name != "" {
		return name
	}
	return l.id.String()
}
