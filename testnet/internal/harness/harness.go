// Package harness is the routes that a testnet's node adds to its control
// socket, and their client. Nodes of every mode have them.
package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

const (
	pathReload    = "/testnet/reload"
	pathPeers     = "/testnet/peers"
	pathBroadcast = "/testnet/broadcast"
)

// Node is what a testnet needs of each of its nodes.
type Node interface {
	// Reload puts the node under the faults of the state file.
	Reload() error
	// Peers lists the members with which it can exchange messages.
	Peers() []mbrb.Member
	// Broadcast returns once the message is as safe as this kind of node makes it.
	Broadcast(ctx context.Context, message []byte) error
}

// Route adds the routes to mux.
func Route(mux *http.ServeMux, node Node) {
	handle := func(path string, serve func(http.ResponseWriter, *http.Request) error) {
		mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
			if err := serve(w, r); err != nil {
				status, code := http.StatusInternalServerError, control.Failed
				if errors.Is(err, p2p.ErrObserver) {
					status, code = http.StatusForbidden, control.Observer
				}
				w.WriteHeader(status)
				_ = json.NewEncoder(w).Encode(control.Error{Message: err.Error(), Code: code})
			}
		})
	}
	handle(pathReload, func(http.ResponseWriter, *http.Request) error { return node.Reload() })
	handle(pathPeers, func(w http.ResponseWriter, _ *http.Request) error { return json.NewEncoder(w).Encode(node.Peers()) })
	handle(pathBroadcast, func(w http.ResponseWriter, r *http.Request) error {
		message, err := io.ReadAll(http.MaxBytesReader(w, r.Body, wire.MaxMessage))
		if err != nil {
			return err
		}
		return node.Broadcast(r.Context(), message)
	})
}

// Client reaches a node's routes.
type Client struct{ control *control.Client }

// NewClient returns a client of the node in dir.
func NewClient(dir string) Client { return Client{control.NewClient(homedir.At(dir))} }

// Reload calls [Node.Reload].
func (c Client) Reload(ctx context.Context) error {
	_, err := c.call(ctx, pathReload, nil)
	return err
}

// Peers calls [Node.Peers].
func (c Client) Peers(ctx context.Context) (peers []mbrb.Member, err error) {
	answer, err := c.call(ctx, pathPeers, nil)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(answer, &peers)
	return peers, err
}

// Broadcast calls [Node.Broadcast].
func (c Client) Broadcast(ctx context.Context, message []byte) error {
	_, err := c.call(ctx, pathBroadcast, message)
	if failure, ok := errors.AsType[*control.Error](err); ok && failure.Code == control.Observer {
		return p2p.ErrObserver
	}
	return err
}

func (c Client) call(ctx context.Context, path string, body []byte) ([]byte, error) {
	return c.control.Call(ctx, http.MethodPost, path, bytes.NewReader(body))
}
