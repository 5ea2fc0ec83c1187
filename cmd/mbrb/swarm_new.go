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
	limits := addFaultLimitFlags(cmd)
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
		t, d := limits()
		params := mbrb.ChooseParams(len(members), t, d)
		swarm, err := identity.NewSwarm(args[0], params.T, params.D, members)
		if err != nil {
			return badInput(err)
		}
		if t == nil || d == nil {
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

// addFaultLimitFlags adds -t and -d, and returns what reads them. One that was left out is nil.
func addFaultLimitFlags(cmd *cobra.Command) func() (t, d *int) {
	t := cmd.Flags().IntP("t", "t", 0, "bear `T` members that lie")
	d := cmd.Flags().IntP("d", "d", 0, "bear the loss of `D` copies of each broadcast")
	return func() (*int, *int) { return ifGiven(cmd, "t", t), ifGiven(cmd, "d", d) }
}

func ifGiven(cmd *cobra.Command, flag string, value *int) *int {
	if !cmd.Flags().Changed(flag) {
		return nil
	}
	return value
}
