package netmodel

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"time"
)

// A delay is applied by the receiver, so what is on its way outlives a sender that is killed.

type delayed struct {
	data []byte
	due  time.Time
}

// newLine returns a queue that passes its items to deliver in order, none before it is due.
// Once the queue is closed and empty, it calls done.
func newLine(deliver func([]byte), done func()) chan<- delayed {
	line := make(chan delayed, delayedReads)
	go func() {
		defer done()
		for item := range line {
			time.Sleep(time.Until(item.due))
			deliver(item.data)
		}
	}()
	return line
}

// DelayedConn reads its socket's bytes late.
type DelayedConn struct {
	net.Conn
	late net.Conn
	path atomic.Pointer[Path]
}

// Delay returns a connection whose incoming bytes have taken the path.
func Delay(socket net.Conn, path Path, seed uint64) *DelayedConn {
	late, feed := net.Pipe()
	c := &DelayedConn{Conn: socket, late: late}
	c.SetPath(path)
	line := newLine(func(data []byte) { _, _ = feed.Write(data) }, func() { _ = feed.Close() })
	go func() {
		defer close(line)
		for buffer, random := make([]byte, readBytes), rand.New(rand.NewPCG(seed, 0)); ; {
			n, err := socket.Read(buffer)
			if err != nil {
				return
			}
			line <- delayed{bytes.Clone(buffer[:n]), time.Now().Add(c.path.Load().Transit(n, random))}
		}
	}()
	return c
}

// SetPath is for a connection whose peer is known only after the handshake.
func (c *DelayedConn) SetPath(path Path) { c.path.Store(&path) }

func (c *DelayedConn) Read(p []byte) (int, error) { return c.late.Read(p) }

// Close drops what is still on its way in.
func (c *DelayedConn) Close() error { return errors.Join(c.late.Close(), c.Conn.Close()) }

// SetReadDeadline implements [net.Conn].
func (c *DelayedConn) SetReadDeadline(t time.Time) error { return c.late.SetReadDeadline(t) }

// SetDeadline implements [net.Conn].
func (c *DelayedConn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}
