package main

import (
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

func newSwarmNewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "new NAME [MEMBER...]",
		Short: "Print a swarm file",
		Long: `Print a swarm file, which every member then joins with.

A member is an optional name=, then what "mbrb id" prints on that member, or a
multiaddr that ends in /p2p/ and that. One member's address is enough for the
rest to find each other.

A swarm of n members needs n > 3t + 2d. Left out, t and d share what n affords.`,
		Example: `  mbrb swarm new notes me=$(mbrb id) > swarm.toml
  mbrb swarm new ledger -t 1 --members members.txt > swarm.toml
  mbrb swarm new pair alice=/dns4/alice.example.org/tcp/4001/p2p/$ALICE bob=$BOB > swarm.toml`,
		Args: needArgs(1, -1, "the swarm's NAME"),
	}
	t := cmd.Flags().IntP("t", "t", 0, "bear `T` members that lie")
	d := cmd.Flags().IntP("d", "d", 0, "bear the loss of `D` copies of each broadcast")
	list := cmd.Flags().String("members", "", "read a member a line from `FILE`, or - for standard input")
	membersOnly := cmd.Flags().Bool("members-only", false, "let only members read; otherwise anyone who reaches a node can")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dieOnInterrupt()
		if _, err := identity.ParseMember(args[0]); err == nil {
			return badInputf("the first argument is a member; put the swarm's name before it")
		}
		members, err := readMembers(*list, args[1:])
		if err != nil {
			return badInput(err)
		}
		params, chosen := fillFaultLimits(cmd, mbrb.Params{N: len(members), T: *t, D: *d})
		swarm, err := identity.NewSwarm(args[0], params.T, params.D, members)
		if err != nil {
			return badInput(err)
		}
		if chosen {
			notef(cmd, "Chose t=%d and d=%d for %s, within n > 3t + 2d; -t and -d choose otherwise.\n%s",
				params.T, params.D, plural(params.N, "member"), describeGuarantees(params))
		}
		_, err = cmd.OutOrStdout().Write(swarm.WithMembersOnly(*membersOnly).Marshal())
		return err
	}
	return cmd
}

func readMembers(list string, args []string) (members []identity.Member, err error) {
	if list != "" {
		if members, err = identity.LoadMembers(list); err != nil {
			return nil, err
		}
	}
	for _, arg := range args {
		member, err := identity.ParseMember(arg)
		if err != nil {
			return nil, err
		}
		members = append(members, member)
	}
	if len(members) == 0 {
		return nil, badInputf("the swarm has no members; list what `mbrb id` prints on each, as arguments or in --members FILE")
	}
	return members, nil
}

// fillFaultLimits chooses whichever of -t and -d was left out, and reports
// whether one was. If one is missing, it is as large as n allows. If both are,
// they come out about equal, with t at least 1 where n allows it.
func fillFaultLimits(cmd *cobra.Command, p mbrb.Params) (mbrb.Params, bool) {
	hasT, hasD := cmd.Flags().Changed("t"), cmd.Flags().Changed("d")
	mostT := max(0, (p.N-1-2*p.D)/3)
	if !hasT && hasD {
		p.T = mostT
	} else if !hasT {
		p.T = min(mostT, max(1, (p.N-1)/5))
	}
	if !hasD {
		p.D = max(0, (p.N-1-3*p.T)/2)
	}
	return p, !hasT || !hasD
}
