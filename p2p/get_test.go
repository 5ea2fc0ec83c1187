package p2p_test

import (
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestGetGivesWhatTheLogGives(t *testing.T) {
	s := newSwarm(t, 2, 0).startAll()
	s.broadcast(1, "first")
	s.stored(s.nodes[0].Submit(s.ctx, []byte("a"), nil, []byte("c")))
	log := s.read(s.nodes[1], 4)
	for _, d := range log {
		if got, err := s.nodes[1].Get(s.ctx, d.ID); err != nil || !reflect.DeepEqual(got, d) {
			t.Errorf("got %+v, %v; want %+v", got, err, d)
		}
	}
	last := log[3].ID
	for _, id := range []identity.MessageID{
		{Sender: last.Sender, Seq: last.Seq, Index: last.Index + 1}, {Sender: last.Sender, Seq: last.Seq, Index: -1},
		{Sender: last.Sender, Seq: last.Seq + 1}, {Sender: last.Sender}, {Sender: s.id(s.addStranger()), Seq: 1},
	} {
		if _, err := s.nodes[1].Get(s.ctx, id); !errors.Is(err, p2p.ErrNotFound) {
			t.Errorf("%s gave %v", id, err)
		}
	}
}

func TestTheLogFromATimeShowsWhatMayHaveBeenPruned(t *testing.T) {
	inVirtualTime(t, 1, 0, func(t *testing.T, v *virtualSwarm) {
		v.configs[0].Retention.Age = 150 * time.Second
		v.startAll()
		start := time.Now()
		for _, text := range []string{"0", "1", "2", "3"} {
			v.broadcast(0, text)
			time.Sleep(time.Minute)
		}
		testenv.Wait(t, "the first two to be pruned", func() bool { return v.read(v.nodes[0], 1)[0].Pos == 2 })
		for since, want := range map[time.Duration]uint64{-time.Hour: 1, 30 * time.Second: 1, 150 * time.Second: 4, time.Hour: 5} {
			if pos, err := v.nodes[0].PosSince(start.Add(since)); pos != want || err != nil {
				t.Errorf("since %v: got %d, %v; want %d", since, pos, err, want)
			}
		}
	})
}
