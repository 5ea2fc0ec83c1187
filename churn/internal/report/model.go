// Package report draws an experiment or a sweep as one HTML file that works
// offline. It judges nothing: verdicts and outcomes are its input.
//
// Charts are SVG drawn here, so the page needs a script only to save them.
// Long runs are binned, and a bin always shows the worst that it holds.
package report

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// An Experiment is one scenario, run in one or more modes on one schedule.
type Experiment struct {
	Name, Description string
	Backend           string
	Params            mbrb.Params
	MessageSize       int // bytes in a user message; 0 if they vary
	Settings          []Setting
	Members           []Member // an index into this names a member everywhere below
	Runs              []Run

	Interval   time.Duration // between two submissions; 0 if it is not known
	Comparison string        // where a baseline did better
	Removed    Removed
	Untouched  []Untouched
	Executions []Execution
}

// Removed is what the runs lack of their churn model: so many absences of all, and that share of the time away,
// net of what rounding adds.
type Removed struct {
	Absences, Of int
	Time         float64
}

// Untouched is a mode's verdict under the churn model that the runs have softened.
type Untouched struct {
	Mode      string
	Verdict   checker.Verdict
	Delivered float64 // as in Trial
}

// A Setting is a line of the table that says how to repeat the experiment.
type Setting struct{ Name, Value string }

// A Member is one node of the swarm.
type Member struct {
	Name      string
	Byzantine string // its strategy; empty for a correct member
}

// gossipsub promises nothing, so it gets no verdict.
const gossipsub = string(checker.Gossipsub)

// isBaseline reports whether a mode runs for comparison. The headline is not about its verdict.
func isBaseline(mode string) bool {
	return mode == gossipsub || mode == string(checker.Bracha) || mode == string(checker.SmallQuorum)
}

func hasObservedD(mode string) bool { return checker.SendsOnce(modes.Mode(mode)) }

// A Run is the scenario in one mode. Times count from its start.
type Run struct {
	Mode        string
	Verdict     checker.Verdict // ignored for gossipsub
	Findings    []string        // the checker's reasons in plain sentences, the most serious first
	Interrupted bool
	Length      time.Duration
	Healed      time.Duration // the final healing; 0 if there was none
	Absences    []Absence
	Rosters     []Roster    // by epoch; none if the members cannot change
	Broadcasts  []Broadcast // in order of At

	// Messages and Bytes total what correct members sent, of every kind.
	Messages, Bytes int64

	// These are as in churn.Result.
	Cause                 checker.Cause
	Caveats               []string
	OnlyDelayed, Softened bool
	MostAway, Unexplained int
	Steps, Throughput     float64

	Stalled    bool // nothing was delivered while the faults lasted
	LostNoCopy bool // it held through absences that took no copy
}

// A Roster is who the members were from some time on.
type Roster struct {
	From    time.Duration
	Members []mbrb.Member
	Change  string // what led to it, in words; empty for the first
}

// An Absence is a time during which a fault hit one member.
type Absence struct {
	Member   int
	From, To time.Duration
	Fault    string
}

// Who returns the member that was away.
func (a Absence) Who() mbrb.Member { return mbrb.Member(a.Member) }

// A Broadcast is one user message, with its deliveries.
type Broadcast struct {
	Sender     int
	At         time.Duration
	Deliveries []Delivery // one for each member; those of Byzantine members are ignored

	ObservedD int  // the most copies that one of its BUNDLEs lost
	Outside   bool // the faults that hit it exceeded the model
	Disagreed bool // correct members delivered different values

	// Messages and Bytes are what correct members sent for it: its share, if
	// it travelled in a batch. Leave them 0 where only the run's totals are known.
	Messages, Bytes float64
}

// A Delivery is whether and when one member delivered one broadcast.
type Delivery struct {
	Outcome   Outcome
	LatencyMS float32 // narrow, since a run may hold tens of millions
}

// An Outcome says whether and how a member delivered.
type Outcome uint8

// The outcomes. The zero value is a miss, so nothing counts as delivered by default.
const (
	Never    Outcome = iota
	Live             // from the broadcast's own traffic
	Late             // the same, but only after a return that it may have waited for
	Repaired         // by catch-up, after its copies were lost
)

// A Sweep is a grid of scenarios, each repeated.
type Sweep struct {
	Name, Description string
	Conditions        string // a sentence on the nodes and the liars, for the headline
	Settings          []Setting
	Trials            []Trial
}

// A Trial is one run of a sweep. Those with the same Point and Mode are repeats.
type Trial struct {
	Point  []Setting // the varied keys, in the same order in every trial
	Mode   string
	Params mbrb.Params // the swarm's own
	Report string      // the trial's report, relative to the sweep's, with slashes; may be empty

	// Byzantine and ObservedD are the adversary as measured: its place on the map. Away, the
	// most members that faults met at once, stands in where lost copies do not measure them.
	Byzantine, ObservedD, Away     int
	OnlyDelayed, Softened, Stalled bool
	Caveats                        []string
	Messages, Bytes                float64 // of the whole run

	Verdict       checker.Verdict // ignored for gossipsub
	Broadcasts    int
	MinDeliverers int
	Delivered     float64 // the share, 0 to 1, of (correct sender's broadcast, correct member) pairs
	MedianMS      float64 // latency
}
