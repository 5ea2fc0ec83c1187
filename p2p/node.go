package p2p

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/verifyqueue"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
	"github.com/mbrb-p2p/go-mbrb/internal/testhooks"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/discovery"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/link"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/rosters"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

var log = logging.Logger("mbrb")

// Node is a running member or observer. [Open] makes one.
type Node struct {
	config Config
	id     peer.ID
	key    signing.Key
	hooks  testhooks.Hooks
	host   host.Host
	store  *store.Store
	finder *discovery.Service

	rosters   *rosters.Service
	refetcher *refetcher

	// The event loop replaces these.
	current  atomic.Pointer[stint]
	news     atomic.Pointer[news]
	standing standing.Current
	served   served

	background sync.WaitGroup // checks of the validator, and the ends of stints

	// Only the event loop uses these.
	machine    replica.Machine
	planned    *verifyqueue.Job // by that machine
	succession *succession.Succession
	receipts   receipts
	lastChecks map[mbrb.Member]chan struct{} // each closes when the validator is done with that sender
	invalid    []uint64                      // the batches of earlier runs that fail the validator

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
	key, err := signing.NewKey(config.Key)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	n := &Node{
		config: config, id: peer.ID(key.ID()), key: key, hooks: testhooks.From(ctx), host: config.Host,
		served:      served{by: map[peer.ID]uint64{}},
		lastChecks:  map[mbrb.Member]chan struct{}{},
		wake:        wait.NewSignal(),
		submissions: make(chan submission, 1),
		calls:       make(chan call, callsPerRound),
		logged:      make(chan struct{}),
		loopEnded:   make(chan struct{}),
		done:        make(chan struct{}),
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
	c := n.config
	dir := filepath.Join(c.Dir, c.Swarm.ID().String())
	s, err := n.load(ctx, dir)
	if err != nil {
		return err
	}

	if n.host == nil {
		n.host, err = hosting.New(hosting.Config{
			Key: c.Key, Standing: &n.standing, Listen: c.Listen, Announce: c.Announce,
			MembersOnly: c.MembersOnly, Gate: n.hooks.Gate, Options: n.hooks.Host,
		})
		if err != nil {
			return err
		}
		n.closers = append(n.closers, n.host.Close)
	}
	if n.hooks.Opened != nil {
		n.hooks.Opened(n.host)
	}

	if s.links, err = link.Start(n.linkConfig(s)); err != nil {
		return fmt.Errorf("%w: %w", ErrConfig, err)
	}
	// Until its observers have started, the stint is shared as a copy that lacks them.
	n.current.Store(new(*s))
	n.closers = append(n.closers, func() error { return n.stint().links.Close() })

	if n.machine, err = n.newMachine(s, engine.Counters{}); err != nil {
		return err
	}

	if n.invalid, _, err = n.invalidBatches(ctx, func(Unsent) bool { return true }); err != nil {
		return err
	}
	n.holdInvalid()

	if n.hooks.NoAddressFile {
		dir = ""
	}
	n.finder, err = discovery.Start(discovery.Config{
		Host: n.host, Standing: &n.standing, Dir: dir, Peers: c.Peers, MDNS: c.MDNS, MembersOnly: c.MembersOnly, Resolver: n.hooks.Resolver,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.finder.Close)
	if err := n.startRosters(); err != nil {
		return err
	}
	n.closers = append(n.closers, n.rosters.Close, func() error {
		n.stint().stopObservers()
		n.background.Wait()
		return nil
	})
	err = n.startObservers(s)
	n.current.Store(s)
	n.startRefetcher()
	return err
}

// load opens the store, and returns a stint for the newest roster that it or the configuration has.
func (n *Node) load(ctx context.Context, dir string) (*stint, error) {
	given, err := rosterOf(n.config.Swarm)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	if n.store, err = n.openStore(ctx, dir, given); err != nil {
		return nil, err
	}
	n.closers = append(n.closers, n.store.Close)
	n.succession, err = succession.New(succession.Config{Roster: given, Key: n.key, Store: n.store, Passive: n.config.Mode == ModePaper})
	if err == nil {
		err = n.succession.Flush()
	}
	if err != nil {
		return nil, err
	}
	newest := n.succession.View().Roster
	swarm, err := swarmOf(newest, n.config.Swarm)
	if err != nil {
		return nil, err
	}
	s := n.newStint(swarm, newest)
	n.showNews(s)
	return s, nil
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
