// Package scenario reads, checks and writes the TOML file that describes an
// experiment.
package scenario

import (
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Version is that of the scenario format.
const Version = 1

// A Scenario is a swarm, a load, and the faults that it runs through. Members
// are numbered from 1, as a testnet's nodes are. N, T and D are the first roster's.
type Scenario struct {
	Version  int          `toml:"version"`
	Name     string       `toml:"name"`
	About    string       `toml:"about,omitempty"`
	N        int          `toml:"n"`
	T        int          `toml:"t"`
	D        int          `toml:"d"`
	Seed     uint64       `toml:"seed"`
	Duration Duration     `toml:"duration"`
	Modes    []modes.Mode `toml:"modes,omitempty"`
	Order    string       `toml:"order,omitempty"`    // of full mode; a string, so that a TOML error asks for text
	Patience Duration     `toml:"patience,omitempty"` // how long a swarm that owes deliveries may do nothing
	Delay    Duration     `toml:"delay,omitempty"`    // of a simulated link, where Network gives none
	// Execution, if set, replaces the load and the faults with a fixed script.
	Execution string `toml:"execution,omitempty"`

	Load      Load      `toml:"load"`
	Network   Network   `toml:"network,omitempty"`
	Gossipsub Gossipsub `toml:"gossipsub,omitempty"`
	Byzantine Byzantine `toml:"byzantine,omitempty"`
	Churn     Churn     `toml:"churn,omitempty"`
	Adversary Adversary `toml:"adversary,omitempty"`
	Events    []Event   `toml:"event,omitempty"`

	RosterChanges []RosterChange `toml:"change,omitempty"`

	source source
	links  netmodel.Model
}

// Load is what the members broadcast.
type Load struct {
	Rate    float64 `toml:"rate"` // messages a second, from all senders together
	Size    int     `toml:"size"`
	Senders []int   `toml:"senders,omitempty"`
}

// Byzantine names the members that lie: those listed, or the first roster's last Count.
type Byzantine struct {
	Strategy byzantine.Strategy `toml:"strategy,omitempty"`
	Count    Amount             `toml:"count,omitempty"`
	Members  []int              `toml:"members,omitempty"`
}

// Churn says who is away when, and what being away means.
type Churn struct {
	Model   Model  `toml:"model,omitempty"`
	Fault   Fault  `toml:"fault,omitempty"`
	Members []int  `toml:"members,omitempty"`
	Away    Amount `toml:"away,omitempty"`
	MaxAway Amount `toml:"max_away,omitempty"`
	Drain   bool   `toml:"drain,omitempty"`
	// Resolution is what the model's times are rounded to, if not Tick.
	Resolution Duration `toml:"resolution,omitempty"`

	Period        Duration  `toml:"period,omitempty"`
	Start         *Duration `toml:"start,omitempty"`
	Uptime        Duration  `toml:"uptime,omitempty"`
	Downtime      Duration  `toml:"downtime,omitempty"`
	UptimeShape   float64   `toml:"uptime_shape,omitempty"`
	DowntimeShape float64   `toml:"downtime_shape,omitempty"`
	Preset        string    `toml:"preset,omitempty"`
	Compress      float64   `toml:"compress,omitempty"`

	Trace           string   `toml:"trace,omitempty"`
	MinAvailability float64  `toml:"min_availability,omitempty"`
	MaxAvailability *float64 `toml:"max_availability,omitempty"`

	HostColumn  Text   `toml:"host_column,omitempty"`
	StartColumn Text   `toml:"start_column,omitempty"`
	EndColumn   Text   `toml:"end_column,omitempty"`
	StateColumn Text   `toml:"state_column,omitempty"`
	UpValue     Text   `toml:"up_value,omitempty"`
	TimeUnit    string `toml:"time_unit,omitempty"`
}

// Adversary is the paper's: it removes Copies of each BUNDLE broadcast.
type Adversary struct {
	Strategy     adversary.Name `toml:"strategy,omitempty"`
	Copies       Amount         `toml:"copies,omitempty"`
	DropFastPath bool           `toml:"drop_fast_path,omitempty"`
}

// An Event puts a fault on some members for a time, whatever the model says.
type Event struct {
	At      Duration `toml:"at"`
	Until   Duration `toml:"until,omitempty"`
	Fault   Fault    `toml:"fault"`
	Members []int    `toml:"members"`
}

// A Model decides who is away when.
type Model string

// The models.
const (
	Fixed       Model = "fixed"
	Rotating    Model = "rotating"
	Exponential Model = "exponential"
	Weibull     Model = "weibull"
	Outage      Model = "outage"
	Flapping    Model = "flapping"
	Trace       Model = "trace"
)

// A Fault is what happens to a member that is away. The empty one is none.
type Fault string

// The faults.
const (
	Pause          Fault = "pause"
	Kill           Fault = "kill"
	Disconnect     Fault = "disconnect"
	Blackhole      Fault = "blackhole"
	InputBlackhole Fault = "input-blackhole"
	Partition      Fault = "partition"
)

// Params returns what the swarm is set up to bear.
func (s *Scenario) Params() mbrb.Params { return mbrb.Params{N: s.N, T: s.T, D: s.D} }

// Liars returns the Byzantine members.
func (s *Scenario) Liars() []mbrb.Member {
	if len(s.Byzantine.Members) > 0 || s.Byzantine.Strategy == "" && s.Byzantine.Count == "" {
		return Members(s.Byzantine.Members)
	}
	return s.Everyone()[s.N-s.Count(s.Byzantine.Count, s.T) : s.N]
}

// Names returns what the members are called, which is as in a testnet.
func (s *Scenario) Names() []string {
	names := make([]string, s.Nodes())
	for i := range names {
		names[i] = faults.Name(mbrb.Member(i))
	}
	return names
}

// Churners returns the members that the churn model may take away.
func (s *Scenario) Churners() []mbrb.Member {
	if len(s.Churn.Members) > 0 {
		return Members(s.Churn.Members)
	}
	return s.correct()
}

// Senders returns the members that take turns to broadcast, while they are in the roster.
func (s *Scenario) Senders() []mbrb.Member {
	switch {
	case len(s.Load.Senders) > 0:
		return Members(s.Load.Senders)
	case s.Byzantine.Strategy == byzantine.Silent:
		return s.correct()
	}
	return s.Everyone()
}

// LiesOnRequest reports whether the liars broadcast only in their turns of the load, so that
// they send as many messages against every mode.
func (s *Scenario) LiesOnRequest() bool {
	return s.Byzantine.Strategy.LiesAsSender() && slices.ContainsFunc(s.Liars(), func(m mbrb.Member) bool { return slices.Contains(s.Senders(), m) })
}

// Away returns how many members the churn model takes at once.
func (s *Scenario) Away() int {
	if s.Churn.Model != Rotating && len(s.Churn.Members) > 0 {
		return s.Count(s.Churn.Away, len(s.Churn.Members))
	}
	return s.Count(s.Churn.Away, s.D)
}

// Budget returns how many copies of each BUNDLE broadcast the adversary removes.
func (s *Scenario) Budget() int {
	if s.Adversary.Strategy == "" {
		return 0
	}
	return s.Count(s.Adversary.Copies, s.D)
}

func (s *Scenario) correct() []mbrb.Member {
	liars := s.Liars()
	return slices.DeleteFunc(s.Everyone(), func(m mbrb.Member) bool { return slices.Contains(liars, m) })
}

// Everyone returns all the nodes, the spares included.
func (s *Scenario) Everyone() []mbrb.Member {
	members := make([]mbrb.Member, s.Nodes())
	for i := range members {
		members[i] = mbrb.Member(i)
	}
	return members
}

// Members turns a scenario's numbers, from 1, into places, from 0.
func Members(numbers []int) []mbrb.Member {
	var members []mbrb.Member
	for _, number := range numbers {
		members = append(members, mbrb.Member(number-1))
	}
	return members
}
