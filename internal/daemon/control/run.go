// Package control runs a node in a home, and lets other processes use it
// through HTTP and JSON on the home's socket. docs/control.md lists the routes.
package control

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/metrics"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var log = logging.Logger("mbrb")

// Config describes a node in a home.
type Config struct {
	Home homedir.Home

	// Node gets its Key and Dir from Home. A listen address with port 0 gets
	// the last run's port if that is free, so that peers find the node again.
	Node p2p.Config

	// Preferred addresses are tried before the last run's, for a listen address with port 0.
	Preferred []ma.Multiaddr

	// DefaultListen fills an empty Node.Listen with TCP and QUIC on every
	// interface, on the ports that the swarm file gives this node, if any.
	DefaultListen bool

	// Ticket, if set, supplies Node.Swarm.
	Ticket *identity.Ticket

	// Flags are remembered in the home, for the next join.
	Flags map[string][]string

	// Metrics is the HOST:PORT of the metrics and health routes, if any.
	Metrics string

	// Routes may add to the socket's routes. Ready is called once they are served.
	Routes func(*http.ServeMux, *p2p.Node)
	Ready  func(*p2p.Node)
}

// NoSwarmError means that none of a ticket's peers gave the swarm file.
type NoSwarmError struct{ error }

func (e NoSwarmError) Unwrap() error { return e.error }

// Run runs the node until ctx ends, which is no error, or until the node fails.
func Run(ctx context.Context, c Config) error {
	unlock, err := c.Home.Lock()
	if err != nil {
		return err
	}
	defer unlock()
	// The socket comes first, so that a client waits while the node starts.
	socket, err := c.Home.Listen()
	if err != nil {
		return err
	}
	defer socket.Close()
	var monitor net.Listener
	if c.Metrics != "" {
		if monitor, err = net.Listen("tcp", c.Metrics); err != nil {
			return fmt.Errorf("cannot serve metrics: %w; give --metrics another address", err)
		}
		defer monitor.Close()
	}

	node, err := c.open(ctx)
	if err != nil {
		return err
	}
	run := homedir.Run{Swarm: node.Swarm(), Flags: c.Flags, Bound: parseAddrs(node.Status().Listen)}
	if err := c.Home.SaveLastRun(run); err != nil {
		return errors.Join(err, node.Close())
	}
	var pinning sync.WaitGroup
	pinning.Go(func() { pinRosters(node, c.Home, run) })
	defer pinning.Wait()
	routes := server{node}.routes()
	if c.Routes != nil {
		c.Routes(routes, node)
	}
	defer serve(limitClients(socket, socketClients), routes, 0)()
	if monitor != nil {
		defer serve(limitClients(monitor, metricsClients), metrics.Handler(node.Status), metricsTimeout)()
		log.Infow("serving /metrics and /health", "url", "http://"+monitor.Addr().String())
	}
	if c.Ready != nil {
		c.Ready(node)
	}

	select {
	case <-ctx.Done():
	case <-node.Done():
	}
	// The node stops before the servers, so that they can tell clients why.
	err = node.Close()
	if node.Err() != nil {
		return node.Err()
	}
	return err
}

// open completes c.Node, and opens it.
func (c *Config) open(ctx context.Context) (node *p2p.Node, err error) {
	if c.Node.Key, err = c.Home.Key(); err != nil {
		return nil, err
	}
	c.Node.Dir = c.Home.StoreDir()
	last, _ := c.Home.LastRun() // without it, the swarm is fetched and ports are new
	switch {
	case c.Ticket == nil:
	case last.Swarm != nil && c.Ticket.Admits(last.Swarm):
		c.Node.Swarm = last.Swarm
	default:
		log.Infow("fetching the swarm file", "swarm", c.Ticket.Swarm.String())
		if c.Node.Swarm, err = p2p.FetchSwarm(ctx, c.Node.Key, *c.Ticket); err != nil {
			return nil, NoSwarmError{err}
		}
		if last.Swarm != nil && last.Swarm.ID() == c.Ticket.Swarm && last.Swarm.MembersOnly() {
			c.Node.Swarm = c.Node.Swarm.WithMembersOnly(true)
		}
	}
	if c.Node.Swarm, err = withPinned(c.Node.Swarm, last.Swarm); err != nil {
		return nil, fmt.Errorf("the swarm file does not lead to the rosters that this home knows: %w", err)
	}
	for i, listen := range c.listenChoices(last.Bound) {
		if i > 0 {
			log.Infow("trying other ports in place of the usual ones", "error", err)
		}
		c.Node.Listen = listen
		if node, err = p2p.Open(ctx, c.Node); !errors.Is(err, p2p.ErrListen) {
			break
		}
	}
	return node, err
}

// serve starts a server and returns what stops it. A timeout of 0 is none.
func serve(listener net.Listener, handler http.Handler, timeout time.Duration) (stop func()) {
	server := &http.Server{Handler: handler, ReadTimeout: timeout, WriteTimeout: timeout}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Errorw("no longer serving", "address", listener.Addr().String(), "error", err)
		}
	}()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		<-stopped
	}
}
