package outcome

import (
	"fmt"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// consistency finds what no run could have recorded, whatever its nodes did.
type consistency struct {
	events    int
	problem   error    // the first
	mentioned []uint64 // by sender: the highest seq that a correct member signed or delivered
	slots     []int    // by sender: the slots that have a broadcast
}

func (o *Outcome) follow(e checker.Event) {
	switch {
	case o.problem != nil:
	case o.Ended:
		o.problem = fmt.Errorf("a %s event follows the end", e.Kind)
	case e.Kind == checker.End && e.Count != 0 && e.Count != o.events:
		o.problem = fmt.Errorf("its end counts %d events, and it has %d", e.Count, o.events)
	case e.Kind == checker.End && o.Healed == 0:
		o.problem = fmt.Errorf("it has an %s event, and no %s event before that", checker.End, checker.Heal)
	case e.Kind == checker.Back && o.awayNow[e.Member] == 0:
		o.problem = fmt.Errorf("%s comes back without having been away", faults.Name(e.Member))
	}
	o.events++
	if (e.Kind == checker.Sign || e.Kind == checker.Deliver) && o.Correct(e.Member) {
		o.mentioned[e.Sender] = max(o.mentioned[e.Sender], e.Seq)
	} else if e.Kind == checker.Broadcast {
		o.mentioned[e.Member] = max(o.mentioned[e.Member], e.Seq)
	}
}

// Events returns how many events there have been.
func (o *Outcome) Events() int { return o.events }

// Contradiction returns the first way in which the events contradict each other.
func (o *Outcome) Contradiction() error {
	for m := range mbrb.Member(o.Run.N) {
		if o.problem == nil && o.Correct(m) && uint64(o.slots[m]) != o.mentioned[m] {
			return fmt.Errorf("%s's seqs go up to %d, and only %d of them have a broadcast event", faults.Name(m), o.mentioned[m], o.slots[m])
		}
	}
	return o.problem
}
