// Package node is what runs in each process of a testnet: an ordinary node with
// test hooks that apply the faults, or a node of a baseline.
package node

import (
	"context"
	"errors"
	"os"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/recorder/journal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/process"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

var log = golog.Logger("mbrb/testnet")

var errOrphaned = errors.New("the command that started this node has gone")

// environment is what a node knows of its testnet. It does not change while the
// node runs.
type environment struct {
	dir   string
	self  mbrb.Member
	home  homedir.Home
	state *state.State // as it was at the start
	// swarm is at its first roster. everyone lists the spares too, and a node's place there is its number.
	swarm, everyone *identity.Swarm
	// fail stops the node.
	fail context.CancelCauseFunc
}

// Run runs a member of the testnet in dir, until ctx ends or the parent process
// ends without releasing it.
func Run(ctx context.Context, dir string, self mbrb.Member) (err error) {
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	e := environment{dir: dir, self: self, home: homedir.At(state.Home(dir, self)), fail: fail}
	if e.state, err = state.Load(dir); err != nil {
		return err
	}
	if err := faults.CheckMembers(len(e.state.Nodes), self); err != nil {
		return err
	}
	if e.swarm, e.everyone, err = e.state.LoadSwarms(dir); err != nil {
		return err
	}
	go func() {
		if process.Orphaned(os.Stdin) {
			fail(errOrphaned)
		}
	}()

	l := &links{environment: e}
	l.seating.Store(&seating{numbers: e.state.Founders(), members: e.state.Founders()})
	if err := l.Reload(); err != nil {
		return err
	}
	if e.state.Mode == checker.Gossipsub {
		err = runGossip(running, l)
	} else {
		err = runMember(running, l)
	}
	if running.Err() != nil && ctx.Err() == nil {
		return context.Cause(running)
	}
	return err
}

// listenAddresses returns the address that the testnet gave the node, and the one to use if
// binding that fails. The others learn a new port when the node dials them.
func (e environment) listenAddresses() (given, fallback ma.Multiaddr) {
	given = e.everyone.Member(e.self).Addrs[0]
	// Over QUIC the others know a member's path by its port, so that cannot change.
	if e.state.Links.QUIC {
		return given, given
	}
	return given, given[:1].Encapsulate(ma.StringCast("/tcp/0"))
}

// transport returns the options that put a host behind the testnet's network.
func (e environment) transport() ([]libp2p.Option, error) {
	model := e.state.Links
	if e.state.Network != "" {
		model.Loss, model.Uplink = 0, 0 // the kernel applies these
	}
	if model.Plain() && e.state.Mode != checker.Gossipsub {
		return nil, nil // a node's own
	}
	return model.HostOptions(e.everyone, e.self, e.state.Seed)
}

func (e environment) strategy() byzantine.Strategy {
	return byzantine.Strategy(e.state.Nodes[e.self].Byzantine)
}

func (e environment) correct() []mbrb.Member {
	return e.state.Members(func(node state.Node) bool { return node.Byzantine == "" })
}

// eventWriter writes events to a journal.
type eventWriter func(...checker.Event) error

// openJournal calls past with each event of the node's earlier runs, and
// reports whether there were any. A failed write stops the node, since a run
// with missing events cannot be judged.
func (e environment) openJournal(past func(checker.Event)) (record eventWriter, restarted bool, err error) {
	w, restarted, err := journal.Open(e.home.String(), past)
	return func(events ...checker.Event) error {
		err := w.Write(events...)
		if err != nil {
			e.fail(err)
		}
		return err
	}, restarted, err
}
