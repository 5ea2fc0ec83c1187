package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	golog "github.com/ipfs/go-log/v2"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// join prints only through the log, so that all its output is JSON under
// --log-format json.
var log = golog.Logger("mbrb")

func newJoinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join [FILE | TICKET]",
		Short: "Run this node in a swarm, until it is interrupted",
		Long: `Run this node in a swarm, until it is interrupted. Other commands reach it
through a socket in its home.

--new founds a swarm whose only member is this node. With no argument it rejoins
the last swarm with the last flags, bar those given anew. A home without a key gets
one. A key that is not a member joins as an observer, which follows the swarm but
cannot broadcast, and prints the "mbrb members add" line that would give it a vote.

Anyone who can reach the node can read the swarm, unless the swarm file has
members_only or --members-only is set.

A flag that is left out is read from the environment: --retain-age from
MBRB_RETAIN_AGE, and so on. Commas separate the values of a repeatable flag.`,
		Example: `  mbrb join --new ledger --name alice
  mbrb join "$TICKET" --name bob
  mbrb join swarm.toml --listen /ip4/0.0.0.0/tcp/4001 --peer /ip4/192.0.2.1/tcp/4001/p2p/$ALICE
  mbrb join`,
		Args:        needArgs(0, 1, "the swarm FILE or TICKET"),
		Annotations: maps.Clone(nodeLogs),
	}
	cmd.Annotations[readsEnvironment] = "true"
	flags := addJoinFlags(cmd)
	newcomer := addNewcomerFlags(cmd)
	cmd.RunE = inHome(func(cmd *cobra.Command, home homedir.Home, args []string) error {
		config := control.Config{Home: home, DefaultListen: true}
		err := newcomer.check(args)
		if err == nil && !newcomer.founds() {
			err = chooseSwarm(&config, flags, args)
		}
		if err != nil {
			return badInput(explainJoin(home, err))
		}
		if err := flags.apply(&config); err != nil {
			return badInput(err)
		}
		warnOfUnreadVariables(cmd)
		if err := ensureKey(home, newcomer.keyFile); err != nil {
			return explainJoin(home, err)
		}
		return explainJoin(home, runNode(cmd.Context(), config, newcomer))
	})
	return cmd
}

func runNode(ctx context.Context, config control.Config, newcomer *newcomerFlags) error {
	self, err := newcomer.member(config.Home)
	if err != nil {
		return err
	}
	if newcomer.founds() {
		if config.Node.Swarm, err = newcomer.found(config.Home, self, config.Node.MembersOnly); err != nil {
			return err
		}
	}
	config.Ready = func(node *p2p.Node) { announceNode(node, self) }
	warnOfDroppedSettings(config)
	err = control.Run(ctx, config)
	if _, refused := errors.AsType[control.NoSwarmError](err); refused && ctx.Err() == nil {
		log.Info("if the swarm admits members only, join again once a member has run: " + addLine(self))
	}
	return err
}

// chooseSwarm reads join's argument. It adds a ticket's peers or the last run's
// flags to the flags, so that the home saves them for the next run.
func chooseSwarm(config *control.Config, flags *joinFlags, args []string) (err error) {
	switch {
	case len(args) == 0:
		last, err := config.Home.LastRun()
		if err != nil {
			return err
		}
		config.Node.Swarm = last.Swarm
		return flags.restore(last.Flags)
	case strings.HasPrefix(strings.ToLower(strings.TrimSpace(args[0])), identity.TicketPrefix):
		ticket, err := identity.ParseTicket(args[0])
		if err != nil {
			return err
		}
		config.Ticket = &ticket
		return flags.addPeers(ticket.Peers)
	}
	config.Node.Swarm, err = identity.LoadSwarm(args[0])
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; give a swarm file, or a ticket, which starts with %q", err, identity.TicketPrefix)
	}
	return err
}

// warnOfDroppedSettings names what the last run had and this one lacks.
func warnOfDroppedSettings(config control.Config) {
	last, err := config.Home.LastRun()
	if err != nil && !errors.Is(err, homedir.ErrNeverJoined) {
		log.Warnw("the last run's flags cannot be read, so any that were not given again no longer apply", "cause", err)
	}
	if err != nil {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(last.Flags)) {
		if _, kept := config.Flags[name]; !kept {
			log.Warnf("the last run had --%s=%s, and this one does not; `mbrb join` with no argument keeps the last flags", name, strings.Join(last.Flags[name], ","))
		}
	}
	if swarm := config.Node.Swarm; swarm != nil && last.Swarm.MembersOnly() && !swarm.MembersOnly() {
		log.Warn("the last run's swarm file had members_only, and this one does not")
	}
}

func announceNode(node *p2p.Node, self identity.Member) {
	s := node.Status()
	log.Infow(fmt.Sprintf("joined %s as %s", s.SwarmName, role(s)),
		"id", s.ID, "swarm", s.Swarm, "n", s.N, "t", s.T, "d", s.D, "mode", s.Mode, "readers", describeReaders(s.MembersOnly, "this node"))
	for _, addr := range s.Addrs {
		log.Infow("reachable at " + addr)
	}
	if s.Role != "member" {
		log.Warn("this key is not in the member list, so the node is an observer: it follows the swarm, but cannot vote or broadcast")
		log.Info("to give it a vote, a member runs: " + addLine(self))
	} else if s.N == 1 {
		log.Info("`mbrb invite` prints a ticket with which others can join")
	}
	for _, warning := range s.Warnings {
		log.Warn(warning)
	}
}

func explainJoin(home homedir.Home, err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission) && strings.Contains(err.Error(), home.String()):
		// Whoever reads a service's log is not the user that it runs as.
		return fmt.Errorf("%w; if root or another user has run mbrb in this home, take its files back with `sudo chown -R %d %q`", err, os.Geteuid(), home)
	case errors.Is(err, p2p.ErrConfig):
		return badInput(err)
	case errors.Is(err, p2p.ErrListen):
		return fmt.Errorf("%w; choose another with --listen", err)
	}
	return err
}
