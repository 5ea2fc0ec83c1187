package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

type swarmReport struct {
	ID      identity.SwarmID `json:"id"`
	Name    string           `json:"name"`
	N       int              `json:"n"`
	T       int              `json:"t"`
	D       int              `json:"d"`
	Quorum  int              `json:"quorum"`
	Members []memberReport   `json:"members"`

	MembersOnly bool   `json:"members_only"`
	Epoch       uint64 `json:"epoch"`
}

type memberReport struct {
	ID    peer.ID  `json:"id"`
	Name  string   `json:"name"`
	Type  string   `json:"type"`
	Addrs []string `json:"addrs"`
}

func newSwarmShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show FILE",
		Short: "Check a swarm file, and say what it promises",
		Example: `  mbrb swarm show swarm.toml
  mbrb swarm export | mbrb swarm show - --json`,
		Args: needArgs(1, 1, "the swarm FILE"),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dieOnInterrupt()
		swarm, err := identity.LoadSwarm(args[0])
		if err != nil {
			return err
		}
		report := describeSwarm(swarm)
		return printTable(cmd, *asJSON, report, func(table io.Writer) {
			fmt.Fprintf(table, "swarm\t%s\nid\t%s\n", terminal.Escape(report.Name), report.ID)
			if report.Epoch > 0 {
				fmt.Fprintf(table, "epoch\t%d; each change of members has valid signatures\n", report.Epoch)
			}
			fmt.Fprintf(table, "size\tn=%d, t=%d, d=%d\n", report.N, report.T, report.D)
			fmt.Fprintf(table, "readers\t%s\n\n%s\n\n", describeReaders(report.MembersOnly, "a node"), describeGuarantees(swarm.Params()))
			fmt.Fprintln(table, "NAME\tPEER ID\tKEY\tADDRESSES")
			slices.SortStableFunc(report.Members, func(a, b memberReport) int { return strings.Compare(a.Name, b.Name) })
			for _, member := range report.Members {
				fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", cell(member.Name), member.ID, member.Type, cell(strings.Join(member.Addrs, " ")))
			}
		})
	}
	return cmd
}

func describeSwarm(swarm *identity.Swarm) swarmReport {
	p := swarm.Params()
	report := swarmReport{ID: swarm.ID(), Name: swarm.Name(), Epoch: swarm.Epoch(), N: p.N, T: p.T, D: p.D, Quorum: p.Quorum(), MembersOnly: swarm.MembersOnly()}
	for _, member := range swarm.Members() {
		addrs := []string{}
		for _, addr := range member.Addrs {
			addrs = append(addrs, addr.String())
		}
		report.Members = append(report.Members, memberReport{member.ID, member.Name, strings.ToLower(member.Key.Type().String()), addrs})
	}
	return report
}

func describeReaders(membersOnly bool, node string) string {
	if membersOnly {
		return "members only"
	}
	return "anyone who can reach " + node
}

// describeGuarantees puts a swarm's parameters in words.
func describeGuarantees(p mbrb.Params) string {
	words := "Every member must be honest.\n"
	if p.T > 0 {
		words = fmt.Sprintf("Correct members agree on every message even if %s should lie.\n", plural(p.T, "member"))
	}
	words += "A message needs " + plural(p.Quorum(), "signature")
	if spare := p.N - p.Quorum(); spare > 0 {
		words += fmt.Sprintf(", so the swarm keeps going with %s down.", plural(spare, "member"))
	} else {
		words += ", so it waits while any member is down."
	}
	if p.D > 0 {
		words += fmt.Sprintf("\nWith %d lying and %d cut off, at least %d deliver it, and those cut off catch up later.", p.T, p.D, p.N-p.T-p.D)
	}
	return words
}
