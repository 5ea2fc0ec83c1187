package identity

import (
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// TicketPrefix starts every ticket.
	TicketPrefix = "mbrb:"

	// Only a ticket that pins a later roster than the first has version 2.
	ticketVersion = 2
)

var (
	ticketEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)
	errTicket      = errors.New("the ticket is damaged or cut short; copy the whole line from `mbrb invite`")
)

// Ticket says which swarm to join and whom to ask for its file. The ID pins the
// file, so the peers need not be trusted.
type Ticket struct {
	Swarm SwarmID
	Peers []peer.AddrInfo
	// Roster, unless it is zero, must be in the file's chain. The keys of earlier rosters then
	// cannot lead the newcomer into another chain.
	Roster RosterID
}

// Admits reports whether a swarm is the ticket's, at its roster or a later one.
func (t Ticket) Admits(s *Swarm) bool {
	return s.id == t.Swarm && (t.Roster == RosterID{} || slices.ContainsFunc(s.chain(), func(at *Swarm) bool { return at.RosterID() == t.Roster }))
}

// String returns the ticket as one word. It keeps 16 addresses of each peer,
// and as many peers as fit in 16 KiB.
func (t Ticket) String() string {
	room := (maxTicket-len(TicketPrefix))*5/8 - crc32.Size
	data := append([]byte{1}, t.Swarm[:]...)
	if t.Roster != (RosterID{}) && t.Roster != RosterID(t.Swarm) {
		data = slices.Concat([]byte{ticketVersion}, t.Swarm[:], t.Roster[:])
	}
	for _, info := range t.Peers {
		addrs := info.Addrs[:min(len(info.Addrs), maxAddrs)]
		entry := append(protowire.AppendString(nil, string(info.ID)), byte(len(addrs)))
		for _, addr := range addrs {
			entry = protowire.AppendBytes(entry, addr.Bytes())
		}
		if len(data)+len(entry) <= room {
			data = append(data, entry...)
		}
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return TicketPrefix + strings.ToLower(ticketEncoding.EncodeToString(data))
}

// ParseTicket reads what [Ticket.String] returns, in either case, and even
// after a mail program has wrapped it.
func ParseTicket(text string) (Ticket, error) {
	if len(text) > maxTicket {
		return Ticket{}, fmt.Errorf("the ticket is longer than the limit of %d KiB", maxTicket>>10)
	}
	text, ok := strings.CutPrefix(strings.ToLower(strings.Join(strings.Fields(text), "")), TicketPrefix)
	if !ok {
		return Ticket{}, fmt.Errorf("a ticket starts with %q; `mbrb invite` prints one", TicketPrefix)
	}
	data, err := ticketEncoding.DecodeString(strings.ToUpper(text))
	end := len(data) - crc32.Size
	if err != nil || end < 1 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return Ticket{}, errTicket
	}
	version := int(data[0])
	if version < 1 || version > ticketVersion {
		return Ticket{}, versionError("ticket", version, ticketVersion)
	}
	var ticket Ticket
	data = data[1:end]
	for _, id := range [][]byte{ticket.Swarm[:], ticket.Roster[:]}[:version] {
		if len(data) < len(id) {
			return Ticket{}, errTicket
		}
		data = data[copy(id, data):]
	}
	for len(data) > 0 {
		var info peer.AddrInfo
		if info, data, ok = cutPeer(data); !ok {
			return Ticket{}, errTicket
		}
		ticket.Peers = append(ticket.Peers, info)
	}
	return ticket, nil
}

// cutPeer takes one peer off the front of a ticket's list.
func cutPeer(data []byte) (info peer.AddrInfo, rest []byte, ok bool) {
	id, size := protowire.ConsumeBytes(data)
	if size < 0 || size == len(data) || data[size] > maxAddrs || info.ID.UnmarshalBinary(id) != nil {
		return info, nil, false
	}
	rest = data[size+1:]
	for range data[size] {
		raw, size := protowire.ConsumeBytes(rest)
		if size < 0 {
			return info, nil, false
		}
		addr, err := ma.NewMultiaddrBytes(raw)
		if err != nil {
			return info, nil, false
		}
		info.Addrs, rest = append(info.Addrs, addr), rest[size:]
	}
	return info, rest, true
}
