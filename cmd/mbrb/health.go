package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/metrics"
)

func newHealthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Exit with 0 if the node runs and has a quorum in reach",
		Long: `Exit with 0 if the node runs and has a quorum in reach. This is the verdict of
the route /health, for a container that has no HTTP client. An observer is healthy
while it runs.`,
		Example: "  mbrb health && mbrb broadcast hello",
		Args:    cobra.NoArgs,
	}
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		status, err := client.Status(ctx)
		if err != nil {
			return err
		}
		if err := metrics.Health(status); err != nil {
			return fmt.Errorf("%w; `mbrb status` says why", err)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), "ok")
		return err
	})
}
