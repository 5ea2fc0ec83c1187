package outcome

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Steps returns what each member did in each step, for a sender's first slot, which began at
// start. It is for a run past the bound, whose links all take whole steps.
func (o *Outcome) Steps(sender mbrb.Member, start time.Duration) (byStep [][]report.Cell) {
	step := o.Run.Experiment.Delay
	cell := func(at time.Duration, m mbrb.Member) *report.Cell {
		i := int((at - start) / step)
		for len(byStep) <= i {
			byStep = append(byStep, make([]report.Cell, o.Run.N))
		}
		return &byStep[i][m]
	}
	events := slices.DeleteFunc(slices.Clone(o.kept), func(e checker.Event) bool { return e.Sender != sender || e.Seq != 1 })
	signed := numberSigned(events, o.Run.N)
	for _, e := range events {
		switch e.Kind {
		case checker.Sign:
			cell(e.Time, e.Member).Signed = signed[e.Member]
		case checker.Deliver:
			cell(e.Time, e.Member).Delivered = o.valueOf(e, signed)
		case checker.Receive:
			c := cell(e.Time, e.Member)
			c.Heard = addNumbers(c.Heard, e.Peers...)
		case checker.Drop:
			for _, to := range e.Peers {
				c := cell(e.Time+step, to)
				c.Lost = addNumbers(c.Lost, e.Member)
			}
		}
	}
	return byStep
}

// numberSigned returns each member's value. They count from 1, in the order of their signers.
func numberSigned(events []checker.Event, n int) []int {
	var values []checker.Digest
	signed := make([]int, n)
	for _, e := range slices.SortedStableFunc(slices.Values(events), func(a, b checker.Event) int { return int(a.Member) - int(b.Member) }) {
		if e.Kind != checker.Sign {
			continue
		}
		if !slices.Contains(values, e.Digest) {
			values = append(values, e.Digest)
		}
		signed[e.Member] = 1 + slices.Index(values, e.Digest)
	}
	return signed
}

// valueOf numbers a delivered value as its signers' is numbered. A delivery's digest is of the
// message and a signature's of the batch, so the first member to deliver it stands for it.
func (o *Outcome) valueOf(delivery checker.Event, signed []int) int {
	first := o.kept[slices.IndexFunc(o.kept, func(e checker.Event) bool { return e.Kind == checker.Deliver && e.Digest == delivery.Digest })]
	return signed[first.Member]
}

func addNumbers(list string, members ...mbrb.Member) string {
	numbers := strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
	for _, m := range members {
		numbers = append(numbers, fmt.Sprint(m+1))
	}
	slices.SortFunc(numbers, func(a, b string) int { return strings.Compare(fmt.Sprintf("%3s", a), fmt.Sprintf("%3s", b)) })
	return strings.Join(slices.Compact(numbers), ",")
}
