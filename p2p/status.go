package p2p

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/replica"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/hosting"
)

// Status is a snapshot of a node.
type Status struct {
	ID        peer.ID  `json:"id"`
	Name      string   `json:"name"`
	Swarm     string   `json:"swarm"` // its ID, which is that of its first roster
	SwarmName string   `json:"swarm_name"`
	Role      string   `json:"role"` // member or observer
	Mode      Mode     `json:"mode"`
	Order     Order    `json:"order"`
	Addrs     []string `json:"addrs"`  // each ending in /p2p/ID
	Listen    []string `json:"listen"` // as bound

	// MembersOnly is false if anyone who reaches the node can read the swarm.
	MembersOnly bool `json:"members_only"`
	// These are its retention. An age of 0 is any.
	RetainBytes      uint64  `json:"retain_bytes"`
	RetainAgeSeconds float64 `json:"retain_age_s"`

	// Epoch counts the changes of members so far.
	Epoch  uint64 `json:"epoch"`
	N      int    `json:"n"`
	T      int    `json:"t"`
	D      int    `json:"d"`
	Quorum int    `json:"quorum"`
	// Reachable counts the connected members, and this node if it is one.
	Reachable     int  `json:"reachable"`
	QuorumInReach bool `json:"quorum_in_reach"`

	// Delivered counts the messages ever logged. Pos is the log's last
	// position, which also counts gaps.
	Delivered uint64 `json:"delivered"`
	Pos       uint64 `json:"pos"`
	// QueuedBytes is the own messages that wait for a slot, and StoredBytes
	// the deliveries kept.
	QueuedBytes uint64 `json:"queued_bytes"`
	StoredBytes uint64 `json:"stored_bytes"`
	// PendingBytes is the values kept for slots that are not delivered, and Held
	// counts the own messages that wait for their user in the outbox.
	PendingBytes uint64 `json:"pending_bytes"`
	Held         uint64 `json:"held"`
	// These are of the volume that holds the store.
	DiskFreeBytes  uint64 `json:"disk_free_bytes"`
	DiskTotalBytes uint64 `json:"disk_total_bytes"`

	// These are as in [Members].
	Proposals    []Proposal `json:"proposals"`
	AwaitedSeals []Member   `json:"awaited_seals"`
	StillNeeded  bool       `json:"still_needed"`

	Peers        []PeerStatus  `json:"peers"` // the other members
	FailedRoutes []FailedRoute `json:"failed_routes"`
	Pending      []PendingSlot `json:"pending"`
	Transfers    []Transfer    `json:"transfers"`
	Warnings     []string      `json:"warnings"`
	Counters     Counters      `json:"counters"`
}

// PeerStatus is how one member looks from here.
type PeerStatus struct {
	ID          peer.ID   `json:"id"`
	Name        string    `json:"name"`
	Connected   bool      `json:"connected"`
	Transport   string    `json:"transport,omitempty"` // tcp, quic or relay
	Addr        string    `json:"addr,omitempty"`
	RoundTripMS float64   `json:"rtt_ms,omitempty"`
	LastContact time.Time `json:"last_contact,omitzero"`
	// Lag is the slots delivered here that it has not acknowledged.
	Lag uint64 `json:"lag"`
	// HeldBack is its slots that wait here for an earlier one.
	HeldBack    uint64 `json:"held_back"`
	LostCopies  uint64 `json:"lost_copies"`
	Equivocated bool   `json:"equivocated"`
}

// FailedRoute is an address at which a member, or one of [Config.Peers], cannot be reached. Addr
// is empty if none is known.
type FailedRoute struct {
	Peer  peer.ID `json:"peer"`
	Name  string  `json:"name"`
	Addr  string  `json:"addr"`
	Cause string  `json:"cause"`
}

// PendingSlot is a broadcast that is short of its quorum, or of its value.
type PendingSlot struct {
	Sender     peer.ID   `json:"sender"`
	Name       string    `json:"name"`
	Seq        uint64    `json:"seq"`
	Signatures int       `json:"signatures"`
	HasValue   bool      `json:"has_value"`
	Split      bool      `json:"split"` // its sender signed two values
	Since      time.Time `json:"since,omitzero"`
}

// Transfer is a large value on its way. Bytes is how much of it has reached this node, or
// for one of this node's own, how much has reached a quorum.
type Transfer struct {
	Sender   peer.ID `json:"sender"`
	Name     string  `json:"name"`
	Seq      uint64  `json:"seq"`
	Outgoing bool    `json:"outgoing"`
	Bytes    int     `json:"bytes"`
	Size     int     `json:"size"`
}

// Counters count from the node's start.
type Counters struct {
	FramesSent     uint64 `json:"frames_sent"`
	BytesSent      uint64 `json:"bytes_sent"`
	FramesReceived uint64 `json:"frames_received"`
	BytesReceived  uint64 `json:"bytes_received"`
	// LostCopies are bundles and pieces for a peer that was away or too far behind.
	LostCopies uint64 `json:"lost_copies"`
	// Malformed counts oversized frames too. Forged bundles had a bad signature
	// or value.
	Malformed uint64 `json:"malformed"`
	Forged    uint64 `json:"forged"`
	Verified  uint64 `json:"signatures_verified"`
	// Invalid counts the slots that this node did not sign, since they failed its validator.
	Invalid uint64 `json:"invalid"`
	// Slots were delivered; Repaired ones by catch-up or a peer's backstop.
	Slots    uint64 `json:"slots"`
	Repaired uint64 `json:"repaired"`
	Gaps     uint64 `json:"gaps"`
	Fetches  uint64 `json:"fetches"`
	// Backstop counts the whole BUNDLEs sent to peers that did not acknowledge.
	Backstop uint64 `json:"backstop"`
	// CodedBytes of this node's own values left as shards. BadShards came in, and did not
	// match their sender's hashes.
	CodedBytes uint64 `json:"coded_bytes"`
	BadShards  uint64 `json:"bad_shards"`
}

// Status returns a snapshot. Of a stopped node it has only what is stored.
func (n *Node) Status() Status {
	now := n.stint()
	inner := replica.Status{Members: make([]replica.MemberStatus, now.roster.Seats())}
	n.call(func() { now, inner = n.stint(), n.machine.Status() })
	swarm, params, members := now.swarm, now.roster.Params, n.Members()
	head, links, space := n.store.View().Head(), now.links.Counters(), n.store.Space()
	s := Status{
		ID: n.id, Swarm: swarm.ID().String(), SwarmName: swarm.Name(), Role: "observer",
		Mode: n.config.Mode, Order: n.config.Order, MembersOnly: n.config.MembersOnly,
		RetainBytes: n.config.Retention.Bytes, RetainAgeSeconds: n.config.Retention.Age.Seconds(),
		Proposals: members.Proposals, AwaitedSeals: members.AwaitedSeals, StillNeeded: members.StillNeeded,
		Epoch: swarm.Epoch(), N: params.N, T: params.T, D: params.D, Quorum: params.Quorum(),
		Delivered: head.Messages, Pos: head.Pos, QueuedBytes: inner.QueuedBytes, Held: inner.Held,
		Addrs: []string{}, Listen: n.listenAddrs(), Peers: []PeerStatus{}, Pending: []PendingSlot{}, Transfers: []Transfer{},
		FailedRoutes: n.failedRoutes(), Warnings: append(n.warnings(now, inner, space), n.rosterWarnings(now, members)...), DiskFreeBytes: space.Free, DiskTotalBytes: space.Total,
		Counters: Counters{
			FramesSent: links.FramesSent, BytesSent: links.BytesSent,
			FramesReceived: links.FramesReceived, BytesReceived: links.BytesReceived,
			LostCopies: links.Lost, Malformed: links.Malformed, Forged: inner.Forged, Verified: inner.Verified,
			Slots: inner.Slots, Repaired: inner.Repaired, Gaps: inner.Gaps, Fetches: inner.Fetches, Backstop: inner.Backstop,
			Invalid: inner.Refused, CodedBytes: inner.Coded, BadShards: inner.BadShards,
		},
	}
	for _, addr := range n.host.Addrs() {
		s.Addrs = append(s.Addrs, addr.String()+"/p2p/"+n.id.String())
	}
	for _, sender := range inner.Members {
		s.StoredBytes += sender.Bytes
		s.PendingBytes += sender.PendingBytes
	}
	for _, member := range now.roster.Members() {
		if member == now.seat {
			s.Role, s.Name = "member", now.holder(member).Name
			s.Reachable++
			continue
		}
		p := n.peerStatus(now, member, inner)
		if s.Peers = append(s.Peers, p); p.Connected {
			s.Reachable++
		}
	}
	s.QuorumInReach = s.Reachable >= s.Quorum
	for _, p := range inner.Pending {
		sender := now.holder(p.Sender)
		s.Pending = append(s.Pending, PendingSlot{
			Sender: sender.ID, Name: sender.Name, Seq: p.Seq,
			Signatures: len(p.Signatures), HasValue: p.HasValue, Split: p.Split, Since: p.Since,
		})
	}
	for _, t := range inner.Transfers {
		sender := now.holder(t.Sender)
		s.Transfers = append(s.Transfers, Transfer{sender.ID, sender.Name, t.Seq, t.Sender == now.seat, t.Bytes, t.Size})
	}
	return s
}

func (n *Node) listenAddrs() []string {
	addrs := []string{}
	for _, addr := range n.host.Network().ListenAddresses() {
		if hosting.RouteOf(addr) != hosting.Relay {
			addrs = append(addrs, addr.String())
		}
	}
	return addrs
}

func (n *Node) failedRoutes() []FailedRoute {
	routes := []FailedRoute{}
	for _, unreached := range n.finder.Unreached() {
		route := FailedRoute{Peer: unreached.ID, Name: n.nameOf(unreached.ID)}
		for _, failure := range unreached.Failures {
			route.Addr, route.Cause = failure.Addr, failure.Cause
			routes = append(routes, route)
		}
	}
	return routes
}

func (n *Node) peerStatus(s *stint, member mbrb.Member, inner replica.Status) PeerStatus {
	m, l := s.holder(member), s.links.Status(member)
	if !s.isMember() {
		l = n.observedLink(s, member)
	}
	p := PeerStatus{
		ID: m.ID, Name: m.Name, Connected: l.Up,
		RoundTripMS: float64(l.RoundTrip.Microseconds()) / 1000, LastContact: l.HeardAt,
		Lag: inner.Members[member].Lag, HeldBack: inner.Members[member].HeldBack,
		LostCopies: l.Lost, Equivocated: inner.Members[member].Accused,
	}
	if l.Addr != nil {
		p.Addr, p.Transport = l.Addr.String(), hosting.RouteOf(l.Addr).String()
	}
	return p
}
