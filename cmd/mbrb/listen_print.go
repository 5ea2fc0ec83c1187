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
		f.shared = fmt.Sprintf("  %s  %s  ", d.Time.Local().Format(time.DateTime), label(d.Name, f.sender))
	}
	dst = append(dst, f.shared...)
	if f.cut && len(d.Data) > maxShownBytes {
		return fmt.Appendf(terminal.AppendEscaped(dst, d.Data[:previewBytes]),
			"… (%s; listen --from %d --count 1 --raw prints it)\n", formatSize(uint64(len(d.Data))), d.Pos)
	}
	return append(terminal.AppendEscaped(dst, d.Data), '\n')
}

func describeGap(d p2p.Delivery) string {
	if d.Gap.Sender == "" {
		return fmt.Sprintf("gap: this node no longer keeps positions %d to %d", d.Gap.FirstPos, d.Pos)
	}
	return fmt.Sprintf("gap: seqs %d to %d from %s were no longer kept when this node asked for them",
		d.Gap.FirstSeq, d.Gap.LastSeq, label(d.Name, d.Gap.Sender))
}
