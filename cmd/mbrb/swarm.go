package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
)

func newSwarmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "swarm",
		Short: "Write or check a swarm file",
		Example: `  mbrb swarm new ledger --members members.txt > swarm.toml
  mbrb swarm show swarm.toml`,
	}
	cmd.AddCommand(newSwarmNewCommand(), newSwarmShowCommand(), newSwarmExportCommand())
	return cmd
}

func newSwarmExportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "export",
		Short: "Print the file of the swarm that this home joined last",
		Long: `Print the file of the swarm that this home joined last, with every change of
members that it knows.`,
		Example: "  mbrb swarm export > swarm.toml",
		Args:    cobra.NoArgs,
		RunE: inHome(func(cmd *cobra.Command, home homedir.Home, _ []string) error {
			// A running node may be a moment ahead of what its home has saved.
			ctx, cancel := context.WithTimeout(cmd.Context(), exportTimeout)
			defer cancel()
			file, err := control.NewClient(home).SwarmFile(ctx)
			if err != nil {
				last, err := home.LastRun()
				if err != nil {
					return err
				}
				file = last.Swarm.Marshal()
			}
			_, err = cmd.OutOrStdout().Write(file)
			return err
		}),
	}
}
