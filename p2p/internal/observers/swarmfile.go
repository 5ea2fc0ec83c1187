package observers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/dialing"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
)

// FetchSwarm asks all of a ticket's peers for the swarm file, and returns the
// first that the ticket admits. It gives up when each has failed once.
func FetchSwarm(ctx context.Context, h host.Host, ticket identity.Ticket) (*identity.Swarm, error) {
	if len(ticket.Peers) == 0 {
		return nil, errors.New("the ticket names no peer")
	}
	type result struct {
		swarm *identity.Swarm
		err   error
	}
	asking, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	results := make(chan result)
	for _, info := range ticket.Peers {
		go func() {
			swarm, err := askForSwarm(asking, h, info, ticket)
			if err != nil {
				err = fmt.Errorf("%s %w", info.ID, err)
			}
			results <- result{swarm, err}
		}()
	}
	var swarm *identity.Swarm
	var causes []string
	for range ticket.Peers {
		if r := <-results; r.err == nil {
			swarm = r.swarm
			cancel()
		} else if len(causes) < 3 {
			causes = append(causes, r.err.Error())
		}
	}
	switch {
	case swarm != nil:
		return swarm, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	return nil, errors.New(strings.Join(causes, "; "))
}

func askForSwarm(ctx context.Context, h host.Host, info peer.AddrInfo, ticket identity.Ticket) (*identity.Swarm, error) {
	if info.ID == h.ID() {
		return nil, errors.New("is this node's own key")
	}
	conn, err := dialing.Connect(ctx, dialing.Config{Host: h}, info)
	if err != nil {
		return nil, fmt.Errorf("cannot be reached (%w)", err)
	}
	var data []byte
	stream, err := h.NewStream(network.WithNoDial(ctx, "it was just dialled"), info.ID, protocol.ID(discovery.Name(ticket.Swarm, swarmProtocol)))
	if err == nil {
		context.AfterFunc(ctx, func() { _ = stream.Reset() })
		data, err = io.ReadAll(io.LimitReader(stream, maxSwarmFile))
	}
	switch {
	case errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}):
		return nil, errors.New("does not run this swarm")
	case err != nil:
		log.Debugw("request failed", "peer", info.ID, "cause", err)
		return nil, fmt.Errorf("gave no swarm file (%s)", dialing.Explain(cmp.Or(ctx.Err(), dialing.TurnedAway(ctx, conn))))
	}
	swarm, err := identity.ParseSwarm(data)
	switch {
	case err != nil:
		// The cause would quote a stranger's text.
		return nil, errors.New("sent a file that is not a swarm's")
	case swarm.ID() != ticket.Swarm:
		return nil, fmt.Errorf("sent the file of another swarm, %s", swarm.ID())
	case !ticket.Admits(swarm):
		return nil, errors.New("sent a chain of rosters that lacks the ticket's: it is behind, or the chain is forged")
	}
	return swarm, nil
}
