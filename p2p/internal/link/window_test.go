package link

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
)

// share has links write pieces through one uplink for ten seconds. It returns the bytes a
// second that they got through, and the longest queue in the second half. The liars are further
// links, which answer large writes that never leave.
func share(links, liars, rate int, roundTrip time.Duration) (carried int, queue time.Duration, u *uplink) {
	const piece = 16 << 10
	type pong struct {
		window *window
		number uint64
		at     time.Time
	}
	u = new(uplink)
	windows := make([]window, links+liars)
	for i := range windows {
		u.add(&windows[i])
		windows[i].noteRoundTrip(roundTrip)
	}
	var pongs []pong
	start, freeAt := time.Now(), time.Now()
	for ; time.Since(start) < 10*time.Second; time.Sleep(time.Millisecond) {
		for ; len(pongs) > 0 && !pongs[0].at.After(time.Now()); pongs = pongs[1:] {
			pongs[0].window.answer(pongs[0].number)
		}
		for i := range liars {
			w := &windows[links+i]
			if w.answer(w.written); time.Since(start)%(100*time.Millisecond) == 0 {
				w.write(16 << 20)
			}
		}
		for i := range links {
			for w := &windows[i]; w.free() > 0; {
				freeAt = timing.Later(freeAt, time.Now()).Add(timing.Cost(piece, rate))
				pongs = append(pongs, pong{w, w.write(piece), freeAt.Add(roundTrip)})
			}
		}
		if time.Since(start) > 5*time.Second {
			queue = max(queue, time.Until(freeAt))
		}
	}
	return int(u.read.Load() / 10), queue, u
}

func TestWindowsFillAnUplinkAndKeepItsQueueShort(t *testing.T) {
	for _, c := range []struct {
		links, rate      int
		roundTrip, queue time.Duration
	}{
		{15, 50e6 / 8, time.Millisecond, 130 * time.Millisecond},
		{15, 50e6 / 8, 100 * time.Millisecond, 180 * time.Millisecond},
		{1, 1e6 / 8, 20 * time.Millisecond, 400 * time.Millisecond},
		{1, 500e6 / 8, 50 * time.Millisecond, 100 * time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			carried, queue, u := share(c.links, 0, c.rate, c.roundTrip)
			if carried < c.rate*9/10 || queue > c.queue {
				t.Errorf("%+v: carried %d bytes a second, behind a queue of %v", c, carried, queue)
			}
			if measured := int(u.rate.Load()); measured > c.rate*11/10 || c.rate > 1e6 && measured < c.rate*9/10 {
				t.Errorf("%+v: the uplink was measured at %d", c, measured)
			}
		})
	}
}

func TestLiarsThatAnswerEarlyDoNotMakeAnUplinkSeemFast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const links, liars, rate = 10, 5, 50e6 / 8
		_, _, u := share(links, liars, rate, 100*time.Millisecond)
		if measured := u.rate.Load(); measured > 2*rate {
			t.Errorf("the uplink was measured at %d", measured)
		}
	})
}
