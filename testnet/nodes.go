package testnet

import (
	"path/filepath"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/node"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// State is what a node's process is doing.
type State string

// The states.
const (
	Running State = "running"
	Paused  State = "paused"
	Killed  State = "killed"  // by Kill or Stop
	Crashed State = "crashed" // it ended in any other way
)

// Node describes one member's process.
type Node struct {
	Member mbrb.Member
	Name   string
	Home   string
	Log    string // the path of its output
	State  State
	PID    int // zero unless it is running or paused
	// Crashes counts how often it has been Crashed, now included.
	Crashes int
	// Memory is in resident bytes. Only Linux tells it, and CPU.
	Memory int64
	CPU    time.Duration
}

// Nodes describes every member's process, in order. It returns nil once the
// testnet is down.
func (n *Net) Nodes() []Node {
	var nodes []Node
	// The lock keeps a node that is being killed from being reported as crashed.
	_ = n.change(func(s *state.State) error {
		for _, m := range s.Members(anyNode) {
			nodes = append(nodes, n.describe(s, m))
		}
		return nil
	})
	return nodes
}

func (n *Net) describe(s *state.State, m mbrb.Member) Node {
	stored := s.Nodes[m]
	described := Node{Member: m, Name: faults.Name(m), Home: state.Home(n.dir, m), Log: n.log(m), Crashes: stored.Crashes}
	info, alive := stored.Process.Inspect()
	switch {
	case alive:
		described.State, described.PID, described.Memory, described.CPU = Running, stored.Process.PID, info.Memory, info.CPU
		if info.Stopped {
			described.State = Paused
		}
	case stored.Process.PID == 0:
		described.State = Killed
	default:
		described.State = Crashed
		described.Crashes++
	}
	return described
}

func (n *Net) log(m mbrb.Member) string { return filepath.Join(state.Home(n.dir, m), node.LogFile) }
