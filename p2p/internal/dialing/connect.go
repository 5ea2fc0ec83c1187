package dialing

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// Connect tries each of a peer's addresses once. Its error has the cause for each.
func Connect(ctx context.Context, c Config, info peer.AddrInfo) (network.Conn, error) {
	if len(info.Addrs) == 0 {
		return nil, errors.New("no address is known")
	}
	d := New(c, info.ID)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var turn sync.Mutex
	var conn network.Conn
	_, errs := firstToAnswer(info.Addrs, func(addr ma.Multiaddr) error {
		answered, err := d.probe(ctx, addr, longTimeout)
		turn.Lock()
		defer turn.Unlock()
		if err == nil && conn == nil {
			conn, err = d.dial(ctx, answered)
		}
		if err != nil {
			return fmt.Errorf("%s: %s", addr, Explain(err))
		}
		return nil
	})
	if errs != nil {
		return nil, errors.New(strings.ReplaceAll(errors.Join(errs...).Error(), "\n", "; "))
	}
	return conn, nil
}
