// Package report draws an experiment or a sweep as one HTML file that works
// offline. It judges nothing: verdicts and outcomes are its input.
//
// Charts are SVG drawn here, so the page needs a script only to save them.
// Long runs are binned, and a bin always shows the worst that it holds.
package report

import (
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// An Experiment is one scenario, run in one or more modes on one schedule.
type Experiment struct {
	Name, Description string
	Params            mbrb.Params
	MessageSize       int // bytes in a user message; 0 if they vary
	Settings          []Setting
	Members           []Member // an index into this names a member everywhere below
	Runs              []Run
}

// A Setting is a line of the table that says how to repeat the experiment.
type Setting struct{ Name, Value string }

// A Member is one node of the swarm.
type Member struct {
	Name      string
	Byzantine string // its strategy; empty for a correct member
}

// gossipsub is the mode that runs for comparison. It sends no BUNDLEs, and gets
// no verdict.
const gossipsub = string(checker.Gossipsub)

// A Run is the scenario in one mode. Times count from its start.
type Run struct {
	Mode        string
	Verdict     checker.Verdict // ignored for gossipsub
	Findings    []string        // the checker's reasons in plain sentences, the most serious first
	Interrupted bool
	Length      time.Duration
	Healed      time.Duration // the final healing; 0 if there was none
	Absences    []Absence
	Broadcasts  []Broadcast // in order of At

	// Messages and Bytes total what correct members sent, of every kind.
	Messages, Bytes int64
}

// An Absence is a time during which a fault hit one member.
type Absence struct {
	Member   int
	From, To time.Duration
	Fault    string
}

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
	Late             // the same, but only after an absence had held it up
	Repaired         // by catch-up, after its copies were lost
)

// A Sweep is a grid of scenarios, each repeated.
type Sweep struct {
	Name, Description string
	Settings          []Setting
	Trials            []Trial
}

// A Trial is one run of a sweep. Those with the same Point and Mode are repeats.
type Trial struct {
	Point  []Setting // the varied keys, in the same order in every trial
	Mode   string
	Params mbrb.Params // the swarm's own
	Report string      // the trial's report, relative to the sweep's, with slashes; may be empty

	// Byzantine and ObservedD are the adversary as measured: its place on the map.
	Byzantine, ObservedD int

	Verdict       checker.Verdict // ignored for gossipsub
	Broadcasts    int
	MinDeliverers int
	Delivered     float64 // the share, 0 to 1, of (correct sender's broadcast, correct member) pairs
	MedianMS      float64 // latency
}
