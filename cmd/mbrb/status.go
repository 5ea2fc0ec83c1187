package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the node, each peer, and whether a quorum is in reach",
		Long: `Show the node, each peer, and whether a quorum is in reach. A peer's lag is the
slots delivered here that it has not acknowledged.`,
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
		return printTable(cmd, *asJSON, status, func(table io.Writer) { printStatus(table, status, time.Now()) })
	})
}

func printStatus(table io.Writer, s p2p.Status, now time.Time) {
	fmt.Fprintf(table, "node\t%s, %s, in %s mode and %s order\n", s.ID, terminal.Escape(role(s)), s.Mode, s.Order)
	fmt.Fprintf(table, "swarm\t%s (%.12s), n=%d t=%d d=%d\n", cell(s.SwarmName), s.Swarm, s.N, s.T, s.D)
	fmt.Fprintf(table, "quorum\t%s\n", describeQuorum(s))
	fmt.Fprintf(table, "delivered\t%s, %s kept\n", plural(s.Delivered, "message"), formatSize(s.StoredBytes))
	if s.QueuedBytes > 0 {
		fmt.Fprintf(table, "queued\t%s of own messages\n", formatSize(s.QueuedBytes))
	}
	if dropped := s.Counters; dropped.Malformed+dropped.Forged > 0 {
		fmt.Fprintf(table, "dropped\t%s, %s\n", plural(dropped.Malformed, "malformed frame"), plural(dropped.Forged, "forged bundle"))
	}
	for _, addr := range s.Addrs {
		fmt.Fprintf(table, "address\t%s\n", cell(addr))
	}
	printPeers(table, s, now)
	printPending(table, s, now)
	if notes := slices.Concat(s.Warnings, advise(s)); len(notes) > 0 {
		fmt.Fprintln(table)
		for _, note := range notes {
			fmt.Fprintln(table, "!", terminal.Escape(note))
		}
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
		return fmt.Sprintf("%d of %d members connected; an observer can follow through any one peer", s.Reachable, s.N)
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

func printPending(table io.Writer, s p2p.Status, now time.Time) {
	if len(s.Pending) > 0 {
		fmt.Fprintln(table, "\nPENDING FROM\tSEQ\tSIGNATURES\tSINCE\tWAITS FOR")
	}
	for _, p := range s.Pending[:min(len(s.Pending), maxShownPending)] {
		need := "a quorum"
		if p.Split {
			need = "a quorum, but its sender signed two values"
		} else if !p.HasValue {
			need = "its value"
		}
		fmt.Fprintf(table, "%s\t%d\t%d of %d\t%s\t%s\n", label(p.Name, p.Sender), p.Seq, p.Signatures, s.Quorum, ago(p.Since, now), need)
	}
	if more := len(s.Pending) - maxShownPending; more > 0 {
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
	advice = append(advice, fmt.Sprintf("a quorum needs %s; until then broadcasts are kept", plural(s.Quorum-s.Reachable, "more member")))
	if !slices.ContainsFunc(s.Peers, func(p p2p.PeerStatus) bool { return p.Connected || !p.LastContact.IsZero() }) {
		advice = append(advice, "no member has been reached since the start; if one is running, give `mbrb join --peer` an address from its status")
	}
	return advice
}
