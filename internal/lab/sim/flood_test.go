package sim

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/repair"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/faults/adversary"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The member's memory here includes its simulated disk, which retention bounds.
func TestTenTimesTheFloodLeavesMemoryFlat(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	testenv.NeedLong(t)
	// The first stretch fills the replica's fixed list of recent arrivals and the honest
	// sender's window of remnants, and lasts until the flooder's holes become gaps.
	const honestEvery = 4
	attacks, skipped := 2500, []string{"*sim.node"}
	for _, mode := range []modes.Mode{modes.Paper, modes.Full} {
		s := single(mode, mbrb.Params{N: 4, T: 1}, adversary.None, byzantine.Flood)
		s.Retain = 8 << 10
		delivered := 0
		w := prepared(t, s, func(c *Config) {
			c.Record = func(e checker.Event) {
				if e.Kind == checker.Deliver && e.Sender == 0 {
					delivered++
				}
			}
		}).world

		// Buffers breathe, so each figure is the peak over a stretch.
		var peak [2]int
		for attack := range 10 * attacks {
			if attack%honestEvery == 0 {
				w.Submit(0, []byte("honest"))
			}
			w.Submit(3, []byte("flood"))
			if w.RunUntil(w.Now() + Step); attack < attacks/2 {
				w.RunUntil(w.Now() + 2*repair.GapLimit/time.Duration(attacks))
			}
			if attack%(attacks/10) == 0 && (attack < attacks || attack >= 9*attacks) {
				stretch := min(attack/attacks, 1)
				peak[stretch] = max(peak[stretch], footprint(reflect.ValueOf(w.nodes[1].machine), skipped, map[uintptr]bool{}))
			}
		}
		w.RunUntil(w.Now() + time.Second)
		t.Logf("%s mode: %d bytes, then %d", mode, peak[0], peak[1])
		if want := 3 * 10 * attacks / honestEvery; peak[1] > peak[0]*3/2 || delivered != want {
			t.Errorf("%s mode: memory went from %d to %d bytes; %d of %d honest deliveries", mode, peak[0], peak[1], delivered, want)
		}
	}
}

// footprint adds up the memory that v reaches, short of the skipped types.
// Unlike the heap's size it is exact, and one member's alone.
func footprint(v reflect.Value, skipped []string, seen map[uintptr]bool) (size int) {
	if !v.IsValid() || slices.Contains(skipped, v.Type().String()) {
		return 0
	}
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() || seen[v.Pointer()] {
			return 0
		}
		seen[v.Pointer()] = true
		return int(v.Type().Elem().Size()) + footprint(v.Elem(), skipped, seen)
	case reflect.Interface:
		return footprint(v.Elem(), skipped, seen)
	case reflect.String:
		return v.Len()
	case reflect.Struct:
		for i := range v.NumField() {
			size += footprint(v.Field(i), skipped, seen)
		}
	case reflect.Map:
		for entry := v.MapRange(); entry.Next(); {
			size += int(v.Type().Key().Size()+v.Type().Elem().Size()) + footprint(entry.Key(), skipped, seen) + footprint(entry.Value(), skipped, seen)
		}
	case reflect.Slice:
		size = v.Cap() * int(v.Type().Elem().Size())
		fallthrough
	case reflect.Array:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			size += footprint(v.Index(i), skipped, seen)
		}
	}
	return size
}
