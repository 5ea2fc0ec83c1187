package main

import (
	"github.com/spf13/cobra"
)

// The sections of the help.
const (
	groupSwarm      = "Being in a swarm:"
	groupBroadcast  = "Broadcasting:"
	groupExperiment = "Experimenting:"
)

func newRoot() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "mbrb",
		Short: "Byzantine reliable broadcast over libp2p, for networks that lose messages",
		Example: `  mbrb demo

  # A swarm of one, then in another terminal a broadcast:
  mbrb init
  mbrb swarm new notes me=$(mbrb id) > swarm.toml
  mbrb join swarm.toml
  mbrb broadcast hello`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().String("home", "", "the `DIR` of the node's key, swarm and store (default $MBRB_HOME, else ~/.mbrb)")

	addGroup(root, groupSwarm, []*cobra.Command{})

	addGroup(root, groupBroadcast, []*cobra.Command{})

	addGroup(root, groupExperiment, []*cobra.Command{
		// In this order: demo, bounds, sim, testnet, churn, bench.
	})

	root.AddCommand(newVersionCommand())
	return root
}

func addGroup(root *cobra.Command, title string, verbs []*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, verb := range verbs {
		verb.GroupID = title
		root.AddCommand(verb)
	}
}
