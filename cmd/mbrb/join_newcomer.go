package main

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/homedir"
)

// newcomerFlags are those of join that matter only the first time, so a home does not remember them.
type newcomerFlags struct {
	set                  *pflag.FlagSet
	swarm, name, keyFile string
}

func addNewcomerFlags(cmd *cobra.Command) *newcomerFlags {
	f := &newcomerFlags{set: cmd.Flags()}
	f.set.StringVar(&f.swarm, "new", "", "found a swarm of this `NAME`, whose only member is this node")
	f.set.StringVar(&f.name, "name", "", "call this node `ME` in a new swarm, or in the line that would add it to one")
	f.set.StringVar(&f.keyFile, "key-file", "", "run with the key in `FILE`, which is copied to a home that has none")
	return f
}

func (f *newcomerFlags) founds() bool { return f.set.Changed("new") }

// check runs before the home gets a key, so a key made for the purpose stands in for that.
func (f *newcomerFlags) check(args []string) error {
	switch {
	case strings.HasPrefix(f.swarm, "--"):
		return errors.New("--new needs the swarm's NAME, as in --new friends")
	case f.founds() && len(args) > 0:
		return errors.New("--new founds a swarm, so it takes no file or ticket; give one or the other")
	case f.founds() && f.keyFile != "":
		// On an empty volume it would be a quorum alone again, and deliver other messages under the old IDs.
		return errors.New("a key from --key-file may have founded this swarm before, so it cannot be used with --new; " +
			"join with a ticket or a swarm file, or leave the key to the node")
	}
	key, err := identity.GenerateKey(identity.Ed25519)
	if err != nil {
		return err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return err
	}
	members := []identity.Member{{ID: id, Name: f.name}}
	if _, err := identity.NewSwarm("any", 0, 0, members); err != nil {
		return fmt.Errorf("--name: %w", err)
	}
	if _, err := identity.NewSwarm(f.swarm, 0, 0, members); f.founds() && err != nil {
		return fmt.Errorf("--new: %w", err)
	}
	return nil
}

func (f *newcomerFlags) member(home homedir.Home) (identity.Member, error) {
	key, err := home.Key()
	if err != nil {
		return identity.Member{}, err
	}
	id, err := peer.IDFromPrivateKey(key)
	return identity.Member{ID: id, Name: f.name, Key: key.GetPublic()}, err
}

// found gives the same swarm for the same names and key, so the command is safe to repeat.
func (f *newcomerFlags) found(home homedir.Home, self identity.Member, membersOnly bool) (*identity.Swarm, error) {
	swarm, err := identity.NewSwarm(f.swarm, 0, 0, []identity.Member{self})
	if err != nil {
		return nil, badInput(err)
	}
	if last, err := home.LastRun(); err == nil && last.Swarm.ID() != swarm.ID() {
		if last.Swarm.Name() == swarm.Name() {
			return nil, badInputf("this home already belongs to another swarm named %q; run `mbrb join` to rejoin it, or choose another name or --home", f.swarm)
		}
		log.Warnf("this leaves the swarm %q, whose store is kept; its ticket or file rejoins it", last.Swarm.Name())
	}
	return swarm.WithMembersOnly(membersOnly), nil
}

var plainWord = regexp.MustCompile(`^\w[\w.@-]*$`)

// addLine returns the command that gives a key a vote, ready for a shell.
func addLine(member identity.Member) string {
	line, name := "mbrb members add ", member.Name
	if name == "" {
		return line + member.Token()
	}
	if strings.HasPrefix(name, "-") {
		line += "-- "
	}
	if !plainWord.MatchString(name) {
		name = "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
	}
	return line + name + "=" + member.Token()
}
