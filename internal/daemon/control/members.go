package control

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/text/unicode/norm"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Change is a p2p.Change as its operator writes it. A new member is what identity.ParseMember
// takes, and a present one is a name or a peer ID.
type Change struct {
	Add    []string `json:"add,omitempty"`
	Remove []string `json:"remove,omitempty"`
	// Replace gives new members the places of present ones, and their names unless they have their own.
	Replace []Replacement `json:"replace,omitempty"`
	T       *int          `json:"t,omitempty"`
	D       *int          `json:"d,omitempty"`
}

// Replacement is a present member and a new one.
type Replacement struct {
	Who  string `json:"who"`
	With string `json:"with"`
}

func (c Change) resolve(swarm *identity.Swarm) (p2p.Change, error) {
	change := p2p.Change{T: c.T, D: c.D}
	remove := func(who string) (identity.Member, error) {
		member, found := findMember(swarm, who)
		if !found {
			return member, errorf(BadInput, "%s is not a member's name or peer ID; `mbrb members` lists them", textfile.Quote(who))
		}
		change.Remove = append(change.Remove, member.ID)
		return member, nil
	}
	add := func(text, defaultName string) error {
		member, err := identity.ParseMember(text)
		if err != nil {
			return errorf(BadInput, "%v", err)
		}
		member.Name = cmp.Or(member.Name, defaultName)
		change.Add = append(change.Add, member)
		return nil
	}
	var errs []error
	for _, who := range c.Remove {
		_, err := remove(who)
		errs = append(errs, err)
	}
	for _, r := range c.Replace {
		old, err := remove(r.Who)
		errs = append(errs, err, add(r.With, old.Name))
	}
	for _, text := range c.Add {
		errs = append(errs, add(text, ""))
	}
	return change, cmp.Or(errs...)
}

func findMember(swarm *identity.Swarm, who string) (identity.Member, bool) {
	id, _ := peer.Decode(who)
	if parsed, err := identity.ParseMember(who); err == nil && parsed.Name == "" {
		id = parsed.ID // it may come with its key
	}
	for _, member := range swarm.Members() {
		if member.ID == id || who != "" && member.Name == norm.NFC.String(who) {
			return member, true
		}
	}
	return identity.Member{}, false
}

func (s server) members(w http.ResponseWriter, _ *http.Request) error {
	writeJSON(w, http.StatusOK, s.node.Members())
	return nil
}

func (s server) rosters(w http.ResponseWriter, _ *http.Request) error {
	writeLines(w, s.node.Rosters())
	return nil
}

func (s server) swarmFile(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/toml")
	_, _ = w.Write(s.node.Swarm().Marshal())
	return nil
}

func (s server) propose(w http.ResponseWriter, r *http.Request) error {
	var written Change
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxChange))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&written); err != nil {
		return errorf(BadInput, "the body is not a change in JSON, with add, remove, replace, t or d: %v", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return errorf(BadInput, "the body has more than one change; put them in one")
	}
	change, err := written.resolve(s.node.Swarm())
	if err != nil {
		return err
	}
	proposal, err := s.node.Propose(r.Context(), change)
	if err == nil {
		writeJSON(w, http.StatusOK, proposal)
	}
	return err
}

func onProposal(do func(context.Context, identity.RosterID) (p2p.Proposal, error)) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		var id identity.RosterID
		if err := id.UnmarshalText([]byte(r.PathValue("id"))); err != nil {
			return errorf(BadInput, "%v", err)
		}
		proposal, err := do(r.Context(), id)
		if err == nil {
			writeJSON(w, http.StatusOK, proposal)
		}
		return err
	}
}

// Members returns the roster and its open proposals.
func (c *Client) Members(ctx context.Context) (p2p.Members, error) {
	return ask[p2p.Members](ctx, c, http.MethodGet, "/v1/members")
}

// Rosters returns every roster so far.
func (c *Client) Rosters(ctx context.Context) ([]p2p.Roster, error) {
	return askLines[p2p.Roster](ctx, c, "/v1/members/log")
}

// SwarmFile returns the swarm's file, up to the node's newest roster.
func (c *Client) SwarmFile(ctx context.Context) ([]byte, error) {
	return c.Call(ctx, http.MethodGet, "/v1/swarm", nil)
}

// Propose has the node propose a change, and approve it.
func (c *Client) Propose(ctx context.Context, change Change) (proposal p2p.Proposal, err error) {
	data, err := c.Call(ctx, http.MethodPost, "/v1/members/propose", bytes.NewReader(jsonLine(change)))
	if err == nil {
		err = json.Unmarshal(data, &proposal)
	}
	return proposal, err
}

// Approve has the node approve a proposal.
func (c *Client) Approve(ctx context.Context, id identity.RosterID) (p2p.Proposal, error) {
	return ask[p2p.Proposal](ctx, c, http.MethodPost, "/v1/members/approve/"+id.String())
}

// Retry has it do so in a new round.
func (c *Client) Retry(ctx context.Context, id identity.RosterID) (p2p.Proposal, error) {
	return ask[p2p.Proposal](ctx, c, http.MethodPost, "/v1/members/retry/"+id.String())
}

// AwaitRoster waits until a proposal is in force on the node.
func (c *Client) AwaitRoster(ctx context.Context, id identity.RosterID) (p2p.Proposal, error) {
	return ask[p2p.Proposal](ctx, c, http.MethodGet, "/v1/members/await/"+id.String())
}
