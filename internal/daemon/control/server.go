package control

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

type server struct{ node *p2p.Node }

// Invitation is a ticket, with what limits its use.
type Invitation struct {
	Ticket      string `json:"ticket"`
	LocalOnly   bool   `json:"local_only"` // it has only loopback addresses
	MembersOnly bool   `json:"members_only"`
}

func (s server) routes() *http.ServeMux {
	mux := http.NewServeMux()
	// A handler returns an error only if it has written nothing.
	route := func(pattern string, handle func(http.ResponseWriter, *http.Request) error, parameters ...string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			err := checkParameters(r.URL.RawQuery, parameters)
			if err == nil {
				err = handle(w, r)
			}
			if err != nil {
				writeError(w, err)
			}
		})
	}
	route("GET /v1/status", s.status)
	route("GET /v1/ticket", s.ticket)
	route("GET /v1/messages/{id...}", s.message, "format")
	route("GET /v1/proof/{id...}", s.proof)
	route("GET /v1/evidence", s.evidence)
	route("GET /v1/deliveries", s.deliveries, "from", "since", "count", "follow", "sender", "format")
	route("POST /v1/deliveries", s.deliveries, "count", "follow", "sender", "format")
	route("POST /v1/broadcast", s.broadcast, "wait", "timeout", "key")
	route("POST /v1/broadcast/lines", s.broadcastLines, "wait", "timeout", "key")
	route("GET /v1/outbox", s.outbox)
	route("POST /v1/outbox/drop", changeOutbox(s.node.Withdraw), "batch")
	route("POST /v1/outbox/send", changeOutbox(s.node.Release), "batch")
	route("GET /v1/swarm", s.swarmFile)
	route("GET /v1/members", s.members)
	route("GET /v1/members/log", s.rosters)
	route("POST /v1/members/propose", s.propose)
	route("POST /v1/members/approve/{id}", onProposal(s.node.Approve))
	route("POST /v1/members/retry/{id}", onProposal(s.node.Retry))
	route("GET /v1/members/await/{id}", onProposal(s.node.AwaitRoster))
	return mux
}

func checkParameters(query string, known []string) error {
	values, err := url.ParseQuery(query)
	if err != nil {
		return errorf(BadInput, "bad query: %v", err)
	}
	for name := range values {
		if !slices.Contains(known, name) {
			return errorf(BadInput, "%s; this route takes %v", unknownParameter(name), known)
		}
	}
	return nil
}

func unknownParameter(name string) string { return fmt.Sprintf("unknown parameter %q", name) }

func (s server) status(w http.ResponseWriter, _ *http.Request) error {
	status := s.node.Status()
	// Loopback addresses go last, since users tend to copy the first address to
	// another machine.
	var far, near []string
	for _, addr := range status.Addrs {
		if slices.ContainsFunc(parseAddrs([]string{addr}), notLoopback) {
			far = append(far, addr)
		} else {
			near = append(near, addr)
		}
	}
	copy(status.Addrs, slices.Concat(far, near))
	writeJSON(w, http.StatusOK, status)
	return nil
}

func (s server) ticket(w http.ResponseWriter, _ *http.Request) error {
	status, swarm := s.node.Status(), s.node.Swarm()
	// The swarm file's come first, since they may be all that works from outside.
	var own []ma.Multiaddr
	if place, member := swarm.Index(status.ID); member {
		own = swarm.Member(place).Addrs
	}
	for _, addr := range parseAddrs(status.Addrs) {
		if !ma.Contains(own, addr) {
			own = append(own, addr)
		}
	}
	if slices.ContainsFunc(own, notLoopback) {
		own = slices.DeleteFunc(own, manet.IsIPLoopback)
	}
	candidates := []peer.AddrInfo{{ID: status.ID, Addrs: own}}
	for _, member := range swarm.Members() {
		if member.ID != status.ID {
			candidates = append(candidates, peer.AddrInfo{ID: member.ID, Addrs: member.Addrs})
		}
	}
	ticket, local := identity.Ticket{Swarm: swarm.ID(), Roster: swarm.RosterID()}, true
	for _, info := range candidates {
		if len(info.Addrs) > 0 && len(ticket.Peers) < ticketPeers {
			ticket.Peers = append(ticket.Peers, info)
			local = local && !slices.ContainsFunc(info.Addrs, notLoopback)
		}
	}
	if len(ticket.Peers) == 0 {
		return errorf(Failed, "this node has no address to put in a ticket; join with --listen or --announce")
	}
	writeJSON(w, http.StatusOK, Invitation{ticket.String(), local, status.MembersOnly})
	return nil
}

func (s server) message(w http.ResponseWriter, r *http.Request) error {
	id, err := identity.ParseMessageID(r.PathValue("id"))
	if err != nil {
		return errorf(BadInput, "%v", err)
	}
	format := cmp.Or(r.URL.Query().Get("format"), "raw")
	if format != "raw" && format != "json" {
		return errorf(BadInput, "the format is %q; it is raw or json", format)
	}
	d, err := s.node.Get(r.Context(), id)
	if err != nil {
		return err
	}
	body, contentType := d.Data, "application/octet-stream"
	if format == "json" {
		body, contentType = new(JSONEncoder).Append(nil, d), "application/json"
	}
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) //nolint:gosec // it is no page
	return nil
}

func (s server) proof(w http.ResponseWriter, r *http.Request) error {
	id, err := identity.ParseMessageID(r.PathValue("id"))
	if err != nil {
		return errorf(BadInput, "%v", err)
	}
	proof, err := s.node.Proof(id)
	if err == nil {
		writeJSON(w, http.StatusOK, proof)
	}
	return err
}

func (s server) evidence(w http.ResponseWriter, _ *http.Request) error {
	evidence, err := s.node.Evidence()
	if err != nil {
		return err
	}
	writeLines(w, evidence)
	return nil
}
