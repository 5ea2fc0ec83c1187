package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The limits of a scenario, which is simulated in memory.
const (
	maxMessages  = 100_000
	maxFaults    = 1000 // of each kind
	maxObservers = 8
	minBandwidth = 1 << 10
	minPiece     = 8
	maxPieces    = 1 << 12 // in a message
	maxPace      = time.Minute
	maxBytes     = 2 << 30
)

// MaxChanges is the most changes of members in a scenario.
const MaxChanges = 20

// Scenario is a whole run. The same one always goes the same way.
type Scenario struct {
	Params    mbrb.Params
	Mode      modes.Mode
	Adversary adversary.Name
	Seed      uint64

	// The last Liars members are Byzantine, and take the Strategies in turn.
	Liars      int
	Strategies []byzantine.Strategy

	// The first Senders members take turns to broadcast Messages of Size bytes.
	Senders, Messages, Size int

	// With a MaxSize, about every third message has another size up to that. Pace is
	// the time between messages, if not the default.
	MaxSize int
	Pace    time.Duration

	// Full, Observers, Bandwidth and Queue are as in Config.
	Full, Observers  int
	Bandwidth, Queue int

	Async    bool
	DropFast bool // every frame that is not one of the paper's BUNDLEs is lost
	// Pieces, if not 0, is the size of a piece, and has larger values coded. With DropShards
	// every shard is lost.
	Pieces     int
	DropShards bool

	// These faults meet correct nodes, and each ends by itself. All Restores meet
	// member 0, which loses its store or goes back to a backup.
	Crashes, Pauses, Cuts, Restores int

	// A node keeps Retain bytes of each sender for RetainAge; 0 is no limit. With
	// Uneven, each node draws its own limits around those.
	Retain    uint64
	RetainAge time.Duration
	Uneven    bool

	// Heal stops the losses after the load, and each sender then broadcasts Later
	// messages more. Full mode then owes everything to everyone.
	Heal  bool
	Later int

	// Order is by sender in full mode that heals, and otherwise by arrival, unless it
	// is given. With Fickle, the odd nodes change theirs at every restart.
	Order  modes.Order
	Fickle bool

	// Keys is as in Config. Member 0's user withdraws or releases what is in its
	// outbox Interventions times.
	Keys          bool
	Interventions int

	// Validator is Config.Validate.
	Validator bool

	// The members change so many times, which takes full mode and Heal. Each new roster is drawn from
	// the founders and the Spares, and up to two nodes crash at some step of each change.
	Changes, Spares int

	// Tight lowers the engine's limits to about a message each.
	Tight bool
}

func (s Scenario) order() modes.Order {
	if s.Heal && s.Mode == modes.Full {
		return cmp.Or(s.Order, modes.BySender)
	}
	return cmp.Or(s.Order, modes.ByArrival)
}

// Validate refuses what cannot be simulated. Settings past the bound can be.
func (s Scenario) Validate() error {
	if _, err := replicaParams(s.Params, 0); err != nil {
		return err
	}
	for _, strategy := range s.Strategies {
		if err := strategy.Validate(); err != nil {
			return err
		}
	}
	switch n := s.Params.N; {
	case s.Liars < 0 || s.Liars >= n:
		return fmt.Errorf("%d liars; there can be 0 to %d among %d members", s.Liars, n-1, n)
	case s.Liars > 0 && len(s.Strategies) == 0:
		return errors.New("the liars have no strategy; name one")
	case s.Senders < 1 || s.Senders > n-s.Liars:
		return fmt.Errorf("%d senders; there can be 1 to %d, the correct members", s.Senders, n-s.Liars)
	case s.Later < 0 || s.Later > maxMessages/s.Senders:
		return fmt.Errorf("%d later messages for each sender; a run has 0 to %d in all", s.Later, maxMessages)
	case s.Tight && (!s.Heal || s.Mode != modes.Full):
		return errors.New("tight limits drop values that only repair brings back; add --mode full and --heal")
	case s.Later > 0 && !s.Heal:
		return errors.New("later messages follow the healing; add --heal")
	case s.Messages < 1 || s.Messages > maxMessages:
		return fmt.Errorf("%d messages; a run has 1 to %d", s.Messages, maxMessages)
	case s.Size < minSize || s.Size > wire.MaxMessage:
		return fmt.Errorf("messages of %d bytes; a simulated one has %d bytes to 16 MiB", s.Size, minSize)
	case s.MaxSize != 0 && (s.MaxSize < s.Size || s.MaxSize > wire.MaxMessage):
		return fmt.Errorf("a largest size of %d bytes; it is from the usual size, %d, to 16 MiB", s.MaxSize, s.Size)
	case int64(max(s.Size, s.MaxSize))*int64(s.Messages+s.Later*s.Senders)*int64(n) > maxBytes:
		return errors.New("the members would store over 2 GiB between them; send fewer or smaller messages")
	}
	return cmp.Or(validateMode(s.Mode), s.Adversary.Validate(), s.validateWorld())
}

