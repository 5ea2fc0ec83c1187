package identity

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/text/unicode/norm"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// SwarmID is the hash of a swarm's name and of its first roster: t, d, and members with their names.
type SwarmID [sha256.Size]byte

// String returns the ID in hexadecimal.
func (id SwarmID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText returns what String does.
func (id SwarmID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what String returns.
func (id *SwarmID) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil || len(raw) != len(id) {
		return fmt.Errorf("%s is not a swarm ID, which has 64 hexadecimal digits", textfile.Quote(string(text)))
	}
	*id = SwarmID(raw)
	return nil
}

// Swarm is a swarm at one of its rosters: a name, t, d, a list of members, and the chain of
// rosters that led there. It never changes, and is safe for concurrent use.
type Swarm struct {
	id       SwarmID
	name     string
	params   mbrb.Params
	members  []Member // sorted by binary peer ID
	index    map[peer.ID]mbrb.Member
	roster   *roster.Roster
	previous *Swarm

	membersOnly bool
}

// memberError says which of the members given to NewSwarm is at fault, so that
// a parser can name its line.
type memberError struct {
	place int
	field string // its key in the swarm file
	error
}

// NewSwarm checks the parameters and the members, which may come in any order.
// An error about n, t or d wraps [mbrb.ErrParams]. Names are put in Unicode's
// NFC, so that the way an editor spells an accent does not change the ID.
func NewSwarm(name string, t, d int, members []Member) (*Swarm, error) {
	name = norm.NFC.String(name)
	if err := checkSwarmName(name); err != nil {
		return nil, err
	}
	s, content, err := newRoster(name, t, d, members)
	if err != nil {
		return nil, err
	}
	s.id = SwarmID(content.FirstID(name))
	if s.roster, err = roster.First(roster.ID(s.id), content, signing.Scheme{}); err != nil {
		return nil, err
	}
	return s, nil
}

// newRoster returns a swarm that lacks its ID and its place in a chain.
func newRoster(name string, t, d int, members []Member) (s *Swarm, content roster.Content, err error) {
	s = &Swarm{name: name, params: mbrb.Params{N: len(members), T: t, D: d}, index: map[peer.ID]mbrb.Member{}}
	if s.members, err = checkMembers(members); err != nil {
		return nil, content, err
	}
	slices.SortFunc(s.members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	content = roster.Content{T: t, D: d}
	for i, member := range s.members {
		s.index[member.ID] = mbrb.Member(i)
		content.Members = append(content.Members, signing.Member(member.ID, member.Name, member.Key))
	}
	return s, content, s.params.Validate()
}

// checkMembers returns complete copies of members that are all different.
func checkMembers(members []Member) ([]Member, error) {
	if len(members) > mbrb.MaxMembers {
		return nil, mbrb.Params{N: len(members)}.Validate()
	}
	checked := make([]Member, len(members))
	ids, names := map[peer.ID]bool{}, map[string]bool{}
	for i, member := range members {
		member.Name = norm.NFC.String(member.Name)
		if err := checkMemberName(member.Name); err != nil {
			return nil, &memberError{i, "name", err}
		}
		member, err := member.complete()
		switch {
		case err != nil:
			return nil, &memberError{i, "id", err}
		case ids[member.ID]:
			return nil, &memberError{i, "id", fmt.Errorf("member %s is listed twice; one key has one vote, so remove one entry", member.ID)}
		case names[member.Name]:
			return nil, &memberError{i, "name", fmt.Errorf("two members are named %q; rename one", member.Name)}
		}
		ids[member.ID], names[member.Name] = true, member.Name != ""
		checked[i] = member
	}
	return checked, nil
}

func checkSwarmName(name string) error {
	if strings.TrimSpace(name) == "" {
		return errors.New("the swarm needs a name")
	}
	return checkName(name)
}

func checkMemberName(name string) error {
	// It could be mistaken for that peer wherever a name is accepted in place of
	// an ID. Some short words, such as 11, decode as hashes that no key has.
	if id, err := peer.Decode(name); err == nil && len(id) > sha256.Size {
		return fmt.Errorf("the name %q is a peer ID; choose another", name)
	}
	return checkName(name)
}

func checkName(name string) error {
	if len(name) > maxNameBytes {
		return fmt.Errorf("the name %s is longer than the limit of %d bytes", textfile.Quote(name), maxNameBytes)
	}
	if !utf8.ValidString(name) {
		return fmt.Errorf("the name %q is not UTF-8", name)
	}
	return nil
}

// Signer returns what signs this roster's statements with a member's key.
func (s *Swarm) Signer(key crypto.PrivKey) (mbrb.Signer, error) {
	signer, err := signing.NewKey(key)
	if err != nil {
		return nil, err
	}
	if _, ok := s.Index(peer.ID(signer.ID())); !ok {
		return nil, fmt.Errorf("%s is not a member of swarm %q", peer.ID(signer.ID()), s.name)
	}
	return signer.Signer(s.roster.ID), nil
}

// Verify makes a Swarm an [mbrb.Verifier] of this roster's statements. It checks Ed25519
// signatures in one batch, under the rules of ZIP 215.
func (s *Swarm) Verify(checks []mbrb.Check) []bool { return s.roster.Keys().Verify(checks) }

// MembersOnly reports whether the swarm's file closes it to everyone but its members.
func (s *Swarm) MembersOnly() bool { return s.membersOnly }

// WithMembersOnly returns the same swarm, closed to non-members or not.
func (s *Swarm) WithMembersOnly(closed bool) *Swarm {
	same := *s
	same.membersOnly = closed
	return &same
}

// ID returns the swarm's ID. Addresses, MembersOnly, the order of members and later rosters do
// not change it.
func (s *Swarm) ID() SwarmID { return s.id }

// Name returns the swarm's name, which may be any UTF-8.
func (s *Swarm) Name() string { return s.name }

// Params returns n, t and d.
func (s *Swarm) Params() mbrb.Params { return s.params }

// Members returns the members, sorted by binary peer ID. A member's place in
// the list is its [mbrb.Member].
func (s *Swarm) Members() []Member {
	members := make([]Member, len(s.members))
	for i := range members {
		members[i] = s.Member(mbrb.Member(i))
	}
	return members
}

// Member returns the member at a place from 0 to n − 1.
func (s *Swarm) Member(place mbrb.Member) Member {
	member := s.members[place]
	member.Addrs = slices.Clone(member.Addrs)
	return member
}

// Index returns a peer's place, or [mbrb.Observer] and false if it has none.
func (s *Swarm) Index(id peer.ID) (mbrb.Member, bool) {
	if place, ok := s.index[id]; ok {
		return place, true
	}
	return mbrb.Observer, false
}

func (s *Swarm) has(place mbrb.Member) bool { return place >= 0 && int(place) < len(s.members) }
