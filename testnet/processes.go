package testnet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/process"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/state"
)

// Pause freezes the members' processes with SIGSTOP. Their sockets stay open,
// and the kernel buffers what is sent to them. Like Resume, Kill and Start, it
// leaves alone a member to which it does not apply.
func (n *Net) Pause(members ...mbrb.Member) error {
	return n.changeMembers(members, func(s *state.State) error {
		return each(members, func(m mbrb.Member) error { return s.Nodes[m].Process.Pause() })
	})
}

// Resume lets paused members go on, under the faults that hold now.
func (n *Net) Resume(members ...mbrb.Member) error {
	if err := n.changeMembers(members, func(s *state.State) error {
		return each(members, func(m mbrb.Member) error { return s.Nodes[m].Process.Resume() })
	}); err != nil {
		return err
	}
	return n.reload(context.Background(), members)
}

// Kill ends the members' processes with SIGKILL.
func (n *Net) Kill(members ...mbrb.Member) error {
	return n.changeMembers(members, func(s *state.State) error { return n.kill(s, members) })
}

// Start runs killed or crashed members again, on their old homes, and returns
// once they serve their clients.
func (n *Net) Start(ctx context.Context, members ...mbrb.Member) error {
	children, err := n.spawn(members)
	if err != nil {
		return err
	}
	n.release(children)
	return n.waitAnswering(ctx, members)
}

// SetRetention has a member keep so many bytes of each sender from its next start
// on. With 0 it keeps the default.
func (n *Net) SetRetention(member mbrb.Member, bytes uint64) error {
	return n.changeMembers([]mbrb.Member{member}, func(s *state.State) error {
		s.Nodes[member].RetainBytes = bytes
		return s.Save(n.dir)
	})
}

// Stop ends every process and removes the namespaces. The files stay.
func (n *Net) Stop() error { return n.change(n.stop) }

func (n *Net) stop(s *state.State) error {
	err := n.kill(s, s.Members(anyNode))
	if s.Network != "" {
		err = errors.Join(err, s.Network.Remove())
	}
	return err
}

// kill clears a process from the state only once it has ended. One that had
// crashed stays, so that it is still reported as crashed.
func (n *Net) kill(s *state.State, members []mbrb.Member) error {
	victims := s.Members(func(node state.Node) bool { return node.Process.Alive() })
	victims = slices.DeleteFunc(victims, func(m mbrb.Member) bool { return !slices.Contains(members, m) })
	err := each(victims, func(m mbrb.Member) error {
		if err := s.Nodes[m].Process.Kill(); err != nil {
			return err
		}
		s.Nodes[m].Process = process.Handle{}
		return nil
	})
	return errors.Join(err, s.Save(n.dir))
}

// spawn starts processes and saves them in the state. They end with this
// process unless they are released, so none can be left that Down would miss.
func (n *Net) spawn(members []mbrb.Member) (children []*process.Child, err error) {
	err = n.changeMembers(members, func(s *state.State) error {
		for _, m := range members {
			now := n.describe(s, m)
			if now.State == Running || now.State == Paused {
				continue
			}
			child, err := process.Start(n.command(s, m), now.Log, n.detach)
			if err != nil {
				return fmt.Errorf("starting %s: %w", now.Name, err)
			}
			children = append(children, child)
			s.Nodes[m].Process, s.Nodes[m].Crashes = child.Handle, now.Crashes
		}
		return s.Save(n.dir)
	})
	if err != nil {
		for _, child := range children {
			_ = child.Kill() // it is not in the saved state
		}
	}
	return children, err
}

func (n *Net) release(children []*process.Child) {
	for _, child := range children {
		if n.detach {
			_ = child.Release() // fails only if it has ended meanwhile
		}
	}
}

func (n *Net) command(s *state.State, m mbrb.Member) []string {
	argv := []string{n.binary, "testnet", "node", "--dir", n.dir, strconv.Itoa(int(m) + 1)}
	if s.LogLevel != "" {
		argv = append(argv, "--log-level", s.LogLevel)
	}
	if s.Network != "" {
		return s.Network.Enter(int(m), argv...)
	}
	return argv
}

func (n *Net) changeMembers(members []mbrb.Member, do func(*state.State) error) error {
	return n.change(func(s *state.State) error {
		if err := faults.CheckMembers(len(s.Nodes), members...); err != nil {
			return inputError{err}
		}
		return do(s)
	})
}
