package checker

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Cause says how a run left the model.
type Cause string

// The causes.
const (
	NoPromises     Cause = "no-promises" // gossipsub makes none
	TooManyFaulty  Cause = "too-many-faulty"
	PastTheBound   Cause = "past-the-bound"
	CutShort       Cause = "cut-short"
	LostCopies     Cause = "lost-copies"
	Overloaded     Cause = "overloaded"       // copies were lost that no fault explains
	NeedsEveryCopy Cause = "needs-every-copy" // as Bracha's broadcast does
	Overtaken      Cause = "overtaken"
	LostStore      Cause = "lost-store"
	Retention      Cause = "retention"
	Order          Cause = "order"
	NoMessages     Cause = "no-messages"
)

func messages(count int) string {
	if count == 1 {
		return "1 message"
	}
	return fmt.Sprintf("%d messages", count)
}

// verdict takes r.Cause to be the first message's excuse.
func (c *Checker) verdict(r Report) (Verdict, Cause, string) {
	if i := slices.IndexFunc(r.Findings, func(f Finding) bool { return f.Promised }); i >= 0 {
		return Violated, "", r.Findings[i].String()
	}
	if cause, reason := c.outside(r); cause != "" {
		if r.Breaches[NoDuplicity] > 0 {
			disagreed, delivered := r.count(func(m Message) bool { return m.disagreed }), r.count(func(m Message) bool { return m.Deliverers > 0 })
			lies := r.count(func(m Message) bool { return m.Deliverers > 0 && c.members[m.Sender].byzantine })
			reason = fmt.Sprintf("correct members disagreed on %d of the %s that they delivered (liars had sent %d): %s", disagreed, messages(delivered), lies, reason)
		}
		return OutsideModel, cause, reason
	}
	reason := fmt.Sprintf("every property held: each message reached at least %d correct members, and c − d is %d", r.MinDeliverers, r.C-c.run.D)
	switch {
	case c.run.Mode == Gossipsub:
		reason = "gossipsub promises neither delivery nor agreement; it lost nothing, and its nodes agreed"
	case r.Skipped > 0:
		reason = fmt.Sprintf("every property held, but for %s some members have only a justified gap", messages(r.Skipped))
	case r.heldUp > 0:
		reason = "every property held"
	case c.fullDeliveryPromised():
		reason = fmt.Sprintf("every property held, and all %d correct members have everything", r.C)
	case r.MinDeliverers < r.C-c.run.D:
		reason = fmt.Sprintf("every property held: each message reached c − d = %d correct members, though some hold it back for order", r.C-c.run.D)
	}
	if r.heldUp > 0 {
		reason += fmt.Sprintf("; liars kept %s of their own from some members, by leaving earlier seqs unfinished", messages(r.heldUp))
	}
	if r.Unsent > 0 {
		reason += fmt.Sprintf("; outboxes still show %s", messages(r.Unsent))
	}
	return Held, "", reason
}

func (c *Checker) outside(r Report) (Cause, string) {
	n, t, d := c.run.N, c.run.T, c.run.D
	switch {
	case c.run.Mode == Gossipsub && len(r.Findings) > 0 && c.ended:
		return NoPromises, fmt.Sprintf("gossipsub promises neither delivery nor agreement; it lost %d of %d deliveries", r.Lost(), r.Lost()+r.Deliveries)
	case c.run.Mode == SmallQuorum:
		return NoPromises, fmt.Sprintf("this mode waits for only n − t − d = %d signatures, the most that are sure to come, and promises nothing", n-t-d)
	case c.run.Changes && !c.withinT():
		return TooManyFaulty, "more than t members of one roster are Byzantine or have lost their store"
	case !c.run.Changes && len(c.run.Byzantine) > t:
		return TooManyFaulty, fmt.Sprintf("%d members are Byzantine, and the swarm bears t=%d", len(c.run.Byzantine), t)
	case !c.withinT():
		return TooManyFaulty, fmt.Sprintf("%d members are Byzantine and %d signed a slot twice after losing their store, and the swarm bears t=%d",
			len(c.run.Byzantine), c.forgetful, t)
	case n <= 3*t+2*d:
		return PastTheBound, fmt.Sprintf("n=%d, t=%d, d=%d breaks n > 3t + 2d, so delivery is not promised", n, t, d)
	case !c.ended && c.aborted != "":
		return CutShort, "the run is unfinished, so delivery was not judged: " + c.aborted
	case !c.ended:
		return CutShort, "the run was cut short: safety held, and delivery was not judged"
	case r.Cause == NeedsEveryCopy:
		return r.Cause, fmt.Sprintf("safety held, but Bracha's broadcast promises delivery only if no copy is lost; with an observed d of %d, %s missed a member, "+
			"and %d fell short of c − d = %d", r.ObservedD, messages(r.Outside), r.countBelow(r.C-d), r.C-d)
	case r.Outside > 0 && r.ObservedD > d:
		return LostCopies, fmt.Sprintf("safety held, but for %s the model did not: the observed d is %d, and the swarm bears d=%d",
			messages(r.Outside), r.ObservedD, d)
	case r.Outside > 0:
		return r.Cause, fmt.Sprintf("safety held, but %s %s", messages(r.Outside), map[Cause]string{
			NoPromises: "reached only some members",
			Overloaded: "fell short through losses that no fault explains; the nodes or their links were overloaded",
			Overtaken:  fmt.Sprintf("fell behind by %d slots", mbrb.Window),
			LostStore:  "fell short of c − d in a run where a store was lost",
			Retention:  "fell short of c − d before retention dropped them",
			Order:      "waited for order",
		}[r.Cause])
	case r.Deliveries == 0:
		return NoMessages, "no correct member broadcast or delivered anything, so there is nothing to judge"
	}
	return "", ""
}
