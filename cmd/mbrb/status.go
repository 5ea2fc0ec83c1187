package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/duration"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the node, each peer, and whether a quorum is in reach",
		Long: `Show the node, each peer, and whether a quorum is in reach. A peer's lag is the
slots delivered here that it has not acknowledged. A transfer is a large value on
its way: "in" counts what has reached this node, and "out" what has reached a quorum.`,
		Example: `  mbrb status
  mbrb status --json | jq -r '.addrs[0]'`,
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	return askNode(cmd, func(ctx context.Context, client *control.Client, _ []string) error {
		status, err := client.Status(ctx)
		if err != nil {
			return err
		}
		status.Warnings = append(status.Warnings, advise(status)...)
		return printTable(cmd, *asJSON, status, func(table io.Writer) {
			printStatus(table, status, time.Now(), terminal.Width(cmd.OutOrStdout()))
		})
	})
}

func printStatus(table io.Writer, s p2p.Status, now time.Time, width int) {
	fmt.Fprintf(table, "node\t%s\nrole\t%s, in %s mode and %s order\n", s.ID, terminal.Escape(role(s)), s.Mode, s.Order)
	fmt.Fprintf(table, "swarm\t%s (%.12s), n=%d t=%d d=%d\n", cell(s.SwarmName), s.Swarm, s.N, s.T, s.D)
	printChanges(table, s)
	// A node of an older release reports neither its readers nor its retention.
	if s.RetainBytes != 0 {
		fmt.Fprintf(table, "readers\t%s\nretention\t%s\n", describeReaders(s.MembersOnly, "this node"), describeRetention(s))
	}
	fmt.Fprintf(table, "quorum\t%s\n", describeQuorum(s))
	fmt.Fprintf(table, "delivered\t%s, %s kept\n", plural(s.Delivered, "message"), formatSize(s.StoredBytes))
	if s.QueuedBytes > 0 {
		fmt.Fprintf(table, "queued\t%s of own messages\n", formatSize(s.QueuedBytes))
	}
	if s.PendingBytes > 0 {
		fmt.Fprintf(table, "pending\t%s kept for slots that are not delivered\n", formatSize(s.PendingBytes))
	}
	if dropped := s.Counters; dropped.Malformed+dropped.Forged > 0 {
		fmt.Fprintf(table, "dropped\t%s, %s\n", plural(dropped.Malformed, "malformed frame"), plural(dropped.Forged, "forged bundle"))
	}
	if bad := s.Counters.BadShards; bad > 0 {
		fmt.Fprintf(table, "dropped\t%s\n", plural(bad, "bad shard"))
	}
	printAddrs(table, s, width)
	shortenIDs(&s, width)
	printPeers(table, s, now)
	printFailedRoutes(table, s, width)
	printPending(table, s, now)
	printTransfers(table, s.Transfers)
	for _, p := range s.Proposals[:min(len(s.Proposals), maxShownProposals)] {
		fmt.Fprintln(table)
		printProposal(table, p, width)
	}
	printWarnings(table, s.Warnings, width)
}

func printChanges(table io.Writer, s p2p.Status) {
	if len(s.Proposals) > 0 {
		fmt.Fprintf(table, "epoch\t%d, with %s for the next\n", s.Epoch, plural(len(s.Proposals), "proposal"))
	} else if s.Epoch > 0 {
		fmt.Fprintf(table, "epoch\t%d\n", s.Epoch)
	}
}

func describeRetention(s p2p.Status) string {
	text := formatSize(s.RetainBytes) + " of each sender"
	if s.RetainAgeSeconds > 0 {
		text += ", for " + duration.Format(time.Duration(s.RetainAgeSeconds*float64(time.Second)))
	}
	return text
}

// printAddrs leaves out the ID that they all end in, and those that only this machine can
// use, if they would not fit the width.
func printAddrs(table io.Writer, s p2p.Status, width int) {
	addrs := slices.Clone(s.Addrs)
	narrow := slices.ContainsFunc(addrs, func(addr string) bool { return len("delivered  ")+len(addr) > width })
	isLoopback := func(addr string) bool {
		return strings.HasPrefix(addr, "/ip4/127.") || strings.HasPrefix(addr, "/ip6/::1/")
	}
	if narrow && !isLoopback(addrs[0]) {
		addrs = slices.DeleteFunc(addrs, isLoopback)
	}
	for _, addr := range addrs {
		if narrow {
			addr = strings.TrimSuffix(addr, "/p2p/"+s.ID.String())
		}
		fmt.Fprintf(table, "address\t%s\n", cell(addr))
	}
	if narrow {
		fmt.Fprintln(table, "\tfor --peer, add /p2p/ and the node's ID; --json has all in full")
	}
}

// shortenIDs calls members without a name by the end of their ID, unless there is room for
// all of it beside the widest table.
func shortenIDs(s *p2p.Status, width int) {
	const roomForIDs = 140
	shorten := func(name *string, id peer.ID) {
		if width < roomForIDs {
			*name = nameOrEnd(*name, id)
		}
	}
	for i, p := range s.Peers {
		shorten(&s.Peers[i].Name, p.ID)
	}
	for i, r := range s.FailedRoutes {
		shorten(&s.FailedRoutes[i].Name, r.Peer)
	}
	for i, p := range s.Pending {
		shorten(&s.Pending[i].Name, p.Sender)
	}
	for i, t := range s.Transfers {
		shorten(&s.Transfers[i].Name, t.Sender)
	}
}

