package schedule

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// messages spreads the load evenly in time, over the senders in turn. A sender
// that is away is passed over, but both sides of a partition keep sending. A node has
// turns from when its addition is proposed until its removal is.
func (plan *Schedule) messages(s *scenario.Scenario) (result []Message) {
	if s.Execution != "" {
		return []Message{{Sender: mbrb.Member(s.N - 1)}, {At: s.Duration.Duration / 2, Sender: 0}}
	}
	var senders []mbrb.Member
	state, turn, changes, rosters := make(State, s.Nodes()), 0, plan.Changes, s.Rosters()
	for i := 0.0; i/s.Load.Rate < s.Duration.Seconds(); i++ {
		at := time.Duration(i * float64(time.Second) / s.Load.Rate)
		for ; len(changes) > 0 && changes[0].At <= at; changes = changes[1:] {
			state = changes[0].State
		}
		for ; len(rosters) > 0 && rosters[0].At <= at; rosters = rosters[1:] {
			senders = slices.DeleteFunc(s.Senders(), func(m mbrb.Member) bool { return !rosters[0].Has(m) })
		}
		plan.Unsent++
		for tried := range senders {
			sender := senders[turn%len(senders)]
			turn++
			if fault := state[sender].Fault; fault == "" || fault == scenario.Partition {
				result = append(result, Message{at, sender})
				plan.Unsent, plan.Redirected = plan.Unsent-1, plan.Redirected+min(tried, 1)
				break
			}
		}
	}
	return result
}

// Payload returns the message with the given number: the number, then bytes
// that do not compress.
func Payload(s *scenario.Scenario, number int) []byte {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], s.Seed)
	binary.BigEndian.PutUint64(seed[8:], uint64(number))
	payload := make([]byte, s.Load.Size)
	label := copy(payload, fmt.Sprintf("m%d ", number))
	_, _ = rand.NewChaCha8(seed).Read(payload[label:]) // it never fails
	return payload
}
