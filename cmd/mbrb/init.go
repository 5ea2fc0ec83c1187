package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
)

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make or import this node's key, and print its peer ID",
		Long: `Make or import this node's key, and print its peer ID. A key is never overwritten.

--import reads libp2p's protobuf (raw, base64 or hex), a Kubo config, PEM, an
OpenSSH key, or a 32-byte seed, which needs --type.`,
		Example: `  mbrb init
  mbrb init --import ~/.ipfs/config
  mbrb --home second init --type secp256k1`,
		Args: cobra.NoArgs,
	}
	keyType := cmd.Flags().String("type", "", "the key's `TYPE`: ed25519 (the default, and the fastest), secp256k1, ecdsa or rsa")
	from := cmd.Flags().String("import", "", "take the key from `FILE`, or - for standard input")
	asJSON := jsonFlag(cmd)
	completeFlag(cmd, "type", "ed25519", "secp256k1", "ecdsa", "rsa")

	cmd.RunE = inHome(func(cmd *cobra.Command, home homedir.Home, _ []string) (err error) {
		dieOnInterrupt()
		var key crypto.PrivKey
		if !cmd.Flags().Changed("import") {
			key, err = identity.GenerateKey(cmp.Or(identity.KeyType(*keyType), identity.Ed25519))
		} else {
			key, err = identity.LoadKey(*from, identity.KeyType(*keyType))
		}
		if err != nil {
			return badInput(err)
		}
		if err := home.CreateKey(key); errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s already has a key, which was kept; `mbrb id` shows it, and another --home takes another key", home)
		} else if err != nil {
			return err
		}
		who, err := describeKey(key)
		if err != nil {
			return err
		}
		notef(cmd, "Saved the %s key in %s. To make it a member, others need what `mbrb id` prints.", who.Type, home.KeyPath())
		if home.Used() && !cmd.Flags().Changed("import") {
			notef(cmd, "The stores in %s belong to an earlier key. To use that one again, move this key away before you import it.", home.StoreDir())
		}
		return printLine(cmd, *asJSON, who, who.ID.String())
	})
	return cmd
}
