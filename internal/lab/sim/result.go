package sim

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Result is the checker's report, and the worst of each cost over the correct
// members' broadcasts.
type Result struct {
	checker.Report
	Steps       int // until c − d had delivered, where they did
	InTwoSteps  int // deliverers
	MaxMessages int // frames about one slot
}

// collector feeds the checker, and keeps the times that the costs are worked out from.
type collector struct {
	checker *checker.Checker
	members int
	err     error
	movedAt time.Duration // the last signature or delivery

	deliveredAt map[mbrb.Slot][]time.Duration
	unsent      map[mbrb.Member][]checker.Digest // submitted after the last one broadcast
	signed      map[signing]bool
	restored    map[mbrb.Member]bool // these may broadcast a message again, or out of turn
	stray       string               // the first broadcast that was not the next submitted
}

type signing struct {
	by mbrb.Member
	at mbrb.Slot
}

func newCollector(run checker.Run) (*collector, error) {
	judged, err := checker.New(run)
	return &collector{checker: judged, members: run.N, deliveredAt: map[mbrb.Slot][]time.Duration{},
		unsent: map[mbrb.Member][]checker.Digest{}, signed: map[signing]bool{}, restored: map[mbrb.Member]bool{}}, err
}

func (c *collector) submitted(sender mbrb.Member, message []byte) {
	c.unsent[sender] = append(c.unsent[sender], checker.DigestOf(message))
}

func (c *collector) add(e checker.Event) {
	c.err = cmp.Or(c.err, c.checker.Add(e))
	at := mbrb.Slot{Sender: e.Sender, Seq: e.Seq}
	switch {
	case e.Kind == checker.Restore, e.Kind == checker.Wipe, e.Kind == checker.Release:
		c.restored[e.Member] = true
	case e.Kind == checker.Deliver && int(e.Member) >= c.members:
		c.movedAt = e.Time
	case e.Kind == checker.Deliver && e.Index == 0:
		c.deliveredAt[at], c.movedAt = append(c.deliveredAt[at], e.Time), e.Time
	case e.Kind == checker.Sign && !c.signed[signing{e.Member, at}], e.Kind == checker.Gap:
		c.signed[signing{e.Member, at}], c.movedAt = true, e.Time
	case e.Kind == checker.Broadcast && !c.signed[signing{e.Member, at}] && !c.restored[e.Member]:
		// A crash may lose messages that were not stored, so some can be skipped.
		i := slices.Index(c.unsent[e.Member], e.Digest)
		if i < 0 && c.stray == "" {
			c.stray = fmt.Sprintf("member %d broadcast a message twice, out of turn or unasked, in seq %d", e.Member, e.Seq)
		}
		c.unsent[e.Member] = c.unsent[e.Member][i+1:]
	}
}

func (c *collector) result() Result {
	r := Result{Report: c.checker.Report()}
	if c.stray != "" && r.Verdict != checker.Violated {
		r.Verdict, r.Reason = checker.Violated, c.stray
	}
	r.InTwoSteps = r.C
	for _, m := range r.Messages {
		if !m.Broadcast {
			continue
		}
		times := c.deliveredAt[m.Slot]
		if enough := max(r.C-r.Run.D, 1); len(times) >= enough {
			r.Steps = max(r.Steps, int((times[enough-1]-m.At+Step-1)/Step))
		}
		early, _ := slices.BinarySearch(times, m.At+2*Step+1)
		r.InTwoSteps, r.MaxMessages = min(r.InTwoSteps, early), max(r.MaxMessages, m.Copies)
	}
	return r
}
