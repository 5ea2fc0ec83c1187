package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
)

func newEvidenceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "evidence",
		Short: "Print proofs of equivocation",
		Long: `Print a line of JSON for each member that this node saw sign two values for one
seq. Anyone who has the swarm file can check it with "mbrb verify".`,
		Example: `  mbrb evidence > evidence.json
  mbrb verify --swarm swarm.toml evidence.json`,
		Args: cobra.NoArgs,
	}
	quiet := cmd.Flags().Bool("json", false, "print only the JSON, and no note when there is none")
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		evidence, err := client.Evidence(ctx)
		if err != nil {
			return err
		}
		if len(evidence) == 0 && !*quiet {
			notef(cmd, "This node has seen no member equivocate.")
		}
		for _, piece := range evidence {
			if err := printJSON(cmd, piece); err != nil {
				return err
			}
		}
		return nil
	})
}
