package p2p

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

// FetchSwarm gets the swarm file from one of a ticket's peers, and checks it
// against the ticket's swarm ID and roster. It calls as key, which a members-only swarm
// must know. Pass the ticket's peers on to [Open].
func FetchSwarm(ctx context.Context, key crypto.PrivKey, ticket identity.Ticket) (*identity.Swarm, error) {
	h, err := hosting.New(hosting.Config{Key: key, Options: testhooks.From(ctx).Host})
	if err != nil {
		return nil, err
	}
	defer h.Close()
	swarm, err := observers.FetchSwarm(ctx, h, ticket)
	if err != nil {
		return nil, fmt.Errorf("cannot fetch the swarm file: %w; ask for a new ticket, or for the file itself", err)
	}
	return swarm, nil
}
