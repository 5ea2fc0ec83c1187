package p2p_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func (s *testSwarm) valueFile(member int, name string) string {
	return filepath.Join(s.configs[member].Dir, s.swarm.ID().String(), "values", name)
}

func flipBit(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	data[len(data)/2] ^= 1
	return os.WriteFile(path, data, 0o600)
}

func TestADamagedValueIsFetchedAgain(t *testing.T) {
	for name, spoil := range map[string]func(path string) error{
		"a bit":       flipBit,
		"cut short":   func(path string) error { return os.Truncate(path, 10) },
		"no file":     os.Remove,
		"no folder":   func(path string) error { return os.RemoveAll(filepath.Dir(path)) },
		"a new value": func(path string) error { return flipBit(filepath.Join(filepath.Dir(path), "2")) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSwarm(t, 2, 0).startAll()
			want := []string{noise(1, 2_500_000), noise(2, 3<<20)}
			for _, message := range want {
				s.broadcast(0, message)
			}
			s.read(s.nodes[1], 2)
			s.stop(1)
			must(t, spoil(s.valueFile(1, "1")))
			s.start(1)
			if !slices.Equal(s.texts(s.nodes[1], 2), want) {
				t.Error("the messages have changed")
			}
			s.awaitWarning(s.nodes[1], "fetched again")

			s.stop(0, 1)
			s.start(1)
			if !slices.Equal(s.texts(s.nodes[1], 2), want) || len(s.nodes[1].Status().Warnings) > 0 {
				t.Errorf("the store is not mended: %q", s.nodes[1].Status().Warnings)
			}
		})
	}
}

func TestADamagedValueIsNotServedAndStopsNothing(t *testing.T) {
	inVirtualTime(t, 2, 0, func(t *testing.T, v *virtualSwarm) {
		v.startAll()
		id := v.broadcast(0, noise(1, 3<<20))
		v.broadcast(0, noise(2, 3<<20))
		v.read(v.nodes[1], 2)
		v.stop(0, 1)
		must(t, flipBit(v.valueFile(0, "1")))

		// One that has lost its store asks the damaged member, which has nobody to ask.
		sound := v.configs[1].Dir
		v.configs[1].Dir = t.TempDir()
		v.start(0, 1)
		v.awaitWarning(v.nodes[0], "values/1 is damaged")
		if _, err := v.nodes[0].Proof(id); !errors.Is(err, p2p.ErrDamaged) || strings.Contains(err.Error(), "move it away") {
			t.Errorf("a reader got %v", err)
		}
		if forged := v.nodes[1].Status().Counters.Forged; forged > 0 || v.nodes[0].Err() != nil {
			t.Errorf("%d forged values left it, and it ended with %v", forged, v.nodes[0].Err())
		}

		v.stop(1)
		v.configs[1].Dir = sound
		v.start(1)
		v.awaitWarning(v.nodes[0], "fetched again")
	})
}

func TestDamageToAnUnsentMessageNamesItsOneFile(t *testing.T) {
	s := newSwarm(t, 2, 0)
	s.start(0)
	r, err := s.nodes[0].Submit(s.ctx, []byte(noise(1, 100_000)))
	must(t, err)
	must(t, r.Stored(s.ctx))
	s.stop(0)
	path := s.valueFile(0, "1")
	must(t, flipBit(path))
	s.start(0, 1)
	<-s.nodes[0].Done()
	if err := s.nodes[0].Err(); !errors.Is(err, p2p.ErrDamaged) || !strings.Contains(err.Error(), "values/1") || strings.Contains(err.Error(), "move it away") {
		t.Errorf("it stopped with %v", err)
	}
	s.stop(0)
	must(t, flipBit(path))
	s.start(0)
	s.read(s.nodes[1], 1)
}
