package identity

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/text/unicode/norm"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const swarmTag = "mbrb-swarm-v1:"

// SwarmID is the hash of a swarm's name, t, d, and members with their names.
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

// Swarm is a name, t, d and a fixed list of members. It never changes, and is
// safe for concurrent use.
type Swarm struct {
	id      SwarmID
	name    string
	params  mbrb.Params
	members []Member    // sorted by binary peer ID
	keys    []publicKey // in the same order
	index   map[peer.ID]mbrb.Member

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
	s := &Swarm{name: name, params: mbrb.Params{N: len(members), T: t, D: d}, index: map[peer.ID]mbrb.Member{}}
	var err error
	if s.members, err = checkMembers(members); err != nil {
		return nil, err
	}
	if err := s.params.Validate(); err != nil {
		return nil, err
	}
	slices.SortFunc(s.members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	for i, member := range s.members {
		key, err := newPublicKey(member.Key)
		if err != nil {
			return nil, err
		}
		s.keys = append(s.keys, key)
		s.index[member.ID] = mbrb.Member(i)
	}
	s.id = s.hash()
	return s, nil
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

func (s *Swarm) hash() SwarmID {
	data := []byte(swarmTag)
	number := func(n int) { data = binary.BigEndian.AppendUint16(data, uint16(n)) }
	field := func(text string) { number(len(text)); data = append(data, text...) }
	field(s.name)
	number(s.params.T)
	number(s.params.D)
	number(s.params.N)
	for _, member := range s.members {
		field(string(member.ID))
		field(member.Name)
	}
	return sha256.Sum256(data)
}

// MembersOnly reports whether the swarm's file closes it to everyone but its members.
func (s *Swarm) MembersOnly() bool { return s.membersOnly }

// WithMembersOnly returns the same swarm, closed to non-members or not.
func (s *Swarm) WithMembersOnly(closed bool) *Swarm {
	same := *s
	same.membersOnly = closed
	return &same
}

// ID returns the swarm's ID. Addresses, MembersOnly and the order of members do not change it.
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
