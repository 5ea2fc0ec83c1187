package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func printMembers(table io.Writer, m p2p.Members, width int) {
	fmt.Fprintf(table, "epoch %d, %s\n\nNAME\tPEER ID\n", m.Epoch, describeSize(m.Roster))
	for _, member := range m.Members {
		fmt.Fprintf(table, "%s\t%s\n", cell(member.Name), member.ID)
	}
	for _, p := range m.Proposals {
		fmt.Fprintln(table)
		printProposal(table, p, width)
	}
	var notes []string
	if len(m.Proposals) > 1 {
		notes = append(notes, "a member approves one proposal in a round; if rivals leave each short of a quorum, "+
			"have a quorum approve the same one, and one member `mbrb members retry` it")
	}
	if len(m.AwaitedSeals) > 0 {
		notes = append(notes, "an earlier roster has yet to hand over; this node awaits "+strings.Join(memberNames(m.AwaitedSeals), ", "))
	}
	if m.StillNeeded {
		notes = append(notes, "this node was removed; keep it running until the members have caught up with it")
	}
	printWarnings(table, notes, width)
}

func describeSize(r p2p.Roster) string {
	return fmt.Sprintf("n=%d t=%d d=%d, quorum %d", r.N, r.T, r.D, r.Quorum)
}

func printDifference(table io.Writer, r p2p.Roster) {
	for _, m := range r.Removed {
		fmt.Fprintf(table, "  - %s\t%s\n", cell(m.Name), m.ID)
	}
	for _, m := range r.Added {
		fmt.Fprintf(table, "  + %s\t%s\n", cell(m.Name), m.ID)
	}
}

func printProposal(table io.Writer, p p2p.Proposal, width int) {
	state := "proposed for"
	if p.InForce {
		state = "in force as"
	}
	fmt.Fprintf(table, "%s epoch %d: %s\n", state, p.Epoch, describeSize(p.Roster))
	printDifference(table, p.Roster)
	line := func(format string, members []p2p.Member) {
		if len(members) > 0 {
			printWrapped(table, "  ", fmt.Sprintf(format, strings.Join(memberNames(members), ", ")), width)
		}
	}
	line("approved by %s", p.Approved)
	line("not ready: %s", p.NotReady)
	if p.ApprovalsNeeded > 0 {
		line("awaits "+plural(p.ApprovalsNeeded, "more approval")+", from %s:", markReplaced(p.Awaited, p.Added))
		fmt.Fprintf(table, "    mbrb members approve %s\n", p.ID)
	} else if !p.InForce {
		fmt.Fprintf(table, "  its ID is %s\n", p.ID)
	}
	for _, warning := range p.Warnings {
		printWrapped(table, "! ", warning, width)
	}
}

// markReplaced tells a member apart from a new key that takes over its name.
func markReplaced(members, added []p2p.Member) []p2p.Member {
	members = slices.Clone(members)
	for i, m := range members {
		if m.Name != "" && slices.ContainsFunc(added, func(a p2p.Member) bool { return a.Name == m.Name && a.ID != m.ID }) {
			members[i].Name += " (old key)"
		}
	}
	return members
}

// memberNames calls a member without a name by the end of its ID. The names are not escaped.
func memberNames(members []p2p.Member) (names []string) {
	for _, m := range members {
		names = append(names, nameOrEnd(m.Name, m.ID))
	}
	return names
}

func printWarnings(out io.Writer, warnings []string, width int) {
	if len(warnings) > 0 {
		fmt.Fprintln(out)
	}
	for _, warning := range warnings {
		printWrapped(out, "! ", warning, width)
	}
}

// printWrapped escapes text, and writes it after a mark of two columns.
func printWrapped(out io.Writer, mark, text string, width int) {
	fmt.Fprintln(out, mark+strings.Join(terminal.Wrap(terminal.Escape(text), width-len(mark)), "\n  "))
}
