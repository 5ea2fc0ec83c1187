package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is the version that deploy/build gives the linker. The go command knows none in a
// source archive, and would make a binary depend on the state of the checkout.
var release string

type versions struct {
	Version  string `json:"version"`
	Libp2p   string `json:"libp2p"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func (v versions) String() string {
	return fmt.Sprintf("mbrb %s (go-libp2p %s, %s, %s)", v.Version, v.Libp2p, v.Go, v.Platform)
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version of mbrb, and what it was built with",
		Example: "  mbrb version --json",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		v := readVersions()
		return printLine(cmd, *asJSON, v, v.String())
	}
	return cmd
}

func readVersions() versions {
	v := versions{Version: "unknown", Libp2p: "unknown", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if build, ok := debug.ReadBuildInfo(); ok {
		v.Version = cmp.Or(release, build.Main.Version)
		for _, module := range build.Deps {
			if module.Path == "github.com/libp2p/go-libp2p" {
				v.Libp2p = module.Version
			}
		}
	}
	return v
}
