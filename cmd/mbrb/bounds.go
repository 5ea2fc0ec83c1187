package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// guarantees is one setting's row of bounds.
type guarantees struct {
	N                    int `json:"n"`
	T                    int `json:"t"`
	D                    int `json:"d"`
	C                    int `json:"c"`
	Quorum               int `json:"quorum"`
	Deliverers           int `json:"deliverers"`
	DeliverersInTwoSteps int `json:"deliverers_in_2_steps"`
	Steps                int `json:"steps"`
	MaxMessages          int `json:"max_messages"`
}

func newBoundsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bounds -n N [-t T] [-d D] [-c C]",
		Short: "Print what a swarm guarantees, or the t and d that it can afford",
		Long: `Print what a swarm guarantees for a broadcast by a correct sender.

With only -n, list each t with the largest d that n > 3t + 2d allows.
The steps are those of paper mode when all delays are equal.`,
		Example: "  mbrb bounds -n 16\n  mbrb bounds -n 100 -t 10 -d 10 --json",
		Args:    cobra.NoArgs,
	}
	params := paramsFlags(cmd)
	correct := cmd.Flags().IntP("c", "c", 0, "`C` members are correct in fact (default n − t)")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		given := cmd.Flags().Changed
		if !given("n") {
			return badInputf("the swarm has no size; give the number of members with -n")
		}
		if !given("t") && !given("d") && !given("c") {
			return printAffordable(cmd, params.N, *asJSON)
		}
		if !given("c") {
			*correct = params.N - params.T
		}
		g, err := guaranteesOf(*params, *correct)
		if err != nil {
			return err
		}
		return printTable(cmd, *asJSON, g, func(table io.Writer) {
			fmt.Fprintf(table, "swarm\tn=%d, t=%d, d=%d, with c=%d correct\n", g.N, g.T, g.D, g.C)
			fmt.Fprintf(table, "quorum\t%s\n", plural(g.Quorum, "signature"))
			fmt.Fprintf(table, "deliverers\tat least %d (c − d)\n", g.Deliverers)
			fmt.Fprintf(table, "steps\tat most %d, and at least %d deliver within two\n", g.Steps, g.DeliverersInTwoSteps)
			fmt.Fprintf(table, "messages\tat most %d (2n²)\n", g.MaxMessages)
		})
	}
	return cmd
}

// paramsFlags adds -n, -t and -d.
func paramsFlags(cmd *cobra.Command) *mbrb.Params {
	var p mbrb.Params
	cmd.Flags().IntVarP(&p.N, "n", "n", 0, "the swarm has `N` members")
	cmd.Flags().IntVarP(&p.T, "t", "t", 0, "up to `T` members may lie")
	cmd.Flags().IntVarP(&p.D, "d", "d", 0, "up to `D` copies of each broadcast may be lost")
	return &p
}

func guaranteesOf(p mbrb.Params, c int) (guarantees, error) {
	b, err := p.Bounds(c)
	return guarantees{p.N, p.T, p.D, c, p.Quorum(), b.Deliverers, b.DeliverersInTwoSteps, b.Steps, b.MaxMessages}, err
}

func printAffordable(cmd *cobra.Command, n int, asJSON bool) error {
	var rows []guarantees
	for t := 0; t == 0 || 3*t < n; t++ {
		g, err := guaranteesOf(mbrb.Params{N: n, T: t, D: (n - 1 - 3*t) / 2}, n-t)
		if err != nil {
			return err
		}
		rows = append(rows, g)
	}
	return printTable(cmd, asJSON, rows, func(table io.Writer) {
		fmt.Fprintln(table, "t\tlargest d\tquorum\tdeliverers\tsteps")
		for _, g := range rows {
			fmt.Fprintf(table, "%d\t%d\t%d\t%d\t%d\n", g.T, g.D, g.Quorum, g.Deliverers, g.Steps)
		}
	})
}
