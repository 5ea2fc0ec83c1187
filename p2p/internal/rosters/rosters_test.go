package rosters

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/store"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/succession"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/fakesig"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p/internal/standing"
)

type deadlineRecorder struct {
	network.Stream
	deadline time.Time
}

func (r *deadlineRecorder) SetDeadline(at time.Time) error {
	r.deadline = at
	return nil
}

func TestAMessageOfAnySizeHasTimeToCrossTheSlowestLink(t *testing.T) {
	const bytesPerSecond = 100_000 / 8
	synctest.Test(t, func(t *testing.T) {
		limit := wire.MaxAnswer(16)
		for _, size := range []int{1, wire.AnswerBytes - 1, 2*wire.AnswerBytes - 1, limit} {
			var sent bytes.Buffer
			if err := write(&sent, make([]byte, size)); err != nil {
				t.Fatal(err)
			}
			var stream deadlineRecorder
			if data, err := read(&stream, bufio.NewReader(&sent), limit, &network.NullScope{}); err != nil || len(data) != size {
				t.Fatalf("read %d of %d bytes: %v", len(data), size, err)
			}
			if allowed, needed := time.Until(stream.deadline), time.Duration(size)*time.Second/bytesPerSecond; allowed < needed {
				t.Errorf("%d bytes get %s, and need %s", size, allowed, needed)
			}
		}
	})
}

type smallScope struct {
	network.NullScope
	free int
}

func (s *smallScope) ReleaseMemory(size int) { s.free += size }

func (s *smallScope) ReserveMemory(size int, _ uint8) error {
	if size > s.free {
		return network.ErrResourceLimitExceeded
	}
	s.free -= size
	return nil
}

func TestAMessageIsReadOnlyWithinItsBudget(t *testing.T) {
	const room = 100
	budget := &smallScope{free: room}
	for _, size := range []int{room, room + 1, room} {
		var sent bytes.Buffer
		if err := write(&sent, make([]byte, size)); err != nil {
			t.Fatal(err)
		}
		if _, err := read(&deadlineRecorder{}, bufio.NewReader(&sent), wire.MaxRequest, budget); (err == nil) != (size <= room) {
			t.Errorf("reading %d bytes gave %v", size, err)
		}
	}
}

func TestASizeThatIsOnlyAnnouncedTakesNoMemory(t *testing.T) {
	announced := bytes.NewReader(binary.AppendUvarint(nil, 1000))
	if _, err := read(&deadlineRecorder{}, bufio.NewReader(announced), wire.MaxRequest, &smallScope{}); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

// strangerStream brings requests, and notes how much of its scope is free when an answer is written.
type strangerStream struct {
	deadlineRecorder
	requests    bytes.Buffer
	scope       smallScope
	freeAtWrite []int
}

type strangerConn struct{ network.Conn }

func (strangerConn) RemotePeer() peer.ID { return "stranger" }

func (s *strangerStream) Conn() network.Conn            { return strangerConn{} }
func (s *strangerStream) Scope() network.StreamScope    { return &s.scope }
func (s *strangerStream) Read(data []byte) (int, error) { return s.requests.Read(data) }

func (s *strangerStream) Write(data []byte) (int, error) {
	s.freeAtWrite = append(s.freeAtWrite, s.scope.free)
	return len(data), nil
}

func TestAnAnswerToAStrangerCountsAgainstItsMemory(t *testing.T) {
	stored, err := store.NewMemory().Open()
	if err != nil {
		t.Fatal(err)
	}
	answer, view := wire.Answer{Seal: &wire.Seal{Report: make([]byte, 1000)}}, &succession.View{Roster: fakesig.Swarm{ID: 7}.Roster(mbrb.Params{N: 1})}
	s := &Service{peers: map[peer.ID]*peerState{}, Config: Config{
		Store: stored,
		View:  func() (*succession.View, wait.Signal) { return view, nil },
		Alter: func(*succession.View, string, wire.Answer) wire.Answer { return answer },
	}}
	size := len(answer.Encode())
	for room, want := range map[int][]int{size: {0}, size - 1: nil, 32 << 20: {16 << 20}} {
		// A liar may pad its seal past all that one stranger may have, and an observer may still need it.
		if answer.Seal.Report = make([]byte, 1000); room > size {
			answer.Seal.Report = make([]byte, room+1)
		}
		s.answers[standing.Stranger] = timing.NewLimiter(answerRate, 2*room+answerBurst)
		stream := &strangerStream{scope: smallScope{free: room}}
		if err := write(&stream.requests, wire.Request{}.Encode()); err != nil {
			t.Fatal(err)
		}
		err := s.keepAnswering(t.Context(), stream, s.state("stranger"))
		if !slices.Equal(stream.freeAtWrite, want) || stream.scope.free != room {
			t.Errorf("of %d bytes, %v were free at the writes and %d at the end: %v", room, stream.freeAtWrite, stream.scope.free, err)
		}
	}
}

func TestOnlyPeersThatNobodyAwaitsShareABudget(t *testing.T) {
	s := &Service{Config: Config{Standing: new(standing.Current)}, peers: map[peer.ID]*peerState{}}
	s.Standing.Store(&standing.Table{
		Standings: map[peer.ID]standing.Standing{
			"member": standing.Member, "awaited sealer": standing.Former, "awaited newcomer": standing.Proposed,
			"greedy former": standing.Former, "other former": standing.Former, "greedy proposed": standing.Proposed,
		},
		Mesh: map[peer.ID]bool{"member": true, "awaited sealer": true, "awaited newcomer": true},
	})
	for i := range s.answers {
		s.answers[i] = timing.NewLimiter(answerRate, answerBurst)
	}
	now := time.Now()
	take := func(id peer.ID, size int) bool {
		_, taken := s.budgetOf(id, s.state(id)).Take(now, size, 0)
		return taken
	}
	for _, id := range []peer.ID{"greedy former", "greedy proposed", "greedy stranger"} {
		if !take(id, answerBurst) {
			t.Fatalf("the %s found its budget used", string(id))
		}
	}
	for id, want := range map[peer.ID]bool{
		"member": true, "awaited sealer": true, "awaited newcomer": true, "other former": false, "other stranger": false,
	} {
		if got := take(id, answerCost); got != want {
			t.Errorf("the %s was answered: %t, want %t", string(id), got, want)
		}
	}
}

func TestKeysThatOnlyALiarProposedAreAskedAsSeldomAsStrangers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Service{Config: Config{Standing: new(standing.Current)}, peers: map[peer.ID]*peerState{}, ctx: t.Context()}
		s.Standing.Store(&standing.Table{
			Seats:     []peer.ID{"former"},
			Standings: map[peer.ID]standing.Standing{"former": standing.Proposed, "approved": standing.Proposed, "unbacked": standing.Proposed},
			Mesh:      map[peer.ID]bool{"approved": true},
		})
		for id, shares := range map[peer.ID]bool{"former": false, "approved": false, "unbacked": true, "stranger": true} {
			s.askStrangers = timing.NewLimiter(strangerRequests, strangerBurst)
			start := time.Now()
			for range 2 * strangerBurst {
				s.awaitTurn(id, s.state(id))
			}
			if waited := time.Since(start); waited > 0 != shares {
				t.Errorf("the %s waited for %v", string(id), waited)
			}
		}
		if s.release("former"); s.peers["former"] == nil {
			t.Error("a former member lost its pace, since a proposal names it")
		}
	})
}
