package p2p

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/orderedlog"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/observers"
)

var log = logging.Logger("mbrb")

// Node is a running member or observer. [Open] makes one.
type Node struct {
	config Config
	id     peer.ID
	self   mbrb.Member
	peers  engine.Directory
	host   host.Host
	store  *store.Store
	links  *link.Set
	finder *discovery.Service

	refetcher *refetcher

	// A member has a publisher, and an observer a follower.
	publisher *observers.Publisher
	follower  *observers.Follower

	// Only the event loop uses these.
	machine  replica.Machine
	receipts receipts

	wake        wait.Signal
	submissions chan submission
	calls       chan call

	mu     sync.Mutex
	logged chan struct{} // closed and replaced when the log grows

	closers   []func() error  // run in reverse
	running   context.Context // ends with stop, which is also called when the loop ends by itself
	stop      context.CancelFunc
	loopEnded chan struct{}
	done      chan struct{}
	err       error // why the loop ended by itself; set before done closes
	closeErr  error
}

// Open starts a node. It returns without waiting for peers, and ctx bounds only
// the start. The node runs until Close, or until its store fails.
func Open(ctx context.Context, config Config) (*Node, error) {
	if err := errors.Join(ctx.Err(), config.complete()); err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(config.Key)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	n := &Node{
		config: config, id: id, self: mbrb.Observer, peers: engine.NewDirectory(config.Swarm.Params().N, observers.ExtraHandles), host: config.Host,
		wake:        wait.NewSignal(),
		submissions: make(chan submission, 1),
		calls:       make(chan call, 1),
		logged:      make(chan struct{}),
		loopEnded:   make(chan struct{}),
		done:        make(chan struct{}),
	}
	if member, found := config.Swarm.Index(id); found {
		n.self, n.peers = member, engine.NewDirectory(config.Swarm.Params().N, 0)
	}
	n.running, n.stop = context.WithCancel(context.Background())
	if err := n.start(ctx); err != nil {
		_ = n.release()
		return nil, err
	}
	if n.isStranded() {
		log.Warn(stranded)
	}
	go func() {
		defer close(n.done)
		if n.err = n.run(n.running); n.err != nil {
			log.Errorw("the node has stopped", "error", n.err)
		}
		n.closeErr = n.release()
	}()
	return n, nil
}

func (n *Node) start(ctx context.Context) (err error) {
	c, hooks := n.config, testhooks.From(ctx)
	dir := filepath.Join(c.Dir, c.Swarm.ID().String())
	if n.store, err = n.openStore(ctx, hooks, dir); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)

	if n.host == nil {
		n.host, err = hosting.New(hosting.Config{
			Key: c.Key, Swarm: c.Swarm, Listen: c.Listen, Announce: c.Announce,
			MembersOnly: c.MembersOnly, Gate: hooks.Gate, Options: hooks.Host,
		})
		if err != nil {
			return err
		}
		n.closers = append(n.closers, n.host.Close)
	}
	if hooks.Opened != nil {
		hooks.Opened(n.host)
	}

	n.links, err = link.Start(link.Config{
		Host: n.host, Swarm: c.Swarm, Self: n.self, Directory: n.peers, Peers: c.Peers, Pieces: c.Mode == ModeFull, Hooks: hooks, Wake: n.wake,
	})
	if err != nil {
		return fmt.Errorf("%w: %w", ErrConfig, err)
	}
	n.closers = append(n.closers, n.links.Close)

	if n.machine, err = n.newMachine(hooks); err != nil {
		return err
	}

	n.finder, err = discovery.Start(discovery.Config{
		Host: n.host, Swarm: c.Swarm, Dir: dir, Peers: c.Peers, MDNS: c.MDNS, MembersOnly: c.MembersOnly, Resolver: hooks.Resolver,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.finder.Close)
	n.startRefetcher()
	return n.startObservers()
}

func (n *Node) replicaConfig(s *store.Store, links engine.Links) (c replica.Config, err error) {
	c = replica.Config{
		Params: n.config.Swarm.Params(), Self: n.self, Verifier: n.config.Swarm, Store: s, Peers: n.peers, Links: links,
		Mode: modes.Mode(n.config.Mode), Order: modes.Order(n.config.Order),
		Retention: orderedlog.Retention(n.config.Retention), Limits: limitsFor(s.Space(), n.config.Swarm.Params().N), Now: time.Now(),
	}
	if n.self != mbrb.Observer {
		c.Signer, err = n.config.Swarm.Signer(n.config.Key)
	}
	return c, err
}

func (n *Node) newMachine(hooks testhooks.Hooks) (replica.Machine, error) {
	c, err := n.replicaConfig(n.store, n.links)
	switch {
	case err != nil:
		return nil, err
	case hooks.Machine != nil:
		return hooks.Machine(c)
	}
	return replica.New(c)
}

func (n *Node) release() (err error) {
	n.stop()
	close(n.loopEnded)
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// Close stops the node and releases all that it holds. Peers are not told.
// Messages that were stored go out after the next Open.
func (n *Node) Close() error {
	n.stop()
	<-n.done
	return n.closeErr
}

// Done is closed once the node has stopped and released all that it holds.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err returns the failure that stopped the node. It is nil while the node runs,
// and after a plain Close.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}

// stopped is the error for a call that the node's end cut short.
func (n *Node) stopped() error {
	if <-n.done; n.err != nil {
		return fmt.Errorf("%w: %w", ErrClosed, n.err)
	}
	return ErrClosed
}
