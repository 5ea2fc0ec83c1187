package main

import (
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
)

// ensureKey gives a home its key if it has none: the one in keyFile, or else a new one.
func ensureKey(h homedir.Home, keyFile string) error {
	if h.KeyIsExposed() {
		log.Warnw("other users can read the key; chmod 600 it", "path", h.KeyPath())
	}
	if keyFile != "" {
		return importKey(h, keyFile)
	}
	if _, err := h.Key(); !errors.Is(err, homedir.ErrNoKey) || h.Used() {
		return err
	}
	key, err := identity.GenerateKey(identity.Ed25519)
	if err != nil {
		return err
	}
	if err := h.CreateKey(key); err != nil {
		return err
	}
	id, err := peer.IDFromPrivateKey(key)
	log.Infow("made a key, since the home had none", "path", h.KeyPath(), "id", id)
	return err
}

// importKey copies the key into the home, where it stays with the store that records what it signed.
// So a volume that is mounted for the wrong member is refused, and a secret's mode does not matter.
func importKey(h homedir.Home, file string) error {
	key, err := identity.LoadKey(file, "")
	if err != nil {
		return badInputf("--key-file: %w", err)
	}
	own, err := h.Key()
	switch {
	case errors.Is(err, homedir.ErrNoKey):
		if err := h.CreateKey(key); err != nil {
			return fmt.Errorf("cannot copy the key into the home: %w", err)
		}
		log.Infow("copied the key, since the home had none", "from", file, "path", h.KeyPath())
	case err != nil:
		return err
	case !own.Equals(key):
		return badInputf("--key-file %s is not the key of the home %s, which was kept; give this member its own home or volume", file, h)
	}
	return nil
}