func role(s p2p.Status) string {
	switch {
	case s.Role != "member":
		return "an observer"
	case s.Name == "":
		return "a member"
	}
	return "the member " + s.Name
}

func describeQuorum(s p2p.Status) string {
	count := fmt.Sprintf("%d of %d members reachable, %d needed", s.Reachable, s.N, s.Quorum)
	switch {
	case s.Role != "member":
		return fmt.Sprintf("%d of %d members connected; any one peer is enough to follow", s.Reachable, s.N)
	case s.QuorumInReach:
		return "in reach: " + count
	}
	return "OUT OF REACH: " + count
}

func printPeers(table io.Writer, s p2p.Status, now time.Time) {
	if len(s.Peers) > 0 {
		fmt.Fprintln(table, "\nPEER\tSTATE\tVIA\tROUND TRIP\tLAST CONTACT\tLAG")
	}
	peers := slices.SortedStableFunc(slices.Values(s.Peers), func(a, b p2p.PeerStatus) int { return strings.Compare(a.Name, b.Name) })
	for _, p := range peers {
		state, via, roundTrip, lag := "away", "-", "-", fmt.Sprint(p.Lag)
		if s.Role != "member" { // an observer follows only some members, and gets no acknowledgements
			state, lag = "not followed", "-"
		}
		if p.Connected {
			state, via = "connected", cell(p.Transport)
		}
		if p.Connected && p.RoundTripMS > 0 {
			roundTrip = fmt.Sprintf("%.1f ms", p.RoundTripMS)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", label(p.Name, p.ID), state, via, roundTrip, ago(p.LastContact, now), lag)
	}
}

// printFailedRoutes gathers a peer's addresses under their cause. It writes no columns, since
// addresses and causes are both long.
func printFailedRoutes(out io.Writer, s p2p.Status, width int) {
	routes := slices.SortedStableFunc(slices.Values(s.FailedRoutes), func(a, b p2p.FailedRoute) int { return strings.Compare(a.Name, b.Name) })
	for peers := 0; len(routes) > 0; peers++ {
		if peers == maxShownRows {
			fmt.Fprintln(out, "and more, which --json lists")
			return
		}
		first := routes[0]
		fmt.Fprintf(out, "\ncannot reach %s\n", label(first.Name, first.Peer))
		for len(routes) > 0 && routes[0].Peer == first.Peer {
			cause := routes[0].Cause
			printWrapped(out, "  ", cause, width)
			routes = slices.DeleteFunc(routes, func(r p2p.FailedRoute) bool {
				same := r.Peer == first.Peer && r.Cause == cause
				if same && r.Addr != "" {
					fmt.Fprintln(out, "   ", cell(r.Addr))
				}
				return same
			})
		}
	}
}

func printPending(table io.Writer, s p2p.Status, now time.Time) {
	if len(s.Pending) > 0 {
		fmt.Fprintln(table, "\nPENDING FROM\tSEQ\tSIGNATURES\tSINCE\tWAITS FOR")
	}
	for _, p := range s.Pending[:min(len(s.Pending), maxShownRows)] {
		need := "a quorum"
		if p.Split {
			need = "a quorum; the vote has split"
		} else if !p.HasValue {
			need = "its value"
		}
		fmt.Fprintf(table, "%s\t%d\t%d of %d\t%s\t%s\n", label(p.Name, p.Sender), p.Seq, p.Signatures, s.Quorum, ago(p.Since, now), need)
	}
	printRowsLeftOut(table, len(s.Pending))
}

func printTransfers(table io.Writer, transfers []p2p.Transfer) {
	if len(transfers) > 0 {
		fmt.Fprintln(table, "\nTRANSFER FROM\tSEQ\tDIRECTION\tBYTES\tDONE")
	}
	for _, t := range transfers[:min(len(transfers), maxShownRows)] {
		direction := "in"
		if t.Outgoing {
			direction = "out"
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s of %s\t%d%%\n", label(t.Name, t.Sender), t.Seq, direction,
			formatSize(uint64(t.Bytes)), formatSize(uint64(t.Size)), percent(t.Bytes, t.Size))
	}
	printRowsLeftOut(table, len(transfers))
}

func printRowsLeftOut(table io.Writer, rows int) {
	if more := rows - maxShownRows; more > 0 {
		fmt.Fprintf(table, "and %d more, which --json lists\n", more)
	}
}

func ago(then, now time.Time) string {
	if then.IsZero() {
		return "-"
	}
	return max(0, now.Sub(then)).Truncate(time.Second).String() + " ago"
}

// advise says what to do about a member that cannot deliver.
func advise(s p2p.Status) (advice []string) {
	if s.QuorumInReach || s.Role != "member" {
		return nil
	}
	advice = append(advice, fmt.Sprintf("a quorum needs %s; until then broadcasts are kept, and `mbrb outbox` shows them", plural(s.Quorum-s.Reachable, "more member")))
	if !slices.ContainsFunc(s.Peers, func(p p2p.PeerStatus) bool { return p.Connected || !p.LastContact.IsZero() }) {
		advice = append(advice, "no member has been reached since the start; if one is running, give `mbrb join --peer` an address from its status")
	}
	return advice
}
