package fakesig

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/roster"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Key is the roster.Key of the node with that number.
type Key struct {
	// Rank sorts it among the other keys, and must not change.
	Rank   uint16
	Number mbrb.Member
}

// Founder returns the key of a place in a first roster.
func Founder(place mbrb.Member) Key { return Key{uint16(2*place + 1), place} }

// KeyOf undoes Key.ID.
func KeyOf(id string) Key {
	return Key{binary.BigEndian.Uint16([]byte(id)), mbrb.Member(binary.BigEndian.Uint16([]byte(id[2:])))}
}

// ID implements roster.Key.
func (k Key) ID() string {
	return string(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, k.Rank), uint16(k.Number)))
}

// Signer implements roster.Key.
func (k Key) Signer(id roster.ID) mbrb.Signer {
	return key{binary.LittleEndian.Uint64(id[:]), k.Number}
}

// SignMessage implements roster.Key.
func (k Key) SignMessage(message []byte) []byte {
	return key{member: k.Number}.Sign(mbrb.Statement{Digest: sha256.Sum256(message)})
}

// Content returns a roster's with those keys.
func Content(t, d int, keys ...Key) roster.Content {
	c := roster.Content{T: t, D: d}
	for _, k := range keys {
		c.Members = append(c.Members, roster.Member{ID: k.ID()})
	}
	slices.SortFunc(c.Members, func(a, b roster.Member) int { return bytes.Compare([]byte(a.ID), []byte(b.ID)) })
	return c
}

// Roster returns a first roster, in which the swarm's signers are valid. The parameters must be.
func (s Swarm) Roster(p mbrb.Params) *roster.Roster {
	var founders []Key
	for place := range mbrb.Member(p.N) {
		founders = append(founders, Founder(place))
	}
	var id roster.ID
	binary.LittleEndian.PutUint64(id[:], s.ID)
	first, err := roster.First(id, Content(p.T, p.D, founders...), scheme{})
	if err != nil {
		panic(err)
	}
	return first
}

type scheme struct{}

func (scheme) Keys(id roster.ID, c roster.Content) (roster.Keys, error) {
	keys := rosterKeys{swarm: binary.LittleEndian.Uint64(id[:])}
	for _, m := range c.Members {
		if len(m.ID) != len(Key{}.ID()) {
			return nil, errors.New("not the ID of a simulated key")
		}
		keys.byPlace = append(keys.byPlace, KeyOf(m.ID))
	}
	return keys, nil
}

type rosterKeys struct {
	swarm   uint64
	byPlace []Key
}

func (r rosterKeys) has(place mbrb.Member) bool { return place >= 0 && int(place) < len(r.byPlace) }

func (r rosterKeys) Verify(checks []mbrb.Check) []bool {
	valid := make([]bool, len(checks))
	for i, c := range checks {
		if r.has(c.Sender) && r.has(c.Signer) {
			want := key{r.swarm, r.byPlace[c.Signer].Number}.signature(c.Statement)
			valid[i] = bytes.Equal(c.Bytes, want[:])
		}
	}
	return valid
}

func (r rosterKeys) VerifyMessage(message []byte, signature mbrb.Signature) bool {
	return r.has(signature.Signer) && bytes.Equal(signature.Bytes, r.byPlace[signature.Signer].SignMessage(message))
}
