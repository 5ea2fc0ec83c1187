package main

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

func newTestnetChangeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "change",
		Short: "Add, remove or replace members, with every running member's approval",
		Long: `Add, remove or replace members, with every running member's approval.

It returns once the new roster is in force. Only a spare or a removed node can be
added; "mbrb testnet up --spares" starts spares. A removed node goes on as an
observer. Left out, t and d follow the rule of "mbrb members add".`,
		Example: `  mbrb testnet up -n 4 --spares 1
  mbrb testnet change --remove 1 --add 5`,
		Args: cobra.NoArgs,
	}
	add := cmd.Flags().StringArray("add", nil, "give these `NODES` a vote, such as 5 or 5,6")
	remove := cmd.Flags().StringArray("remove", nil, "take the vote from these `NODES`")
	limits := addFaultLimitFlags(cmd)
	timeout := durationFlag(cmd.Flags(), new(time.Duration), "timeout", testnetChangeTimeout, "stop waiting after this `TIME`; the approvals stand")
	cmd.RunE = onTestnet(func(cmd *cobra.Command, net *testnet.Net, _ []string) (err error) {
		var change testnet.Change
		if change.Add, err = parseNodes(*add, len(net.Nodes())); err != nil {
			return err
		}
		if change.Remove, err = parseNodes(*remove, len(net.Nodes())); err != nil {
			return err
		}
		switch change.T, change.D = limits(); {
		case len(*add)+len(*remove) == 0 && change.T == nil && change.D == nil:
			return badInputf("say what to change, with --add, --remove, -t or -d")
		case *timeout <= 0:
			return badInputf("the timeout is %v; give a positive one, such as 30s", *timeout)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		roster, err := net.ChangeMembers(ctx, change)
		if err == nil {
			p := roster.Params
			notef(cmd, "Roster %d is in force: nodes %s, with n=%d t=%d d=%d, and a quorum is %d.", roster.Epoch, listNodes(roster.Members), p.N, p.T, p.D, p.Quorum())
			err = net.WaitConnected(ctx)
		}
		if errors.Is(err, context.DeadlineExceeded) {
			return exitError{exitTimedOut, errors.New("timed out: " + strings.TrimSuffix(err.Error(), ": "+context.DeadlineExceeded.Error()))}
		}
		return err
	})
	return cmd
}

// listNodes writes nodes as parseNodes reads them.
func listNodes(nodes []mbrb.Member) string {
	numbers := make([]string, len(nodes))
	for i, m := range nodes {
		numbers[i] = strconv.Itoa(int(m) + 1)
	}
	return strings.Join(numbers, ",")
}
