package churn

import (
	"fmt"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/outcome"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/runner"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/schedule"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
)

// A caveat is something that shaped a run toward its result. Each stands with the verdict.

// phrases collects those that apply.
type phrases []string

func (c *phrases) add(applies bool, format string, args ...any) {
	if applies {
		*c = append(*c, fmt.Sprintf(format, args...))
	}
}

// plannedCaveats returns those that the scenario, its schedule and the backend give a mode.
func (e *experiment) plannedCaveats(mode modes.Mode) phrases {
	s, plan := e.scenario, e.schedule
	c, faulted := e.removalCaveats(mode), len(plan.Changes) > 0
	c.add(plan.Eligible < plan.TraceHosts, "the hosts were drawn from the %d of the trace's %d whose availability is in range", plan.Eligible, plan.TraceHosts)
	c.add(float64(plan.OnlineAtStart) < plan.UsuallyOnline/2, "only %d of the %d hosts are online where the replay starts, against %.0f on average, "+
		"as when a measurement is starting up; churn.start skips that", plan.OnlineAtStart, plan.Eligible, plan.UsuallyOnline)
	c.add(plan.Compress > 1, "the churn runs %.0f times as fast as its model while links and timers do not, so no share here is what that network would deliver", plan.Compress)
	c.add(s.Churn.Model != "" && !faulted, "the churn model took nobody away")
	c.add(s.Churn.Drain && faulted, "the schedule waited for traffic to drain before each change, so no broadcast was first sent across one, and a mode that is slower to recover got longer to do so")
	c.add(plan.Redirected > 0, "a sender that was away submitted nothing, and %d messages went to the next one present", plan.Redirected)
	c.add(plan.Unsent > 0, "%d of the load's %d messages found no sender present, and went unsent", plan.Unsent, plan.Unsent+len(plan.Messages))
	c.add(e.backend() == runner.Netns && slices.ContainsFunc(plan.Changes, func(change schedule.Change) bool { return change.State.DropsTraffic() }),
		"this backend drops packets, which the transport sends again, so an absence loses messages only if its connections time out, after about 6 s")
	c.add(s.Links().Loss > 0, "the transport sends lost packets again, so network.loss delayed messages and removed none")

	observers := slices.ContainsFunc(s.Rosters(), func(r scenario.Roster) bool { return len(r.Members) < s.Nodes() })
	c.add(observers, "the figures count all %d correct nodes, also while they are observers, which fetch what they deliver", s.Nodes()-len(s.Liars()))
	c.add(observers && (s.Churn.Model != "" && len(s.Churn.Members) == 0 || s.Budget() > 0), "faults fell on observers too, so at times fewer members met one than the scenario says")

	liars, strategy, baseline := len(s.Liars()) > 0, s.Byzantine.Strategy, mode == checker.Gossipsub || mode == checker.Bracha
	c.add(liars && baseline && strategy != byzantine.Silent && !s.LiesOnRequest(), "the liars were silent here, which is less than %s does against mbrb", strategy)
	if mesh, peers := s.Mesh().Params().D, s.N-len(s.Liars())-1; mode == checker.Gossipsub && (faulted || s.Budget() > 0) {
		c.add(peers <= mesh+2, "this size can be unfair to gossipsub: it offers missed messages only to peers outside its mesh, which can take %d of a node's %d peers; "+
			"compare with -n %d", min(mesh, peers), peers, 2*mesh+4)
	}
	return c
}

func (e *experiment) removalCaveats(mode modes.Mode) (c phrases) {
	r, churn := e.schedule.Removal, e.scenario.Churn
	capped := ""
	if r.Capped {
		capped = fmt.Sprintf(", and %d of those survive the cap of %d away at once", r.Kept, e.scenario.Count(churn.MaxAway, 0))
	}
	c.add(e.softened(), "churn was removed: of the model's %d absences, %d survive rounding to %v%s, and as rounding also adds some, the time away is %.0f%% of the model's",
		r.Absences, r.Rounded, churn.Grid(), capped, 100*r.KeptSeconds/r.Seconds)
	for _, u := range e.untouched {
		if u.OnlyDelayed {
			u.Verdict += ", since faults only delayed messages"
		}
		c.add(u.Mode == string(mode), "the untouched churn, simulated in %s/, has %s; its verdict is %s, and of %d deliveries %d are lost and %d late or repaired; "+
			"%d came only once the churn had ended",
			untouchedFolder, u.describeAway(), u.Verdict, u.Lost+u.Deliveries, u.Lost, u.Late+u.Repaired, u.AfterFaults)
	}
	return c
}

// recordedCaveats returns the planned ones, after those that the events show.
func recordedCaveats(o *outcome.Outcome, r Result, slowestLateMS float64) (c phrases) {
	c.add(r.lostNoCopy(), "no copy was lost, so the run did not test the tolerance of loss")
	waited, afterFaults := r.Late+r.Repaired, ""
	if r.AfterFaults > 0 {
		afterFaults = fmt.Sprintf("; %d of them came only once the faults had ended", r.AfterFaults)
	}
	c.add(waited > 0, "%d deliveries came late or by repair, and the slowest took %s%s", waited, report.Milliseconds(slowestLateMS), afterFaults)
	c.add(r.Unexplained > 0, "%d copies were lost that no fault explains, as at a node's own full queue; the observed d leaves them out", r.Unexplained)
	unsent := "were never broadcast"
	if slices.ContainsFunc(r.Rosters, func(roster Roster) bool { return len(roster.Removed) > 0 }) {
		unsent += ", or were still undelivered when their sender was removed"
	}
	c.add(r.Submitted > r.Broadcasts, "%d of the %d submitted messages %s, and count in no other figure", r.Submitted-r.Broadcasts, r.Submitted, unsent)
	c.add(o.FromLiars() > 0, "liars' broadcasts that were delivered, %d in all, count among the deliveries made, late and lost; they are timed from their first delivery, and left out of the median", o.FromLiars())
	c.add(o.AfterHealing > 0, "%d messages waited at their senders until the faults had ended", o.AfterHealing)
	for _, absence := range o.Absences {
		c.add(absence.Fault == outcome.Frozen, "%s was frozen from outside the experiment at %.1f s", faults.Name(absence.Who()), absence.From.Seconds())
	}
	if x := o.Run.Experiment; x != nil {
		c = append(c, x.Caveats...)
	}
	return c
}
