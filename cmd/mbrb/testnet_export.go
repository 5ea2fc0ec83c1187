package main

import (
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet"
)

func newTestnetExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export -n N --format FORMAT --out DIR",
		Short: "Write keys, a swarm file and manifests for Compose or Kubernetes",
		Long: `Write keys, a swarm file and manifests for Compose or Kubernetes. It starts nothing,
and overwrites nothing. Left out, t and d share what n affords.`,
		Example: `  mbrb testnet export -n 4 --format compose --out swarm
  mbrb testnet export -n 8 --format kubernetes --image example.org/mbrb:v1.2.3 --out swarm`,
		Args: cobra.NoArgs,
	}
	var config testnet.ExportConfig
	flags := cmd.Flags()
	n := flags.IntP("n", "n", 4, "make `N` members")
	limits := addFaultLimitFlags(cmd)
	flags.StringVar((*string)(&config.Format), "format", string(testnet.Compose), "write for this `FORMAT`: compose or kubernetes")
	flags.StringVar(&config.Dir, "out", "", "write to this `DIR`, which must be new or empty")
	flags.StringVar(&config.Name, "name", testnet.DefaultExportName, "give this `NAME` to the swarm, its containers and its volumes")
	flags.StringVar(&config.Image, "image", testnet.DefaultExportImage, "run this `IMAGE`")
	flags.BoolVar(&config.MembersOnly, "members-only", false, "let only members read; otherwise anyone who reaches a node can")
	completeFlag(cmd, "format", string(testnet.Compose), string(testnet.Kubernetes))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("dir") {
			return badInputf("an export takes its folder from --out DIR, and no --dir")
		} else if config.Dir == "" {
			return badInputf("say where to write the export, with --out DIR")
		}
		t, d := limits()
		config.Params = mbrb.ChooseParams(*n, t, d)
		exported, err := testnet.Export(config)
		if err != nil {
			return markTestnetInput(err)
		}
		start := "docker compose up --detach --wait"
		if config.Format == testnet.Kubernetes {
			start = "kubectl apply -f ."
		}
		notef(cmd, "Wrote a swarm with n=%d, t=%d and d=%d to %s, with its private keys. To start it, run `%s` there.",
			*n, config.Params.T, config.Params.D, config.Dir, start)
		if config.Format == testnet.Kubernetes && exported.MayBeAway == 0 {
			notef(cmd, "A quorum needs every member, so the disruption budget lets no machine be drained. Three members avoid that.")
		}
		return nil
	}
	return cmd
}
