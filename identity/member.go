package identity

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/internal/base/addrhint"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/signing"
)

// Member is one voter of a swarm.
type Member struct {
	ID    peer.ID
	Name  string         // may be empty; any UTF-8, so escape it before showing it
	Key   crypto.PubKey  // may be left nil where the ID embeds it
	Addrs []ma.Multiaddr // where to look for it first, without /p2p/ID
}

// Token returns what lists the member in a swarm: the peer ID,
// then a colon and the public key if the ID does not embed it.
func (m Member) Token() string {
	if key := m.separateKey(); key != "" {
		return m.ID.String() + ":" + key
	}
	return m.ID.String()
}

// separateKey returns the key in base64, or nothing if the ID embeds it.
func (m Member) separateKey() string {
	return base64.RawURLEncoding.EncodeToString(signing.Member(m.ID, m.Name, m.Key).Key)
}

// complete returns a copy with its key filled in and checked against its ID.
func (m Member) complete() (Member, error) {
	if m.Key == nil {
		var err error
		if m.Key, err = m.ID.ExtractPublicKey(); errors.Is(err, peer.ErrNoPublicKey) {
			return m, fmt.Errorf("peer ID %s does not embed its public key; give all that `mbrb id` prints on that member", m.ID)
		} else if err != nil {
			return m, fmt.Errorf("peer ID %s holds no valid public key; copy it again from `mbrb id`", m.ID)
		}
	}
	// This also refuses a second ID made from another encoding of one key.
	if !m.ID.MatchesPublicKey(m.Key) {
		return m, fmt.Errorf("peer ID %s is not the ID of its public key; copy both again from `mbrb id`", m.ID)
	}
	if err := signing.CheckPublic(m.Key); err != nil {
		return m, fmt.Errorf("member %s: %w", m.ID, err)
	}
	if len(m.Addrs) > maxAddrs {
		return m, fmt.Errorf("member %s has %d addresses, and the limit is %d", m.ID, len(m.Addrs), maxAddrs)
	}
	m.Addrs = slices.Clone(m.Addrs)
	return m, nil
}

// ParseMember reads an optional "name=" and then a [Member.Token], or a
// multiaddr that ends in /p2p/ and a token. The peer ID may be in base58 or a
// CID in any base.
func ParseMember(text string) (Member, error) {
	var name, addr string
	if cut := strings.LastIndexByte(text, '='); cut >= 0 {
		name, text = strings.TrimSpace(text[:cut]), text[cut+1:]
	}
	text = strings.TrimSpace(text)
	if strings.HasPrefix(text, TicketPrefix) {
		return Member{}, errors.New("that is a ticket, which `mbrb join` takes; a member is what `mbrb id` prints on its node")
	}
	if meant := addrhint.OfPeer(text); meant != "" {
		return Member{}, fmt.Errorf("%s is neither a peer ID nor a multiaddr; write it as %s", textfile.Quote(text), meant)
	}
	if strings.HasPrefix(text, "/") {
		text = strings.Replace(text, "/ipfs/", "/p2p/", 1) // its former name
		cut := strings.LastIndex(text, "/p2p/")
		if cut < 0 {
			return Member{}, fmt.Errorf("the address %s does not say whose it is; end it with /p2p/ and the peer ID", textfile.Quote(text))
		}
		addr, text = text[:cut], strings.TrimSuffix(text[cut+len("/p2p/"):], "/")
	}
	member, err := parseToken(text)
	if err != nil && member.ID == "" && name == "" && addr == "" {
		return Member{}, fmt.Errorf("%w, and a member with a name is written name=ID", err)
	} else if err != nil {
		return Member{}, err
	}
	member.Name = name
	if addr != "" {
		parsed, err := parseAddr(addr, member.ID)
		if err != nil {
			return Member{}, err
		}
		member.Addrs = []ma.Multiaddr{parsed}
	}
	return member.complete()
}

// LoadMembers reads a member list of at most 1 MiB: a line for each member as
// [ParseMember] takes it, with blank lines and # comments.
func LoadMembers(path string) ([]Member, error) {
	return textfile.Load(path, maxMemberList, parseMembers)
}

func parseMembers(data []byte) ([]Member, error) {
	text, err := decodeText(data, maxMemberList)
	if err != nil {
		return nil, err
	}
	var members []Member
	var lines []int
	for number, line := range textfile.Lines(text) {
		member, err := ParseMember(withoutComment(line))
		if err != nil {
			return nil, textfile.Errorf(number, "%w", err)
		}
		members, lines = append(members, member), append(lines, number)
	}
	members, err = checkMembers(members)
	if fault, ok := errors.AsType[*memberError](err); ok {
		return nil, textfile.Errorf(lines[fault.place], "%w", err)
	}
	return members, err
}

// withoutComment leaves a # that is part of a name. One that follows a member begins a comment, and so does
// one that follows an = and a space, or a key in the comment of a faulty line would get a vote.
func withoutComment(line string) string {
	for cut, char := range line {
		if char != '#' {
			continue
		}
		before := line[:cut]
		if _, err := ParseMember(before); err == nil || strings.Contains(before, "=") && strings.TrimRight(before, " \t") != before {
			return before
		}
	}
	return line
}

func decodeText(data []byte, limit int) ([]byte, error) {
	if err := textfile.CheckSize(data, limit); err != nil {
		return nil, err
	}
	return textfile.Decode(data)
}

func parseToken(token string) (Member, error) {
	text, key, hasKey := strings.Cut(strings.TrimSpace(token), ":")
	id, err := parsePeerID(text)
	if err != nil || !hasKey {
		return Member{ID: id}, err
	}
	public, err := parsePublicKey(key)
	return Member{ID: id, Key: public}, err
}

func parsePeerID(text string) (peer.ID, error) {
	if len(text) <= maxPeerIDText {
		if id, err := peer.Decode(text); err == nil {
			return id, nil
		}
	}
	return "", fmt.Errorf("%s is not a peer ID; `mbrb id` prints one", textfile.Quote(text))
}

func parsePublicKey(text string) (crypto.PubKey, error) {
	raw, err := decodeBase64(text)
	if err != nil {
		return nil, errors.New("the public key is not base64; copy it again from `mbrb id`")
	}
	key, err := crypto.UnmarshalPublicKey(raw)
	if err != nil {
		return nil, errors.New("the public key is damaged or not a libp2p key; copy it again from `mbrb id`")
	}
	return key, nil
}

// decodeBase64 takes either alphabet, with or without padding.
func decodeBase64(text string) ([]byte, error) {
	text = strings.NewReplacer("+", "-", "/", "_").Replace(strings.TrimRight(text, "="))
	return base64.RawURLEncoding.DecodeString(text)
}

// parseAddr reads an address of owner, and drops a final /p2p/owner.
func parseAddr(text string, owner peer.ID) (ma.Multiaddr, error) {
	if len(text) > maxAddrText {
		return nil, fmt.Errorf("the address %s is longer than the limit of %d bytes", textfile.Quote(text), maxAddrText)
	}
	addr, err := ma.NewMultiaddr(strings.TrimSpace(text))
	if err != nil {
		return nil, fmt.Errorf("%s is not a multiaddr; %s", textfile.Quote(text), addrhint.Advice(text))
	}
	addr, id := peer.SplitAddr(addr)
	if id != "" && id != owner {
		return nil, fmt.Errorf("the address %s is another peer's, not that of %s", textfile.Quote(text), owner)
	}
	if len(addr) == 0 {
		return nil, fmt.Errorf("the address %s names no host; one looks like /ip4/192.0.2.1/tcp/4001", textfile.Quote(text))
	}
	return addr, nil
}
