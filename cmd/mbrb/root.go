package main

import (
	"cmp"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/logging"
)

func newRoot() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "mbrb",
		Short: "Byzantine reliable broadcast over libp2p, for networks that lose messages",
		Example: `  mbrb demo

  # A swarm of one, then in another terminal a broadcast:
  mbrb join --new notes --name me
  mbrb broadcast hello`,
		Version:       readVersions().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.PersistentFlags().String("home", "", "the `DIR` of the node's key, swarm and store (default $MBRB_HOME, else ~/.mbrb)")
	addLogFlags(root)

	addGroup(root, "Being in a swarm:",
		newInitCommand(), newIDCommand(), newSwarmCommand(), newJoinCommand(), newInviteCommand(), newMembersCommand(), newStatusCommand(), newHealthCommand())
	addGroup(root, "Broadcasting:",
		newBroadcastCommand(), newOutboxCommand(), newListenCommand(), newGetCommand(), newProofCommand(), newEvidenceCommand(), newVerifyCommand())
	addGroup(root, "Experimenting:",
		newDemoCommand(), newBoundsCommand(), newSimCommand(), newTestnetCommand(), newChurnCommand(), newBenchCommand())

	root.AddCommand(newVersionCommand())
	addCompletionCommand(root)
	addHelpCommand(root)
	return root
}

// addGroup adds commands under one heading of the help, in the order given.
func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, sub := range commands {
		sub.GroupID = title
		root.AddCommand(sub)
	}
}

// nodeLogs annotates a command that runs a node, whose own events are its output.
var nodeLogs = map[string]string{"log-level": "error,mbrb=info"}

func addLogFlags(root *cobra.Command) {
	level := root.PersistentFlags().String("log-level", "", "log at this `LEVEL`, libp2p too: debug, info, warn or error")
	format := root.PersistentFlags().String("log-format", "text", "log in this `FORMAT`: text or json")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := readEnvironment(cmd); err != nil {
			return err
		}
		output := cmd.ErrOrStderr()
		if run := cmd.RunE; cmd.Annotations["log-level"] != "" {
			// The reader of a node's log must not stop it, by leaving or by stalling.
			signal.Ignore(syscall.SIGPIPE)
			queue := logging.NewQueue(output)
			output, cmd.RunE = queue, func(cmd *cobra.Command, args []string) error {
				defer queue.Flush()
				return run(cmd, args)
			}
		}
		return logging.Setup(output, cmp.Or(*level, cmd.Annotations["log-level"], "error"), *format)
	}
}

// runFunc is the type of a command's RunE.
type runFunc = func(cmd *cobra.Command, args []string) error

// inHome runs a command in the home that --home or the environment names.
func inHome(run func(*cobra.Command, homedir.Home, []string) error) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		home, err := homedir.Find(cmd.Flag("home").Value.String())
		if err != nil {
			return badInput(err)
		}
		return run(cmd, home, args)
	}
}

// addHelpCommand adds cobra's own, and makes it refuse an unknown command.
func addHelpCommand(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Example = "  mbrb help swarm new"
	help.Args = func(_ *cobra.Command, args []string) error {
		sub, unknown, _ := root.Find(args)
		return refuseUnknownCommand(sub, unknown)
	}
}
