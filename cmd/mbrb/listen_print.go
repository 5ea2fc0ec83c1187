package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/internal/daemon/control"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// deliveryForm appends what listen prints for a delivery.
type deliveryForm func(dst []byte, d p2p.Delivery) []byte

func chooseForm(cmd *cobra.Command, asJSON, raw, lines bool) (deliveryForm, error) {
	switch {
	case asJSON && (raw || lines):
		return nil, errRawAndJSON
	case asJSON:
		return new(control.JSONEncoder).Append, nil
	case !raw && !lines:
		return (&plainForm{cut: terminal.IsTerminal(cmd.OutOrStdout())}).append, nil
	}
	return func(dst []byte, d p2p.Delivery) []byte {
		if d.Gap != nil {
			notef(cmd, "mbrb: %s", describeGap(d))
			return dst
		}
		if d.Late && d.ID.Index == 0 {
			notef(cmd, "mbrb: seq %d from %s comes late, out of its sender's order", d.ID.Seq, label(d.Name, d.ID.Sender))
		}
		if dst = append(dst, d.Data...); lines {
			dst = append(dst, '\n')
		}
		return dst
	}, nil
}

// plainForm formats deliveries for people. It formats the time and the sender
// once for each slot.
type plainForm struct {
	cut bool // long messages

	// The columns that the messages of one slot share.
	sender peer.ID
	seq    uint64
	shared string
}

func (f *plainForm) append(dst []byte, d p2p.Delivery) []byte {
	dst = strconv.AppendUint(dst, d.Pos, 10)
	if d.Gap != nil {
		return fmt.Appendf(dst, "  %s\n", describeGap(d))
	}
	if d.ID.Sender != f.sender || d.ID.Seq != f.seq {
		f.sender, f.seq = d.ID.Sender, d.ID.Seq
		who := label(d.Name, f.sender)
		if d.Late {
			who += " (late)"
		}
		f.shared = fmt.Sprintf("  %s  %s  ", d.Time.Local().Format(time.DateTime), who)
	}
	dst = append(dst, f.shared...)
	if f.cut && len(d.Data) > maxShownBytes {
		return fmt.Appendf(terminal.AppendEscaped(dst, d.Data[:previewBytes]),
			"… (%s; mbrb get %d prints it)\n", formatSize(uint64(len(d.Data))), d.Pos)
	}
	return append(terminal.AppendEscaped(dst, d.Data), '\n')
}

func describeGap(d p2p.Delivery) string {
	if d.Gap.Sender == "" {
		return fmt.Sprintf("gap: this node no longer keeps positions %d to %d", d.Gap.FirstPos, d.Pos)
	}
	cause := "were no longer kept when they were asked for"
	switch d.Gap.Cause {
	case p2p.GapSplit:
		cause = "are split: their sender signed two values, and one may still come late"
	case p2p.GapSkipped:
		cause = "were skipped by their sender, and may still come late"
	case p2p.GapMissed:
		cause = "never reached this node"
	}
	return fmt.Sprintf("gap: seqs %d to %d from %s %s", d.Gap.FirstSeq, d.Gap.LastSeq, label(d.Name, d.Gap.Sender), cause)
}
