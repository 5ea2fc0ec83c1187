package netmodel

import (
	"io"
	"math"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func TestALossCostsARoundTrip(t *testing.T) {
	const draws = 20_000
	path, random, late := Model{Delay: 50 * time.Millisecond, Jitter: 5 * time.Millisecond, Loss: 0.02}.Path(0, 1), rand.New(rand.NewPCG(1, 1)), 0
	for range draws {
		transit := path.Transit(10*segmentBytes, random)
		if transit > path.RoundTrip {
			late++
		}
		if (transit%path.RoundTrip - path.Delay).Abs() > path.Jitter {
			t.Fatalf("%v is no delay plus round trips", transit)
		}
	}
	if got, want := float64(late)/draws, 1-math.Pow(0.98, 10); math.Abs(got-want) > 0.01 {
		t.Errorf("%.3f of the writes met a loss, want %.3f", got, want)
	}
}

func TestDelayedBytesKeepTheirOrderAndOutliveTheirSender(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		socket, far := net.Pipe()
		conn, start := Delay(socket, Path{Delay: time.Second, Jitter: 100 * time.Millisecond}, 1), time.Now()
		defer conn.Close()
		const text = "one byte at a time"
		for i := range text {
			_, _ = far.Write([]byte(text[i : i+1]))
		}
		_ = far.Close()
		if got, err := io.ReadAll(conn); string(got) != text || (time.Since(start)-time.Second).Abs() > 100*time.Millisecond {
			t.Errorf("got %q after %v, %v", got, time.Since(start), err)
		}
	})
}