func (s Scenario) validateWorld() error {
	switch {
	case min(s.Crashes, s.Pauses, s.Cuts, s.Restores) < 0 || max(s.Crashes, s.Pauses, s.Cuts, s.Restores) > maxFaults:
		return fmt.Errorf("%d crashes, %d pauses, %d cuts and %d restores; a run has 0 to %d of each", s.Crashes, s.Pauses, s.Cuts, s.Restores, maxFaults)
	case s.Changes < 0 || s.Changes > MaxChanges || s.Spares < 0 || s.Spares > maxObservers:
		return fmt.Errorf("%d changes and %d spares; a run has 0 to %d and 0 to %d", s.Changes, s.Spares, MaxChanges, maxObservers)
	case s.Changes == 0 && s.Spares > 0:
		return errors.New("spares become members only through a change; add --changes")
	case s.Changes == 0 && slices.ContainsFunc(s.Strategies, func(lie byzantine.Strategy) bool { return slices.Contains(byzantine.ChangeNames(), lie) }):
		return fmt.Errorf("the strategies %v lie about a change of members; add --changes", byzantine.ChangeNames())
	case s.Changes > 0 && (!s.Heal || s.Mode != modes.Full):
		return errors.New("a change of members loses frames that only repair brings back; add --mode full and --heal")
	case s.Changes > 0 && (s.Params.Validate() != nil || s.Params.N+s.Spares > mbrb.MaxMembers || s.Params.N+s.Spares-s.Liars < 2):
		return fmt.Errorf("to change, a swarm needs n > 3t + 2d, and 2 to %d correct nodes with its spares", mbrb.MaxMembers)
	case s.Interventions < 0 || s.Interventions > maxFaults:
		return fmt.Errorf("%d interventions; a run has 0 to %d", s.Interventions, maxFaults)
	case s.Restores > 0 && s.Mode == modes.Paper:
		return errors.New("a member in paper mode cannot recover from a restore; use full or mixed mode")
	case s.Full < 0 || s.Full > s.Params.N || s.Full > 0 && s.Mode != checker.Mixed:
		return fmt.Errorf("%d members in full mode; that takes mixed mode, and 1 to %d", s.Full, s.Params.N)
	case s.Observers < 0 || s.Observers > maxObservers:
		return fmt.Errorf("%d observers; a run has 0 to %d", s.Observers, maxObservers)
	case s.Bandwidth != 0 && s.Bandwidth < minBandwidth:
		return fmt.Errorf("a bandwidth of %d bytes a second; it is at least %d, or 0 for no limit", s.Bandwidth, minBandwidth)
	case s.Queue < 0 || s.Queue > 0 && s.Bandwidth == 0:
		return fmt.Errorf("a queue of %d bytes; it is more than 0, and fills only on links with a bandwidth", s.Queue)
	case s.Pieces != 0 && (s.Pieces < max(minPiece, max(s.Size, s.MaxSize)/maxPieces) || s.Pieces > wire.MaxPiece):
		return fmt.Errorf("pieces of %d bytes; a piece has %d bytes to 256 KiB, and a message at most %d pieces", s.Pieces, minPiece, maxPieces)
	case s.Pace < 0 || s.Pace > maxPace || s.RetainAge < 0:
		return fmt.Errorf("a pace of %s and a retention of %s; neither is negative, and the pace is at most %s", s.Pace, s.RetainAge, maxPace)
	case s.Order != "" && s.Order != modes.BySender && s.Order != modes.ByArrival:
		return fmt.Errorf("unknown order %q; choose sender or arrival", string(s.Order))
	}
	return nil
}

// Command returns the command line that replays the scenario.
func (s Scenario) Command() string {
	words := []string{fmt.Sprintf("mbrb sim -n %d -t %d -d %d --mode %s --adversary %s --seed %d",
		s.Params.N, s.Params.T, s.Params.D, s.Mode, cmp.Or(s.Adversary, adversary.None), s.Seed)}
	add := func(differs bool, flag string) {
		if differs {
			words = append(words, flag)
		}
	}
	var strategies []string
	for _, strategy := range s.Strategies {
		strategies = append(strategies, string(strategy))
	}
	add(s.Liars > 0, "--byzantine "+strings.Join(strategies, ","))
	add(s.Liars != s.Params.T, fmt.Sprint("--liars ", s.Liars))
	add(s.Senders != 1, fmt.Sprint("--senders ", s.Senders))
	add(s.Messages != 1, fmt.Sprint("--messages ", s.Messages))
	add(s.Size != DefaultSize, fmt.Sprint("--size ", s.Size))
	add(s.Async, "--async")
	add(s.Crashes > 0, fmt.Sprint("--crashes ", s.Crashes))
	add(s.DropFast, "--drop-fast")
	add(s.Retain > 0, fmt.Sprint("--retain ", s.Retain))
	add(s.Heal, "--heal")
	add(s.Later > 0, fmt.Sprint("--later ", s.Later))
	add(s.MaxSize > 0, fmt.Sprint("--max-size ", s.MaxSize))
	add(s.Pace > 0, fmt.Sprint("--pace ", s.Pace))
	add(s.Full > 0, fmt.Sprint("--full ", s.Full))
	add(s.Observers > 0, fmt.Sprint("--observers ", s.Observers))
	add(s.Bandwidth > 0, fmt.Sprint("--bandwidth ", s.Bandwidth))
	add(s.Queue > 0, fmt.Sprint("--queue ", s.Queue))
	add(s.Pauses > 0, fmt.Sprint("--pauses ", s.Pauses))
	add(s.Cuts > 0, fmt.Sprint("--cuts ", s.Cuts))
	add(s.Restores > 0, fmt.Sprint("--restores ", s.Restores))
	add(s.RetainAge > 0, fmt.Sprint("--retain-age ", s.RetainAge))
	add(s.Uneven, "--uneven")
	add(s.Order != "", fmt.Sprint("--order ", s.Order))
	add(s.Fickle, "--fickle")
	add(s.Tight, "--tight")
	add(s.Pieces > 0, fmt.Sprint("--pieces ", s.Pieces))
	add(s.DropShards, "--drop-shards")
	add(s.Changes > 0, fmt.Sprint("--changes ", s.Changes))
	add(s.Spares > 0, fmt.Sprint("--spares ", s.Spares))
	add(s.Keys, "--keys")
	add(s.Validator, "--validator")
	add(s.Interventions > 0, fmt.Sprint("--interventions ", s.Interventions))
	return strings.Join(words, " ")
}
