package upgrade_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// burst is how many lines a sender writes before it reads their acknowledgements.
const burst = 4

// sender feeds a member numbered lines through "broadcast --lines", and keeps
// what was acknowledged.
type sender struct {
	*node
	finish  func() // ends the running command
	written int    // belongs to that command's goroutine while it runs

	mutex sync.Mutex
	acks  []ack
	ended error // why the running command acknowledges no more
}

type ack struct {
	ID, State string // a queued message has no ID yet
	number    int
}

func message(sender string, number int) string { return fmt.Sprint(sender, " ", number) }

// start broadcasts until finish is called or the node stops.
func (s *sender) start(flags ...string) {
	s.t.Helper()
	command := s.command(append([]string{"broadcast", "--lines", "--json", "--timeout", "0"}, flags...)...)
	input, err := command.StdinPipe()
	must(s.t, err)
	printed, err := command.StdoutPipe()
	must(s.t, err)
	var log bytes.Buffer
	command.Stderr = &log
	must(s.t, command.Start())
	s.ended = nil

	finishing := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		acks := json.NewDecoder(printed)
		var err error
		for err == nil && !isClosed(finishing) {
			err = s.sendBurst(input, acks)
		}
		err = errors.Join(err, input.Close(), command.Wait())
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.ended = errors.Join(err, fmt.Errorf("the command has ended: %s", &log))
	})
	s.finish = func() {
		close(finishing)
		running.Wait()
	}
	s.t.Cleanup(running.Wait)
}

func (s *sender) sendBurst(input io.Writer, acks *json.Decoder) error {
	first := s.written + 1
	for range burst {
		s.written++
		if _, err := fmt.Fprintln(input, message(s.name, s.written)); err != nil {
			return err
		}
	}
	for number := first; number <= s.written; number++ {
		a := ack{number: number}
		if err := acks.Decode(&a); err != nil {
			return err
		}
		s.mutex.Lock()
		s.acks = append(s.acks, a)
		s.mutex.Unlock()
	}
	return nil
}

// await waits for a number of further acknowledgements in the given state.
func (s *sender) await(count int, state string) {
	s.t.Helper()
	s.mutex.Lock()
	next := len(s.acks)
	s.mutex.Unlock()
	testenv.Wait(s.t, fmt.Sprintf("%d more %s messages from %s", count, state, s), func() bool {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if s.ended != nil {
			s.t.Fatalf("%s stopped taking messages: %v", s, s.ended)
		}
		for ; next < len(s.acks); next++ {
			if s.acks[next].State == state {
				count--
			}
		}
		return count <= 0
	})
}

// acknowledged counts the messages that were acknowledged in a state.
func (s *sender) acknowledged(state string) (count int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, a := range s.acks {
		if a.State == state {
			count++
		}
	}
	return count
}

func isClosed(channel <-chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}
