package hosting

import (
	"errors"
	"net/netip"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
)

// splitManager keeps members and strangers in separate resource managers, so
// that strangers cannot use up what members need. A connection counts with the
// members until its handshake shows whose it is.
type splitManager struct {
	network.ResourceManager
	strangers network.ResourceManager
	isMember  func(peer.ID) bool
}

func newSplitManager(members int, isMember func(peer.ID) bool) (network.ResourceManager, error) {
	forMembers, err := newManager(memberLimits(members + roomToGrow))
	if err != nil {
		return nil, err
	}
	forStrangers, err := newManager(strangersPerSubnet, strangerLimits)
	if err != nil {
		return nil, errors.Join(err, forMembers.Close())
	}
	return &splitManager{forMembers, forStrangers, isMember}, nil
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
				GracePeriod:      subnetRateGrace,
			},
		}))
}

func (m *splitManager) of(id peer.ID) network.ResourceManager {
	if m.isMember(id) {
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
	return &connScope{isMember: m.isMember, scope: scope, asStranger: func() (network.ConnManagementScope, error) {
		return m.strangers.OpenConnection(direction, usesFile, remote)
	}}, nil
}

func (m *splitManager) Close() error {
	return errors.Join(m.ResourceManager.Close(), m.strangers.Close())
}

// connScope is a connection's resource scope, which SetPeer may move to the
// strangers' manager. Until Done it holds exactly one open scope.
type connScope struct {
	isMember   func(peer.ID) bool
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
	if !c.isMember(id) {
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
