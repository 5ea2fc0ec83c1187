package link

import (
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// window keeps the bulk that a link has written, and its peer has not yet read, to what
// the path holds and a little more. The rest waits in the send queue, where a vote can
// overtake it and a cancel can reach it. Left alone, yamux, QUIC and the kernel would
// buffer seconds of it.
//
// Each write ends with a ping, which the peer answers on the same stream. The window is
// what the link carries in a span at the rate of its last round trip, plus a little. It
// therefore grows while answers take less than a span, and links that share an uplink
// settle on equal shares.
type window struct {
	uplink   *uplink
	estimate estimate    // guarded by the uplink
	opened   wait.Signal // raised by each answer

	mu             sync.Mutex
	written, read  uint64
	unanswered     []write
	answeredAt     time.Time
	perSpan        int
	leastRoundTrip time.Duration // on this connection; 0 until it is known
}

type write struct {
	upTo uint64 // the number of its ping, which counts the bytes written
	at   time.Time
	// These had been read by that time, on this link and on all.
	read, uplinkRead uint64
}

func (w *window) span() time.Duration { return w.leastRoundTrip*3/2 + queueTime }

// size is for a caller that holds mu. After a pause the link starts small again, since
// others may now share its uplink.
func (w *window) size() int {
	if len(w.unanswered) == 0 && time.Since(w.answeredAt) > w.span() {
		w.perSpan = 0
	}
	return min(max(minWindow, sharedWindow/max(int(w.uplink.writing.Load()), 1))+w.perSpan, maxWindow)
}

// state returns the window, and the least round trip.
func (w *window) state() (int, time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.size(), w.leastRoundTrip
}

// free returns how much more may be written now.
func (w *window) free() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.size() - int(w.written-w.read)
}

// write counts bytes that are about to be written, and returns the ping to end them with.
func (w *window) write(bytes int) uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.written += uint64(bytes)
	w.setUnanswered(append(w.unanswered, write{w.written, time.Now(), w.read, w.uplink.read.Load()}))
	return w.written
}

func (w *window) setUnanswered(writes []write) {
	w.uplink.writing.Add(int32(min(len(writes), 1) - min(len(w.unanswered), 1)))
	w.unanswered = writes
}

// answer takes a pong. A peer that answers what it has not read widens only its own window.
func (w *window) answer(pong uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.unanswered) > 0 && w.unanswered[0].upTo <= pong {
		first := w.unanswered[0]
		bytes, took := int(first.upTo-w.read), time.Since(first.at)
		w.read, w.answeredAt = first.upTo, time.Now()
		w.setUnanswered(w.unanswered[1:])
		w.uplink.read.Add(uint64(bytes))
		w.uplink.note(w, first, took)
		w.lower(took)
		// It at most doubles in a round trip, since a shaper lets a first burst through at once.
		w.perSpan = int(time.Duration(w.read-first.read) * w.span() / max(took, w.span()/2))
	}
	w.opened.Raise()
}

// noteRoundTrip takes a sample from the live stream.
func (w *window) noteRoundTrip(sample time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lower(sample)
}

func (w *window) lower(roundTrip time.Duration) {
	if roundTrip = min(roundTrip, maxLeastRoundTrip); w.leastRoundTrip == 0 || roundTrip < w.leastRoundTrip {
		w.leastRoundTrip = roundTrip
	}
}

// forgetWrites is for a stream that has ended, and forgetPath for a connection.
func (w *window) forgetWrites() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.read = w.written
	w.setUnanswered(nil)
}

func (w *window) forgetPath() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.leastRoundTrip = 0
}
