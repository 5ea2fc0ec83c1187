package netmodel

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func shapedPipe(t *testing.T, u *Uplink) (shaped, far net.Conn) {
	near, far := net.Pipe()
	shaped = u.Shape(near)
	t.Cleanup(func() { _, _ = shaped.Close(), far.Close() })
	return shaped, far
}

// transfer returns how long random bytes take over a new connection.
func transfer(t *testing.T, u *Uplink, size int) time.Duration {
	shaped, far := shapedPipe(t, u)
	sent, got, start := make([]byte, size), make([]byte, size), time.Now()
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = shaped.Write(sent) }()
	if _, err := io.ReadFull(far, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("other bytes arrived: %v", err)
	}
	return time.Since(start)
}

// tbfTime is what tc tbf takes for the payload, from a full bucket.
func tbfTime(rate bitrate.Rate, payload int) time.Duration {
	return rate.Time(payload*1514/1448 - 32<<10)
}

func wantAbout(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if (got - want).Abs() > want/100+releaseInterval {
		t.Errorf("%s took %v, want %v", what, got, want)
	}
}

func TestAnUplinkCountsHeadersAndSavesOnlyItsBurst(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		for _, rate := range []bitrate.Rate{bitrate.Mbit, 50 * bitrate.Mbit, bitrate.Gbit} {
			u := NewUplink(rate)
			if took := transfer(t, u, 30<<10); took != 0 {
				t.Errorf("at %v, less than the burst took %v", rate, took)
			}
			time.Sleep(time.Hour)
			wantAbout(t, rate.String(), transfer(t, u, 2<<20), tbfTime(rate, 2<<20))
		}
	})
}

func TestConnectionsShareAnUplinkInSmallTurns(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		u := NewUplink(50 * bitrate.Mbit)
		var all sync.WaitGroup
		took := make([]time.Duration, 4)
		for i := range took {
			all.Go(func() { took[i] = transfer(t, u, 2<<20) })
		}
		time.Sleep(100 * time.Millisecond)
		if small := transfer(t, u, 100); small > 5*time.Millisecond {
			t.Errorf("100 bytes waited %v behind four connections", small)
		}
		all.Wait()
		wantAbout(t, "the last", slices.Max(took), tbfTime(u.rate, 8<<20))
		if spread := slices.Max(took) - slices.Min(took); spread > 40*time.Millisecond {
			t.Errorf("equal transfers took %v", took)
		}
	})
}

func TestALateTimerLosesNoRate(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		u := NewUplink(50 * bitrate.Mbit)
		go func() {
			time.Sleep(time.Millisecond)
			synctest.Wait()
			u.mutex.Lock()
			defer u.mutex.Unlock()
			u.timer.Reset(25 * time.Millisecond) // five times the burst
		}()
		wantAbout(t, "the transfer", transfer(t, u, 1<<20), tbfTime(u.rate, 1<<20))
	})
}

func TestAPeerThatDoesNotReadFillsOnlyItsOwnBuffer(t *testing.T) {
	testenv.InVirtualTime(t, func(t *testing.T) {
		u := NewUplink(50 * bitrate.Mbit)
		stuck, _ := shapedPipe(t, u)
		start := time.Now()
		if _, err := stuck.Write(make([]byte, sendBufferBytes)); err != nil || time.Since(start) != 0 {
			t.Errorf("filling the buffer took %v: %v", time.Since(start), err)
		}
		_ = stuck.SetDeadline(start.Add(time.Second))
		if n, err := stuck.Write(make([]byte, 1<<20)); n > BurstBytes || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a full buffer took %d bytes: %v", n, err)
		}
		wantAbout(t, "another connection", transfer(t, u, 1<<20), tbfTime(u.rate, 1<<20))

		_ = stuck.SetDeadline(time.Time{})
		time.AfterFunc(time.Second, func() { _ = stuck.Close() })
		if _, err := stuck.Write([]byte{0}); !errors.Is(err, net.ErrClosed) {
			t.Errorf("closing ended a write with %v", err)
		}
	})
}
