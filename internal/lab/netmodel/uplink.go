package netmodel

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
)

// Uplink caps what one node sends on all its connections, as tc's token bucket
// filter does. It keeps the link's own time in paidUntil, so a late timer
// releases all that a real link would have sent meanwhile.
type Uplink struct {
	rate bitrate.Rate

	mutex     sync.Mutex
	turns     []*shapedConn // those with waiting bytes, the next one first
	paidUntil time.Time     // when the bytes released so far are paid for
	busyUntil time.Time     // when bytes last waited for the bucket
	sent      int           // with headers
	timer     *time.Timer
}

// shapedConn has a send buffer in front of its socket. Like TLS above it, a
// caller makes one Write at a time. Close drops what is still buffered.
type shapedConn struct {
	net.Conn
	uplink     *Uplink
	room, work wait.Signal

	// The uplink's mutex guards the rest.
	buffer   bytes.Buffer
	waiting  int // the end of the buffer, which the uplink has not released
	deadline time.Time
	err      error
}

// NewUplink returns an uplink whose bucket is full.
func NewUplink(rate bitrate.Rate) *Uplink { return &Uplink{rate: rate} }

// Shape returns a connection that writes to the socket through the uplink.
func (u *Uplink) Shape(socket net.Conn) net.Conn {
	c := &shapedConn{Conn: socket, uplink: u, room: wait.NewSignal(), work: wait.NewSignal()}
	go c.writeReleased()
	return c
}

// WithHeaders returns the size of the Ethernet frames that carry TCP payload.
func WithHeaders(payload int) int {
	return payload + segments(payload)*frameHeaderBytes
}

func segments(payload int) int { return (payload + segmentBytes - 1) / segmentBytes }

// release serves the turns that are due, and sets the timer for the next.
func (u *Uplink) release(now time.Time) {
	for len(u.turns) > 0 {
		c := u.turns[0]
		size := min(c.waiting, turnBytes)
		due := u.paidUntil.Add(u.rate.Time(WithHeaders(size)))
		if due.After(now) {
			u.busyUntil = due
			u.wakeAfter(max(due.Sub(now), releaseInterval))
			return
		}
		u.turns, u.paidUntil, u.sent = u.turns[1:], due, u.sent+WithHeaders(size)
		if c.waiting -= size; c.waiting > 0 {
			u.turns = append(u.turns, c)
		}
		c.work.Raise()
	}
	// Only a link with nothing to send saves tokens, and no more than its burst.
	u.paidUntil = timing.Later(u.paidUntil, now.Add(-u.rate.Time(BurstBytes)))
}

func (u *Uplink) wakeAfter(d time.Duration) {
	if u.timer != nil {
		u.timer.Reset(d)
		return
	}
	u.timer = time.AfterFunc(d, func() {
		u.mutex.Lock()
		defer u.mutex.Unlock()
		u.release(time.Now())
	})
}

// EmptyBucket drops the saved tokens.
func (u *Uplink) EmptyBucket() {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.paidUntil = timing.Later(u.paidUntil, time.Now())
}

// Uploaded returns the bytes sent so far, with their headers.
func (u *Uplink) Uploaded() int {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	return u.sent
}

// BusySince reports whether any bytes have had to wait since the given time.
func (u *Uplink) BusySince(since time.Time) bool {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	return len(u.turns) > 0 || u.busyUntil.After(since)
}

func (c *shapedConn) Write(p []byte) (written int, err error) {
	for {
		n, deadline, err := c.enqueue(p[written:])
		if written += n; err != nil || written == len(p) {
			return written, err
		}
		var expired <-chan time.Time
		if !deadline.IsZero() {
			expired = time.After(time.Until(deadline))
		}
		select {
		case <-c.room:
		case <-expired:
		}
	}
}

// enqueue buffers as much of p as fits.
func (c *shapedConn) enqueue(p []byte) (n int, deadline time.Time, err error) {
	u := c.uplink
	u.mutex.Lock()
	defer u.mutex.Unlock()
	now := time.Now()
	if c.err != nil {
		return 0, c.deadline, c.err
	}
	if !c.deadline.IsZero() && !now.Before(c.deadline) {
		return 0, c.deadline, os.ErrDeadlineExceeded
	}
	// The time before now can only pay for bytes that were already here.
	u.release(now)
	n, _ = c.buffer.Write(p[:min(len(p), sendBufferBytes-c.buffer.Len())])
	if c.waiting == 0 && n > 0 {
		u.turns = append(u.turns, c)
	}
	c.waiting += n
	u.release(now)
	return n, c.deadline, nil
}

// writeReleased runs for each connection, so that a peer that does not read
// holds up no other.
func (c *shapedConn) writeReleased() {
	var released []byte
	for range c.work {
		c.uplink.mutex.Lock()
		released = append(released[:0], c.buffer.Next(c.buffer.Len()-c.waiting)...)
		err := c.err
		c.uplink.mutex.Unlock()
		if err == nil && len(released) > 0 {
			c.room.Raise()
			_, err = c.Conn.Write(released)
		}
		if err != nil {
			c.fail(err)
			return
		}
	}
}

// fail ends all writing, and gives up the connection's turn.
func (c *shapedConn) fail(err error) {
	u := c.uplink
	u.mutex.Lock()
	defer u.mutex.Unlock()
	c.err = cmp.Or(c.err, err)
	u.turns = slices.DeleteFunc(u.turns, func(other *shapedConn) bool { return other == c })
	c.room.Raise()
	c.work.Raise()
}

func (c *shapedConn) Close() error {
	c.fail(net.ErrClosed)
	return c.Conn.Close()
}

func (c *shapedConn) SetDeadline(deadline time.Time) error {
	return errors.Join(c.SetReadDeadline(deadline), c.SetWriteDeadline(deadline))
}

// SetWriteDeadline bounds the wait for room in the buffer, as on a socket.
func (c *shapedConn) SetWriteDeadline(deadline time.Time) error {
	c.uplink.mutex.Lock()
	defer c.uplink.mutex.Unlock()
	c.deadline = deadline
	c.room.Raise()
	return nil
}
