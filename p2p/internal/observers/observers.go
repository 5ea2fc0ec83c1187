// Package observers opens a swarm to keys outside its member list. Every node
// serves its swarm file and its certificates, and an observer follows members
// and other observers. docs/discovery.md describes the protocols.
package observers

import (
	"context"
	"sync"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
)

// The logger keeps the name by which --log-level selects it.
var log = logging.Logger("mbrb/audience")

// SummaryProtocol is served by every node of every release.
const SummaryProtocol = "/summary/1.0.0"

const (
	swarmProtocol      = "/swarm/1.0.0"
	fetchProtocol      = "/fetch/1.0.0"
	neighboursProtocol = "/neighbours/1.0.0"
)

// Config describes how a node serves or follows within one roster.
type Config struct {
	Discovery *discovery.Service
	Swarm     *identity.Swarm
	Roster    *roster.Roster // the swarm's
	Store     *store.Store
}

// node is what serving and following have in common.
type node struct {
	host    host.Host
	swarm   *identity.Swarm
	roster  *roster.Roster
	archive *archive

	ctx     context.Context
	cancel  context.CancelFunc
	closing sync.RWMutex // orders the start of a handler against Close
	workers sync.WaitGroup
}

func newNode(c Config) *node {
	n := &node{host: c.Discovery.Host(), swarm: c.Swarm, roster: c.Roster, archive: &archive{store: c.Store, senders: c.Roster.Seats()}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n
}

// Close returns once nothing reads the store any more. Closing the discovery
// service takes the handlers off the host, and those of a later roster replace them.
func (n *node) Close() {
	n.closing.Lock()
	n.cancel()
	n.closing.Unlock()
	n.workers.Wait()
}

// enter admits a call from one of libp2p's goroutines, which must end with
// workers.Done.
func (n *node) enter() bool {
	n.closing.RLock()
	defer n.closing.RUnlock()
	if n.ctx.Err() != nil {
		return false
	}
	n.workers.Add(1)
	return true
}

func (n *node) protocol(suffix string) protocol.ID {
	return protocol.ID(discovery.Name(n.swarm.ID(), suffix))
}

func (n *node) isMember(id peer.ID) bool {
	_, ok := n.swarm.Index(id)
	return ok
}

// observers returns the connected strangers that can be followed.
func (n *node) observers() []peer.ID {
	var ids []peer.ID
	for _, id := range n.host.Network().Peers() {
		if spoken, _ := n.host.Peerstore().FirstSupportedProtocol(id, n.protocol(SummaryProtocol)); spoken != "" && !n.isMember(id) {
			ids = append(ids, id)
		}
	}
	return ids
}
