package identity

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// A file has version 2 only if it lists changes, so that a swarm which never changes stays
// readable to every release.
const swarmFileVersion = 2

type swarmFile struct {
	Version int           `toml:"version"`
	Name    string        `toml:"name"`
	T       int           `toml:"t"`
	D       int           `toml:"d"`
	Members []memberEntry `toml:"member"`
	Changes []changeEntry `toml:"change"`

	MembersOnly bool `toml:"members_only"`
}

type memberEntry struct {
	Name  string   `toml:"name" json:"name,omitempty"`
	ID    string   `toml:"id" json:"id"`
	Key   string   `toml:"key" json:"key,omitempty"`
	Addrs []string `toml:"addrs" json:"-"`
}

// LoadSwarm reads the swarm file at path.
func LoadSwarm(path string) (*Swarm, error) { return textfile.Load(path, maxSwarmFile, ParseSwarm) }

// ParseSwarm reads a swarm file of at most 32 MiB, checks its chain, and returns the swarm at its
// last roster. An error names its line.
func ParseSwarm(data []byte) (*Swarm, error) {
	text, err := decodeText(data, maxSwarmFile)
	if err != nil {
		return nil, err
	}
	file := swarmFile{Version: 1}
	at, err := textfile.DecodeTOML(text, &file)
	// A newer file may well have keys that are unknown here.
	if file.Version < 1 || file.Version > swarmFileVersion {
		return nil, at.Errorf("version", "%w", versionError("swarm file", file.Version, swarmFileVersion))
	}
	for _, table := range file.tables() {
		if path := table + ".members_only"; at.Has(path) {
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
	if swarm, err = swarm.follow(file.Changes, at); err != nil {
		return nil, err
	}
	return swarm.WithMembersOnly(file.MembersOnly), nil
}

// tables returns the paths of those in which a line added at the end of the file may land.
func (f swarmFile) tables() (paths []string) {
	for i := range f.Members {
		paths = append(paths, fmt.Sprintf("member.%d", i))
	}
	for i, change := range f.Changes {
		paths = append(paths, fmt.Sprintf("change.%d", i), fmt.Sprintf("change.%d.add.%d", i, len(change.Add)-1))
	}
	return paths
}

func versionError(format string, found, known int) error {
	return fmt.Errorf("a %s of version %d, but this mbrb reads up to version %d; a newer mbrb may read it", format, found, known)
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

func entryOf(member Member) memberEntry {
	e := memberEntry{Name: member.Name, ID: member.ID.String(), Key: member.separateKey()}
	for _, addr := range member.Addrs {
		e.Addrs = append(e.Addrs, addr.String())
	}
	return e
}

func (e memberEntry) appendTOML(file []byte, table string) []byte {
	file = fmt.Appendf(file, "\n[[%s]]\n", table)
	if e.Name != "" {
		file = fmt.Appendf(file, "name = %s\n", quoteTOML(e.Name))
	}
	file = fmt.Appendf(file, "id = %s\n", quoteTOML(e.ID))
	if e.Key != "" {
		file = fmt.Appendf(file, "key = %s\n", quoteTOML(e.Key))
	}
	if len(e.Addrs) > 0 {
		file = fmt.Appendf(file, "addrs = [%s]\n", joinTOML(e.Addrs, ", "))
	}
	return file
}

// Marshal returns the swarm's file: its first roster, and each change up to this one.
func (s *Swarm) Marshal() []byte {
	chain := s.chain()
	first, version, advice := chain[0], 1, "any other change makes a different swarm"
	if len(chain) > 1 {
		version, advice = swarmFileVersion, "the rest is signed. Each [[change]] leads to the next roster"
	}
	file := fmt.Appendf(nil, `# An mbrb swarm. A node joins with a copy of this file, or with a ticket.
# Addresses can be edited freely; %s.
version = %d
name = %s
t = %d # members that may lie
d = %d # copies of each broadcast that the network may lose
`, advice, version, quoteTOML(s.name), first.params.T, first.params.D)
	if s.membersOnly {
		file = append(file, "members_only = true # nobody else may read; this too can be edited\n"...)
	}
	for _, member := range first.members {
		file = entryOf(member).appendTOML(file, "member")
	}
	for _, later := range chain[1:] {
		file = later.changeEntry().appendTOML(file, later.Epoch())
	}
	return file
}

func joinTOML(texts []string, separator string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = quoteTOML(text)
	}
	return strings.Join(quoted, separator)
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
