package node

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// links applies the testnet's faults to one node's connections. Reload replaces
// the faults as a whole, so each frame is filtered by one consistent set.
type links struct {
	environment
	faults  atomic.Pointer[activeFaults]
	seating atomic.Pointer[seating]

	mutex sync.Mutex
	host  host.Host
}

type activeFaults struct {
	faults.Set
	adversary adversary.Adversary
}

// Reload implements harness.Node.
func (l *links) Reload() error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	s, err := state.Load(l.dir)
	if err != nil {
		return err
	}
	if s.Network != "" {
		s.Faults = s.Faults.WithoutPackets()
	}
	l.faults.Store(&activeFaults{s.Faults, adversary.Adversary{
		Name: adversary.Name(s.Faults.Adversary), D: s.Faults.Budget, Correct: l.correct(), Seed: s.Seed,
	}})
	if l.host != nil {
		for _, conn := range l.host.Network().Conns() {
			l.closeIfSevered(conn)
		}
	}
	return nil
}

// opened takes the host whose connections a disconnection closes.
func (l *links) opened(h host.Host) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.host = h
	// A handshake that had passed the gate may finish after Reload.
	h.Network().Notify(&network.NotifyBundle{ConnectedF: func(_ network.Network, conn network.Conn) {
		go l.closeIfSevered(conn)
	}})
}

func (l *links) closeIfSevered(conn network.Conn) {
	if other, _ := l.everyone.Index(conn.RemotePeer()); l.severed(other) {
		_ = conn.Close()
	}
}

// severed reports whether the faults leave no connection with a peer. No hook sees the traffic of
// the testnet's own observers, so any fault on their links disconnects them.
func (l *links) severed(other mbrb.Member) bool {
	active, members := l.faults.Load(), l.seating.Load().members
	observed := other != mbrb.Observer && (!slices.Contains(members, l.self) || !slices.Contains(members, other))
	return active.Closed(l.self, other) || observed && active.BlockedEitherWay(l.self, other)
}

func (l *links) connectedTo(id peer.ID) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.host.Network().Connectedness(id) == network.Connected
}

// admits reports whether a new connection to a peer can be made.
func (l *links) admits(id peer.ID) bool {
	other, _ := l.everyone.Index(id)
	return !l.faults.Load().Cut(l.self, other) && !l.severed(other)
}

// adversaryAllows reports whether the adversary lets a member have its copy of b.
func (f *activeFaults) adversaryAllows(b adversary.Broadcast, to mbrb.Member) bool {
	return !slices.Contains(f.adversary.Victims(b), to) || !slices.Contains(f.adversary.Correct, b.From)
}
