package identity

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// RosterID names a roster, or a proposal for one. It is the hash of its t, d and members, and of
// the ID before it. The first roster's is the swarm's.
type RosterID [len(SwarmID{})]byte

// String returns the ID in hexadecimal.
func (id RosterID) String() string { return SwarmID(id).String() }

// MarshalText returns what String does.
func (id RosterID) MarshalText() ([]byte, error) { return SwarmID(id).MarshalText() }

// UnmarshalText reads what String returns.
func (id *RosterID) UnmarshalText(text []byte) error {
	if (*SwarmID)(id).UnmarshalText(text) != nil {
		return fmt.Errorf("%s is not the ID of a proposal, which has 64 hexadecimal digits", textfile.Quote(string(text)))
	}
	return nil
}

// Change is a link of a swarm's chain: a roster, and the commits by which the one before decided it.
type Change struct {
	T, D    int
	Members []Member
	Round   uint64
	Commits []mbrb.Signature // by places in the roster before
}

// Epoch counts the rosters before this one.
func (s *Swarm) Epoch() uint64 { return s.roster.Epoch }

// RosterID returns the ID of this roster, which goes into the statements that its members sign.
func (s *Swarm) RosterID() RosterID { return RosterID(s.roster.ID) }

// Previous returns the swarm at the roster before, or nil at the first.
func (s *Swarm) Previous() *Swarm {
	if s.previous == nil {
		return nil
	}
	return s.previous.WithMembersOnly(s.membersOnly)
}

// Change returns the link that leads to this roster. That of the first has no commits.
func (s *Swarm) Change() Change {
	return Change{s.params.T, s.params.D, s.Members(), s.roster.Round, slices.Clone(s.roster.Commits)}
}

// Next returns the swarm at its next roster, if a quorum of this one has committed to the change.
// A member that stays keeps its addresses, unless it is given others.
func (s *Swarm) Next(c Change) (*Swarm, error) {
	next, content, err := newRoster(s.name, c.T, c.D, c.Members)
	if err != nil {
		return nil, err
	}
	if next.roster, err = s.roster.Next(roster.Change{Content: content, Round: c.Round, Commits: slices.Clone(c.Commits)}); err != nil {
		return nil, err
	}
	for i, member := range next.members {
		if place, stays := s.Index(member.ID); stays && len(member.Addrs) == 0 {
			next.members[i].Addrs = s.members[place].Addrs
		}
	}
	next.id, next.previous, next.membersOnly = s.id, s, s.membersOnly
	return next, nil
}

// chain returns the swarm at each roster, from the first.
func (s *Swarm) chain() []*Swarm {
	all := make([]*Swarm, s.Epoch()+1)
	for ; s != nil; s = s.previous {
		all[s.Epoch()] = s
	}
	return all
}

// follow returns the swarm at the roster that some entries lead to, from the first. Where s has a
// roster of its own, the entry must be that one.
func (s *Swarm) follow(entries []changeEntry, at textfile.Positions) (*Swarm, error) {
	known := s.chain()
	reached := known[0]
	for i, entry := range entries {
		path := fmt.Sprintf("change.%d", i)
		change, err := entry.change(reached, at, path)
		if err != nil {
			return nil, err
		}
		if reached, err = reached.Next(change); err != nil {
			return nil, at.Errorf(path, "%w", err)
		}
		if epoch := i + 1; epoch < len(known) && known[epoch].roster.ID != reached.roster.ID {
			return nil, fmt.Errorf("its roster %d is not the swarm's, so more than t keys of roster %d have signed a false one", epoch, i)
		}
	}
	return reached, nil
}

// changeEntry is a Change in a swarm file or a document, as its difference from the roster before.
type changeEntry struct {
	T       int           `toml:"t" json:"t"`
	D       int           `toml:"d" json:"d"`
	Remove  []string      `toml:"remove" json:"remove,omitempty"`
	Add     []memberEntry `toml:"add" json:"add,omitempty"` // also those whose name or addresses change
	Round   uint64        `toml:"round" json:"round"`
	Commits []string      `toml:"commits" json:"commits"` // each a peer ID, a colon and a signature
}

func (s *Swarm) changeEntry() changeEntry {
	e, before := changeEntry{T: s.params.T, D: s.params.D, Round: s.roster.Round}, s.previous
	for _, member := range before.members {
		if _, stays := s.Index(member.ID); !stays {
			e.Remove = append(e.Remove, member.ID.String())
		}
	}
	for _, member := range s.members {
		entry := entryOf(member)
		if place, stays := before.Index(member.ID); !stays || before.members[place].Name != member.Name || !slices.Equal(entryOf(before.members[place]).Addrs, entry.Addrs) {
			e.Add = append(e.Add, entry)
		}
	}
	for _, commit := range s.roster.Commits {
		e.Commits = append(e.Commits, fmt.Sprintf("%s:%x", before.members[commit.Signer].ID, commit.Bytes))
	}
	return e
}

func (e changeEntry) change(before *Swarm, at textfile.Positions, path string) (Change, error) {
	members := map[peer.ID]Member{}
	for _, member := range before.members {
		members[member.ID] = member
	}
	for _, text := range e.Remove {
		place, err := before.findMember("the removed", text)
		if err != nil {
			return Change{}, at.Errorf(path+".remove", "%w", err)
		}
		delete(members, before.members[place].ID)
	}
	for i, entry := range e.Add {
		member, err := entry.member(at, fmt.Sprintf("%s.add.%d", path, i))
		if err != nil {
			return Change{}, err
		}
		members[member.ID] = member
	}
	c := Change{T: e.T, D: e.D, Round: e.Round, Members: slices.Collect(maps.Values(members))}
	for _, text := range e.Commits {
		id, digits, _ := strings.Cut(text, ":")
		signer, err := before.findMember("signer", id)
		if err != nil {
			return Change{}, at.Errorf(path+".commits", "%w", err)
		}
		signature, _ := hex.DecodeString(digits) // what is cut short does not verify
		c.Commits = append(c.Commits, mbrb.Signature{Signer: signer, Bytes: signature})
	}
	return c, nil
}

func (e changeEntry) appendTOML(file []byte, epoch uint64) []byte {
	file = fmt.Appendf(file, "\n[[change]] # to epoch %d\nt = %d\nd = %d\n", epoch, e.T, e.D)
	if len(e.Remove) > 0 {
		file = fmt.Appendf(file, "remove = [%s]\n", joinTOML(e.Remove, ", "))
	}
	file = fmt.Appendf(file, "round = %d\ncommits = [\n  %s,\n]\n", e.Round, joinTOML(e.Commits, ",\n  "))
	for _, entry := range e.Add {
		file = entry.appendTOML(file, "change.add")
	}
	return file
}
