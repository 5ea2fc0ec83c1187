package main

import (
	"github.com/spf13/cobra"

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
		Use:     "export",
		Short:   "Print the file of the swarm that this home joined last",
		Example: "  mbrb swarm export > swarm.toml",
		Args:    cobra.NoArgs,
		RunE: inHome(func(cmd *cobra.Command, home homedir.Home, _ []string) error {
			last, err := home.LastRun()
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(last.Swarm.Marshal())
			return err
		}),
	}
}
