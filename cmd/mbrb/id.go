package main

import (
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
)

func newIDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "id",
		Short: "Print what others need to make this node a member",
		Long: `Print what others need to make this node a member: its peer ID, followed by
its public key where the ID does not embed it (RSA and ECDSA). Neither is secret.`,
		Example: `  mbrb id
  echo "alice=$(mbrb id)" >> members.txt`,
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = inHome(func(cmd *cobra.Command, home homedir.Home, _ []string) error {
		key, err := home.Key()
		if err != nil {
			return err
		}
		who, err := describeKey(key)
		if err != nil {
			return err
		}
		return printLine(cmd, *asJSON, who, who.Member)
	})
	return cmd
}

type keyReport struct {
	ID     peer.ID `json:"id"`
	Type   string  `json:"type"`
	Member string  `json:"member"`
}

func describeKey(key crypto.PrivKey) (keyReport, error) {
	id, err := peer.IDFromPrivateKey(key)
	return keyReport{id, strings.ToLower(key.Type().String()), identity.Member{ID: id, Key: key.GetPublic()}.Token()}, err
}
