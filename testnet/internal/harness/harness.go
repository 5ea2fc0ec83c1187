// Package harness is the routes that a testnet's node adds to its control
// socket, and their client. Nodes of every mode have them.
package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/mbrb-p2p/go-mbrb/internal/home"
	"github.com/mbrb-p2p/go-mbrb/internal/wire"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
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
				http.Error(w, err.Error(), http.StatusInternalServerError)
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
type Client struct{ http *http.Client }

// NewClient returns a client of the node in dir. It keeps no connection open.
func NewClient(dir string) Client {
	return Client{&http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return home.At(dir).Dial(ctx) },
	}}}
}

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
	return err
}

func (c Client) call(ctx context.Context, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://node"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = errors.New(string(bytes.TrimSpace(answer)))
	}
	return answer, err
}
