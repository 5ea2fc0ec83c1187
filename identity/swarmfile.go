package identity

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

const swarmFileVersion = 1

type swarmFile struct {
	Version int           `toml:"version"`
	Name    string        `toml:"name"`
	T       int           `toml:"t"`
	D       int           `toml:"d"`
	Members []memberEntry `toml:"member"`

	MembersOnly bool `toml:"members_only"`
}

type memberEntry struct {
	Name  string   `toml:"name"`
	ID    string   `toml:"id"`
	Key   string   `toml:"key"`
	Addrs []string `toml:"addrs"`
}

// LoadSwarm reads the swarm file at path.
func LoadSwarm(path string) (*Swarm, error) { return textfile.Load(path, maxSwarmFile, ParseSwarm) }

// ParseSwarm reads a swarm file of at most 1 MiB. An error names its line.
func ParseSwarm(data []byte) (*Swarm, error) {
	text, err := decodeText(data, maxSwarmFile)
	if err != nil {
		return nil, err
	}
	file := swarmFile{Version: swarmFileVersion}
	at, err := textfile.DecodeTOML(text, &file)
	// A newer file may well have keys that are unknown here.
	if file.Version != swarmFileVersion {
		return nil, at.Errorf("version", "%w", versionError("swarm file", file.Version, swarmFileVersion))
	}
	for i := range file.Members {
		if path := fmt.Sprintf("member.%d.members_only", i); at.Has(path) {
			return nil, at.Errorf(path, "members_only is for the whole swarm; move it above the first [[member]]")
		}
	}
	if err != nil {
		return nil, err
	}
	for _, key := range []string{"name", "t", "d", "member"} {
		if !at.Has(key) {
			return nil, textfile.Errorf(0, "the key %q is missing; `mbrb swarm new` writes a whole swarm file", key)
		}
	}
	if err := checkSwarmName(file.Name); err != nil {
		return nil, at.Errorf("name", "%w", err)
	}
	members := make([]Member, len(file.Members))
	for i, entry := range file.Members {
		if members[i], err = entry.member(at, fmt.Sprintf("member.%d", i)); err != nil {
			return nil, err
		}
	}
	swarm, err := NewSwarm(file.Name, file.T, file.D, members)
	if fault, ok := errors.AsType[*memberError](err); ok {
		return nil, at.Errorf(fmt.Sprintf("member.%d.%s", fault.place, fault.field), "%w", err)
	}
	if err != nil && file.T == 0 || file.D < 0 {
		return nil, at.Errorf("d", "%w", err)
	}
	if err != nil {
		return nil, at.Errorf("t", "%w", err)
	}
	return swarm.WithMembersOnly(file.MembersOnly), nil
}

func versionError(format string, found, known int) error {
	return fmt.Errorf("a %s of version %d, but this mbrb reads version %d; a newer mbrb may read it", format, found, known)
}

func (e memberEntry) member(at textfile.Positions, path string) (Member, error) {
	if e.ID == "" {
		return Member{}, at.Errorf(path, "this member has no id; `mbrb id` prints one")
	}
	member, err := parseToken(e.ID)
	if err != nil {
		return Member{}, at.Errorf(path+".id", "%w", err)
	}
	member.Name = e.Name
	if e.Key != "" {
		if member.Key, err = parsePublicKey(e.Key); err != nil {
			return Member{}, at.Errorf(path+".key", "%w", err)
		}
	}
	for i, text := range e.Addrs {
		addr, err := parseAddr(text, member.ID)
		if err != nil {
			return Member{}, at.Errorf(fmt.Sprintf("%s.addrs.%d", path, i), "%w", err)
		}
		member.Addrs = append(member.Addrs, addr)
	}
	return member, nil
}

// Marshal returns the swarm's file.
func (s *Swarm) Marshal() []byte {
	file := fmt.Appendf(nil, `# An mbrb swarm. Every member joins with a copy of this file.
# Addresses can be edited freely; any other change makes a different swarm.
version = %d
name = %s
t = %d # members that may lie
d = %d # copies of each broadcast that the network may lose
`, swarmFileVersion, quoteTOML(s.name), s.params.T, s.params.D)
	if s.membersOnly {
		file = append(file, "members_only = true # nobody else may read; this too can be edited\n"...)
	}
	for _, member := range s.members {
		file = append(file, "\n[[member]]\n"...)
		if member.Name != "" {
			file = fmt.Appendf(file, "name = %s\n", quoteTOML(member.Name))
		}
		file = fmt.Appendf(file, "id = %s\n", quoteTOML(member.ID.String()))
		if key := member.separateKey(); key != "" {
			file = fmt.Appendf(file, "key = %s\n", quoteTOML(key))
		}
		var addrs []string
		for _, addr := range member.Addrs {
			addrs = append(addrs, quoteTOML(addr.String()))
		}
		if len(addrs) > 0 {
			file = fmt.Appendf(file, "addrs = [%s]\n", strings.Join(addrs, ", "))
		}
	}
	return file
}

// quoteTOML escapes more than TOML asks for, because the file is printed to
// terminals.
func quoteTOML(text string) string {
	quoted := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			quoted = append(quoted, '\\', byte(r))
		case terminal.Unsafe(r):
			quoted = fmt.Appendf(quoted, `\u%04x`, r)
		default:
			quoted = append(quoted, string(r)...)
		}
	}
	return string(append(quoted, '"'))
}
