package hosting

import (
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
)

// What all strangers share. Keys cost nothing, so a limit for each would be no
// limit.
const (
	strangerConns      = 128
	strangersTrimmed   = 96
	strangersKept      = 64
	strangersPerSubnet = 32 // one IPv4 address or IPv6 /56
	strangerStreams    = 1024
	strangerMemory     = 256 << 20
)

// splitManager keeps members and strangers in separate resource managers, so that
// nothing a stranger holds is missing for a member. A connection counts with
// the members until its handshake shows whose it is.
type splitManager struct {
	network.ResourceManager
	strangers network.ResourceManager
	members   memberSet
}

func newSplitManager(members memberSet) (network.ResourceManager, error) {
	// Every member may sit behind one address, with each of its transports
	// dialling and being dialled at once.
	n := len(members)
	perSubnet := 8*n + 32
	forMembers, err := newManager(perSubnet, rcmgr.PartialLimitConfig{
		Transient: rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(4 * perSubnet)},
		// A member that relays has a stream for each circuit.
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: 16, Streams: rcmgr.LimitVal(2*n + 128), Memory: 256 << 20},
	})
	if err != nil {
		return nil, err
	}
	forStrangers, err := newManager(strangersPerSubnet, rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{Conns: strangerConns, Streams: strangerStreams, Memory: strangerMemory},
		PeerDefault: rcmgr.ResourceLimits{Conns: 4, Streams: 32, Memory: 32 << 20},
	})
	if err != nil {
		return nil, errors.Join(err, forMembers.Close())
	}
	return &splitManager{forMembers, forStrangers, members}, nil
}

// newManager limits only what it is told to. Loopback is exempt from perSubnet,
// which is both a count of connections and a rate of new ones a second.
func newManager(perSubnet int, limits rcmgr.PartialLimitConfig) (network.ResourceManager, error) {
	pace := rate.Limit{RPS: float64(perSubnet), Burst: 2 * perSubnet}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: perSubnet}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: perSubnet}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")},
				{Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: pace}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: pace}},
				GracePeriod:      time.Minute,
			},
		}))
}

func (m *splitManager) of(id peer.ID) network.ResourceManager {
	if m.members[id] {
		return m.ResourceManager
	}
	return m.strangers
}

func (m *splitManager) OpenStream(id peer.ID, direction network.Direction) (network.StreamManagementScope, error) {
	return m.of(id).OpenStream(id, direction)
}

func (m *splitManager) ViewPeer(id peer.ID, view func(network.PeerScope) error) error {
	return m.of(id).ViewPeer(id, view)
}

func (m *splitManager) OpenConnection(direction network.Direction, usesFile bool, remote ma.Multiaddr) (network.ConnManagementScope, error) {
	scope, err := m.ResourceManager.OpenConnection(direction, usesFile, remote)
	if err != nil {
		return nil, err
	}
	return &connScope{members: m.members, scope: scope, asStranger: func() (network.ConnManagementScope, error) {
		return m.strangers.OpenConnection(direction, usesFile, remote)
	}}, nil
}

func (m *splitManager) Close() error {
	return errors.Join(m.ResourceManager.Close(), m.strangers.Close())
}

// connScope is a connection's account, which SetPeer may move to the strangers.
type connScope struct {
	members    memberSet
	asStranger func() (network.ConnManagementScope, error)

	mutex sync.Mutex // QUIC ends a scope from a goroutine of its own
	scope network.ConnManagementScope
	done  bool
}

func (c *connScope) SetPeer(id peer.ID) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.done {
		return network.ErrResourceScopeClosed
	}
	if !c.members[id] {
		moved, err := c.asStranger()
		if err != nil {
			return err
		}
		c.scope.Done()
		c.scope = moved
	}
	return c.scope.SetPeer(id)
}

func (c *connScope) Done() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.done = true
	c.scope.Done()
}

func (c *connScope) current() network.ConnManagementScope {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.scope
}

func (c *connScope) ReserveMemory(size int, priority uint8) error {
	return c.current().ReserveMemory(size, priority)
}
func (c *connScope) ReleaseMemory(size int)                        { c.current().ReleaseMemory(size) }
func (c *connScope) Stat() network.ScopeStat                       { return c.current().Stat() }
func (c *connScope) BeginSpan() (network.ResourceScopeSpan, error) { return c.current().BeginSpan() }
func (c *connScope) PeerScope() network.PeerScope                  { return c.current().PeerScope() }
