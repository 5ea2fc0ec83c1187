package checker

import (
	"fmt"
	"time"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Verdict is a run's outcome in one word.
type Verdict string

// The verdicts.
const (
	Held     Verdict = "held"
	Violated Verdict = "violated"
	// OutsideModel is neither a pass nor a bug: the faults exceeded what the
	// swarm promises to bear, or there was nothing to judge.
	OutsideModel Verdict = "outside-model"
)

// Property is something that a run can break.
type Property string

// The paper's five properties.
const (
	Validity       Property = "validity"
	NoDuplication  Property = "no-duplication"
	NoDuplicity    Property = "no-duplicity"
	LocalDelivery  Property = "local-delivery"
	GlobalDelivery Property = "global-delivery"
)

// What this implementation adds.
const (
	NoDoubleSigning Property = "no-double-signing"
	SenderOrder     Property = "sender-order"
	FullDelivery    Property = "full-delivery" // by every correct member, after healing
	OwedCopies      Property = "owed-copies"   // each copy of a BUNDLE is attempted
	NoFailure       Property = "no-failure"    // no correct member stops by itself
	ExactlyOnce     Property = "exactly-once"  // a stored message is delivered once, or is in its outbox
	NoMuteSender    Property = "no-mute-sender"
	OneSuccessor    Property = "one-successor" // all enter the same roster for an epoch
	NewestRoster    Property = "newest-roster" // which every correct node enters, after healing
	JustifiedGaps   Property = "justified-gaps"
)

// Finding is one breach of a property.
type Finding struct {
	Property Property `json:"property"`
	Promised bool     `json:"promised"` // false where the faults excuse it
	Detail   string   `json:"detail"`
}

func (f Finding) String() string { return fmt.Sprintf("%s: %s", f.Property, f.Detail) }

// maxExamples bounds the findings that a report spells out for each property,
// promised and not.
const maxExamples = 5

// Report is the checker's judgement. Its counts are of messages, not batches.
type Report struct {
	Run     Run     `json:"run"`
	Verdict Verdict `json:"verdict"`
	Reason  string  `json:"reason"`          // the verdict in plain words
	Cause   Cause   `json:"cause,omitempty"` // of OutsideModel

	C             int `json:"c"`
	Broadcasts    int `json:"broadcasts"`            // by correct members
	Deliveries    int `json:"deliveries"`            // by correct members
	Outside       int `json:"outside"`               // messages for which the model did not hold
	MinDeliverers int `json:"min_deliverers"`        // over Messages
	ObservedD     int `json:"observed_d"`            // the most copies that one BUNDLE broadcast lost
	Unexplained   int `json:"unexplained,omitempty"` // lost copies that no fault explains, and that ObservedD leaves out
	Copies        int `json:"copies"`                // frames that correct members sent, BUNDLE or not
	Bytes         int `json:"bytes"`

	// Of the Stored messages, Unsent are still in an outbox. For Skipped messages,
	// a gap stands in at some member.
	Stored  int `json:"stored,omitempty"`
	Unsent  int `json:"unsent,omitempty"`
	Skipped int `json:"skipped,omitempty"`
	heldUp  int // liars' messages that some members lack, and whose delivery was not judged

	// Findings holds the first few of each property, and Breaches counts all.
	Findings []Finding        `json:"findings,omitempty"`
	Breaches map[Property]int `json:"breaches,omitempty"`

	// Messages is what a correct member broadcast or delivered, by sender, seq
	// and index.
	Messages []Message `json:"-"`
}

// Lost counts the deliveries that never happened.
func (r Report) Lost() (lost int) {
	for _, m := range r.Messages {
		lost += (r.C - m.Deliverers) * m.Count
	}
	return lost
}

func (r Report) countBelow(deliverers int) int {
	return r.count(func(m Message) bool { return m.Deliverers < deliverers })
}

func (r Report) count(matches func(Message) bool) (count int) {
	for _, m := range r.Messages {
		if matches(m) {
			count += m.Count
		}
	}
	return count
}

// Message is what became of one message, or of a batch that was recorded as
// one.
type Message struct {
	mbrb.Slot
	Index, Count int

	Broadcast   bool          // by a correct member
	At          time.Duration // of the broadcast
	First, Last time.Duration // of the deliveries
	Deliverers  int           // correct ones
	disagreed   bool

	// These describe the whole slot. Copies and Bytes are the frames about it
	// that correct members sent, the fast path's included.
	ObservedD, Copies, Bytes int

	Inside bool // the model held, so delivery was promised
}

// findings collects breaches without growing with their number.
type findings struct {
	examples []Finding
	counts   map[Finding]int // by property and promise
}

func (f *findings) add(property Property, promised bool, detail string) {
	kind := Finding{Property: property, Promised: promised}
	put(&f.counts, kind, f.counts[kind]+1)
	if f.counts[kind] <= maxExamples {
		f.examples = append(f.examples, Finding{property, promised, detail})
	}
}
