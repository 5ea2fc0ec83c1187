package sim

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

const (
	// A swarm wider than maxColumns is drawn as counts of members.
	maxColumns = 24
	maxLosses  = 12 // spelt out in one row
)

// drawn is the slot that a drawing follows.
var drawn = mbrb.Slot{Sender: 0, Seq: 1}

// drawing has a row for each step in which something changed.
type drawing struct {
	world     *World
	begun     bool
	begunAt   time.Duration
	delivered [mbrb.MaxMembers]bool
	lost      [][2]mbrb.Member // since the last row
	state     string           // in the last row
	rows      []string
}

func (d *drawing) add(e checker.Event) {
	if e.Sender != drawn.Sender || e.Seq != drawn.Seq {
		return
	}
	switch {
	case e.Kind == checker.Broadcast && !d.begun:
		d.begun, d.begunAt = true, e.Time
	case e.Kind == checker.Deliver && int(e.Member) < d.world.config.Params.N:
		d.delivered[e.Member] = true
	case e.Kind == checker.Drop:
		d.lost = append(d.lost, [2]mbrb.Member{e.Member, e.Peers[0]})
	}
}

func (d *drawing) addRow() {
	if !d.begun {
		return
	}
	var cells []string
	for _, n := range d.world.nodes[:d.world.config.Params.N] {
		cells = append(cells, d.cell(n))
	}
	state := strings.Join(cells, "\t")
	if len(cells) > maxColumns {
		state = countStates(cells)
	}
	if state != d.state || len(d.lost) > 0 {
		step := (d.world.now - d.begunAt + Step - 1) / Step
		d.rows = append(d.rows, fmt.Sprintf("%d\t%s\t%s", step, state, d.losses()))
		d.state, d.lost = state, nil
	}
}

func (d *drawing) cell(n *node) string {
	switch {
	case n.strategy != "":
		return "B"
	case d.delivered[n.id]:
		return "✓"
	case n.machine == nil:
		return "↓"
	}
	for _, pending := range n.machine.Status().Pending {
		if pending.Slot == drawn {
			return strconv.Itoa(len(pending.Signatures))
		}
	}
	return "·"
}

// countStates returns "40×✓ 3×17": so many members in each state.
func countStates(cells []string) string {
	counts := map[string]int{}
	for _, cell := range cells {
		counts[cell]++
	}
	var parts []string
	for _, cell := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d×%s", counts[cell], cell))
	}
	return strings.Join(parts, " ")
}

// losses returns "0→5,6 1→5,6", from whom to whom.
func (d *drawing) losses() string {
	if len(d.lost) > maxLosses {
		return fmt.Sprintf("%d copies", len(d.lost))
	}
	slices.SortFunc(d.lost, func(a, b [2]mbrb.Member) int { return slices.Compare(a[:], b[:]) })
	var text strings.Builder
	for i, loss := range d.lost {
		if i > 0 && d.lost[i-1][0] == loss[0] {
			fmt.Fprintf(&text, ",%d", loss[1])
		} else {
			fmt.Fprintf(&text, " %d→%d", loss[0], loss[1])
		}
	}
	return strings.TrimSpace(text.String())
}

func (d *drawing) write(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Signatures that each member holds for member 0's first broadcast; the quorum is %d.\n", d.world.params.Quorum())
	fmt.Fprint(table, "✓ delivered, · nothing, ↓ down, B Byzantine\n\nstep\t")
	if d.world.config.Params.N > maxColumns {
		fmt.Fprint(table, "members×signatures\t")
	} else {
		for m := range d.world.config.Params.N {
			fmt.Fprintf(table, "m%d\t", m)
		}
	}
	fmt.Fprintln(table, "lost")
	for _, row := range d.rows {
		fmt.Fprintln(table, row)
	}
	return table.Flush()
}
