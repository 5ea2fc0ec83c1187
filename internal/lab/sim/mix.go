package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// Mix draws a scenario from the seed. It stays within t liars and d copies,
// and is usually at the bound. What is costly to simulate is rare, and comes in
// small swarms.
func Mix(seed uint64) Scenario { return MixChanges(seed, 0) }

// MixChanges is Mix with 1 to so many changes of members in every scenario, unless that is 0.
func MixChanges(seed uint64, changes int) Scenario {
	m := mixer{Scenario{Seed: seed, Size: DefaultSize}, rand.New(rand.NewPCG(seed, 1))}
	if m.drawSwarm(); changes > 0 {
		m.Mode, m.Full, m.Heal = modes.Full, 0, true
	}
	m.drawFaults()
	m.drawLiars()
	m.drawLoad()
	m.drawRetention()
	m.drawUsers()
	m.Tight = m.Heal && m.Mode == modes.Full && m.oneIn(5)
	m.drawPieces()
	if changes > 0 || m.Heal && m.Mode == modes.Full && m.oneIn(8) {
		m.drawChanges(cmp.Or(changes, mixedChanges))
	}
	m.Validator = m.oneIn(6)
	return m.Scenario
}

type mixer struct {
	Scenario
	random *rand.Rand
}

func (m *mixer) oneIn(odds int) bool { return m.random.IntN(odds) == 0 }

// sometimes returns 0, or once in so many draws a number from 1 to most.
func (m *mixer) sometimes(odds, most int) int {
	if !m.oneIn(odds) {
		return 0
	}
	return 1 + m.random.IntN(most)
}

func (m *mixer) drawSwarm() {
	p := mbrb.Params{T: pick(m.random, 0, 1, 1, 1, 1, 1, 1, 2), D: pick(m.random, 0, 0, 1)}
	if m.oneIn(12) {
		p = mbrb.Params{T: 1 + m.random.IntN(3), D: m.random.IntN(3)}
	}
	p.N = 3*p.T + 2*p.D + pick(m.random, 1, 1, 1, 2, 2, 3)
	m.Params = p
	m.Mode = pick(m.random, modes.Paper, modes.Full, modes.Full, modes.Full, modes.Full, checker.Mixed)
	m.Observers = m.sometimes(6, 2)
	if m.Mode == checker.Mixed {
		m.Full = m.sometimes(2, min(2, p.N))
	}
	if m.Mode != modes.Paper {
		m.Heal, m.Order, m.Fickle = !m.oneIn(3), pick(m.random, modes.BySender, modes.BySender, modes.ByArrival), m.oneIn(12)
	}
}

func (m *mixer) drawFaults() {
	m.Adversary, m.Async = pick(m.random, adversary.Names()...), !m.oneIn(4)
	m.Crashes = m.sometimes(2, 4)
	m.DropFast = m.Mode != modes.Paper && m.oneIn(4)
	// Without healing, these would take most runs outside the model.
	odds := 10
	if m.Heal {
		odds = 3
	}
	m.Pauses, m.Cuts = m.sometimes(4, 2), m.sometimes(odds, 4)
	if m.Mode != modes.Paper {
		m.Restores = m.sometimes(odds, 2)
	}
}

// drawLiars usually leaves room in t for a member that is restored.
func (m *mixer) drawLiars() {
	m.Liars = m.Params.T
	switch {
	case m.Restores > 0 && !m.oneIn(5):
		m.Liars = max(m.Liars-1, 0)
	case m.oneIn(5):
		m.Liars = m.random.IntN(m.Liars + 1)
	}
	for range m.Liars {
		m.Strategies = append(m.Strategies, pick(m.random, byzantine.Names()...))
	}
	if m.oneIn(2) {
		m.Strategies = m.Strategies[:min(1, m.Liars)]
	}
}

func (m *mixer) drawLoad() {
	m.Senders, m.Messages = 1+m.random.IntN(m.Params.N-m.Liars), 1+m.random.IntN(6)
	m.Pace = pick(m.random, 0, 0, 0, 10*time.Millisecond, time.Second)
	if m.Heal {
		m.Later = m.sometimes(3, 2)
	}
	small := m.Params.N <= 7 && !slices.Contains(m.Strategies, byzantine.Flood)
	switch {
	case small && m.oneIn(150):
		m.Senders, m.Messages, m.Pace = 1, mbrb.Window+m.random.IntN(3*mbrb.Window), pick(m.random, 0, Step)
	case small && m.Restores > 0 && m.Heal && m.oneIn(30):
		m.Senders, m.Later = 1, mbrb.Window+m.random.IntN(20)
	case small && m.oneIn(3000):
		m.Senders, m.Messages, m.Size = pick(m.random, 1, 1, m.Senders), 8+m.random.IntN(8), pick(m.random, 600<<10, 1<<20, 5<<20)
	case small && m.oneIn(200):
		m.Messages, m.MaxSize = m.Messages+4, 1<<(17+m.random.IntN(5))
	case m.oneIn(4):
		m.MaxSize = 1 << (8 + m.random.IntN(8))
	}
	if m.oneIn(4) {
		// The largest message takes from a millisecond to a second.
		largest := max(m.Size, m.MaxSize, 4<<10)
		m.Bandwidth, m.Queue = largest*pick(m.random, 1, 10, 10, 1000), pick(m.random, 0, 0, largest, 4*largest)
	}
}

func (m *mixer) drawRetention() {
	if !m.oneIn(5) {
		return
	}
	m.Senders = min(m.Senders, 2)
	if m.Size == DefaultSize {
		m.Messages += 5 + m.random.IntN(10)
	}
	m.Retain, m.Uneven = uint64(max(m.Size, m.MaxSize/4)+250)*(1+m.random.Uint64N(8)), m.oneIn(2)
	if m.oneIn(5) {
		m.RetainAge = time.Duration(1+m.random.IntN(10)) * time.Second
	}
}

func (m *mixer) drawUsers() {
	m.Keys = m.oneIn(3)
	if m.Restores > 0 {
		m.Interventions = m.sometimes(4, 3)
	}
}

// drawPieces cuts the largest message into a few pieces, so that small ones are coded too.
func (m *mixer) drawPieces() {
	liesInPieces := slices.Contains(m.Strategies, byzantine.Corrupt) || slices.Contains(m.Strategies, byzantine.Miscode)
	if liesInPieces || m.Mode != modes.Paper && m.oneIn(3) {
		m.Pieces = min(max(max(m.Size, m.MaxSize)/pick(m.random, 2, 3, 5, 16), minPiece), wire.MaxPiece)
		m.DropShards = m.oneIn(5)
	}
}

// mixedChanges is the most in a scenario of Mix.
const mixedChanges = 5

func (m *mixer) drawChanges(most int) {
	m.Changes, m.Spares = 1+m.random.IntN(most), pick(m.random, 1, 1, 2, 2, 3, 4)
	for i := range m.Strategies {
		if !m.oneIn(3) {
			m.Strategies[i] = pick(m.random, byzantine.ChangeNames()...)
		}
	}
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }
