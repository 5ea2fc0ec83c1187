package dialing

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	circuitpb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/util"
	"github.com/libp2p/go-msgio/pbio"
	ma "github.com/multiformats/go-multiaddr"
)

// libp2p dials one circuit to a peer at a time, and waits a minute for the relay's answer whatever
// the context says. So a relay that stalls would hold up all others.

// RelayOf returns the relay of a circuit's address, which has no ID if the address names none.
func RelayOf(circuit ma.Multiaddr) peer.AddrInfo {
	relay, _ := ma.SplitFunc(circuit, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
	info, err := peer.AddrInfoFromP2pAddr(relay)
	if err != nil {
		return peer.AddrInfo{}
	}
	return *info
}

// askRelay probes a circuit: it asks the relay for one, and hangs up on the answer.
func (d *Dialer) askRelay(ctx context.Context, circuit ma.Multiaddr) error {
	relay := RelayOf(circuit)
	if relay.ID == "" {
		return swarm.ErrNoTransport
	}
	if len(relay.Addrs) > 0 {
		if err := d.Host.Connect(ctx, relay); err != nil {
			return err
		}
	}
	stream, err := d.Host.NewStream(network.WithNoDial(ctx, "a relay without an address is a neighbour"), relay.ID, proto.ProtoIDv2Hop)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Reset() }()
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	request := circuitpb.HopMessage{Type: circuitpb.HopMessage_CONNECT.Enum(), Peer: util.PeerInfoToPeerV2(peer.AddrInfo{ID: d.id})}
	var answer circuitpb.HopMessage
	switch err := errors.Join(pbio.NewDelimitedWriter(stream).WriteMsg(&request), pbio.NewDelimitedReader(stream, maxRelayAnswer).ReadMsg(&answer)); {
	case err != nil:
		return err
	case answer.GetStatus() != circuitpb.Status_OK:
		return fmt.Errorf("the relay answers %s", answer.GetStatus())
	case answer.GetLimit() != nil:
		return errLimited
	}
	return nil
}

// clearWayForRelay closes idle limited connections. They carry no streams of the node's, yet
// the host would return one in place of dialling.
func (d *Dialer) clearWayForRelay() {
	for _, conn := range d.Host.Network().ConnsToPeer(d.id) {
		if conn.Stat().Limited && len(conn.GetStreams()) == 0 {
			_ = conn.Close()
		}
	}
	if backoff, ok := d.Host.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		backoff.Backoff().Clear(d.id)
	}
}

// giveUpRelay ends the host's wait for a relay that answered a probe and then failed the dial, and
// leaves the turn to others. Circuits to other peers that it opened meanwhile end too.
func (d *Dialer) giveUpRelay(r *route, since time.Time) {
	for _, conn := range d.Host.Network().ConnsToPeer(RelayOf(r.Addr).ID) {
		for _, stream := range conn.GetStreams() {
			if stat := stream.Stat(); stream.Protocol() == proto.ProtoIDv2Hop && stat.Direction == network.DirOutbound && !stat.Opened.Before(since) {
				_ = stream.Reset()
			}
		}
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	r.restUntil = time.Now().Add(relayRest)
}
