package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

func newTestnetUpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up -n N",
		Short: "Start N nodes on loopback, and return when all are connected",
		Long: `Start N nodes on loopback, and return when all are connected.

Their homes are DIR/node1 and so on, and the swarm file is DIR/swarm.toml.
They run until "mbrb testnet down". Left out, t and d share what n affords.`,
		Example: `  mbrb testnet up -n 4
  mbrb testnet up -n 8 -t 1 -d 2 --mode paper --dir /tmp/net`,
		Args: cobra.NoArgs,
	}
	config := testnet.Config{Detach: true}
	flags := cmd.Flags()
	flags.IntVarP(&config.Params.N, "n", "n", 4, "start `N` nodes")
	limits := addFaultLimitFlags(cmd)
	flags.IntVar(&config.Spares, "spares", 0, "also start `K` observers, which \"mbrb testnet change\" can add")
	flags.StringVar(&config.Mode, "mode", string(modes.Full), "run the nodes in this `MODE`: full or paper")
	flags.StringVar(&config.Order, "order", "", "log in this `ORDER`: sender (the default in full mode) or arrival")
	timeout := durationFlag(flags, new(time.Duration), "timeout", testnetUpTimeout, "give up and clean up after this `TIME`")
	asJSON := jsonFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *timeout <= 0 {
			return badInputf("the timeout is %v; give a positive one, such as 30s", *timeout)
		}
		config.Dir, config.LogLevel = testnetDir(cmd), cmd.Flag("log-level").Value.String()
		t, d := limits()
		config.Params = mbrb.ChooseParams(config.Params.N, t, d)
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		net, err := testnet.Up(ctx, config)
		if err != nil {
			return markTestnetInput(err)
		}
		if err := printTestnet(cmd, net, *asJSON); err != nil || *asJSON {
			return err
		}
		notef(cmd, "\nTry `%[1]s exec 1 -- broadcast hello`, and end it with `%[1]s down`.", testnetInvocation(cmd))
		return nil
	}
	return cmd
}
