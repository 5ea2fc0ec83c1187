package p2p

import (
	"cmp"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
)

// Config describes a node. Swarm, Dir, and one of Key and Host are needed.
type Config struct {
	// Key is the node's libp2p identity, and signs its votes. A key that is not
	// in the swarm makes an observer. With Host it defaults to the host's.
	Key crypto.PrivKey
	// Swarm may be at any roster. The node goes on from a later one in its store.
	Swarm *identity.Swarm

	// Dir holds one store for each swarm ID.
	Dir string

	// Host is an existing host to run on, which Close leaves open. It can carry one node
	// of each swarm, and they share its connections. Without it the node makes its own, which
	// listens on Listen and tells peers Announce.
	Host             host.Host
	Listen, Announce []ma.Multiaddr

	// Peers are dialled besides the swarm file's addresses. MDNS also looks on
	// the local network.
	Peers []peer.AddrInfo
	MDNS  bool

	// MembersOnly serves nothing to observers. Unless it or the Swarm says so,
	// anyone who can reach the node can read the swarm.
	MembersOnly bool

	// Validator, if set, keeps the node from signing or submitting messages that fail it.
	Validator Validator

	Mode      Mode
	Order     Order
	Retention Retention
}

// Mode says how BUNDLEs travel. Members in different modes work together.
type Mode modes.Mode

const (
	// ModeFull is the default. It batches, takes a fast path and repairs losses.
	ModeFull = Mode(modes.Full)
	// ModePaper sends each BUNDLE whole, to everyone, once.
	ModePaper = Mode(modes.Paper)
)

// Order is the order of the delivery log.
type Order modes.Order

const (
	// OrderSender keeps each sender's order, and is the default in full mode.
	OrderSender = Order(modes.BySender)
	// OrderArrival logs messages as they are delivered. Paper mode has no other.
	OrderArrival = Order(modes.ByArrival)
)

// Retention bounds what is kept of each sender. The newest slot is always kept.
type Retention struct {
	Bytes uint64        // 0 means DefaultRetentionBytes
	Age   time.Duration // 0 means any age
}

// DefaultRetentionBytes is kept of each sender unless Retention says otherwise.
const DefaultRetentionBytes = 1 << 30

// complete fills in the defaults, and refuses what cannot work.
func (c *Config) complete() error {
	if c.Host != nil && c.Key == nil {
		c.Key = c.Host.Peerstore().PrivKey(c.Host.ID())
	}
	c.MembersOnly = c.MembersOnly || c.Swarm != nil && c.Swarm.MembersOnly()
	c.Mode = cmp.Or(c.Mode, ModeFull)
	if c.Mode == ModePaper {
		c.Order = cmp.Or(c.Order, OrderArrival)
	}
	c.Order = cmp.Or(c.Order, OrderSender)
	c.Retention.Bytes = cmp.Or(c.Retention.Bytes, DefaultRetentionBytes)

	var problem string
	switch {
	case c.Key == nil || c.Swarm == nil || c.Dir == "":
		problem = "a node needs a Key, a Swarm and a Dir"
	case c.Host != nil && !c.Host.ID().MatchesPrivateKey(c.Key):
		problem = "the Key is not the Host's"
	case c.Host != nil && len(c.Listen)+len(c.Announce) > 0:
		problem = "Listen and Announce are for a node that makes its own host"
	case c.Mode != ModeFull && c.Mode != ModePaper:
		problem = fmt.Sprintf("the mode is %q, not full or paper", c.Mode)
	case c.Order != OrderSender && c.Order != OrderArrival:
		problem = fmt.Sprintf("the order is %q, not sender or arrival", c.Order)
	case c.Mode == ModePaper && c.Order == OrderSender:
		problem = "sender order needs full mode, since paper mode never repairs a missed message"
	case c.Retention.Age < 0:
		problem = "the retention age is negative"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrConfig, problem)
}
