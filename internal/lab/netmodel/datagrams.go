package netmodel

import (
	"bytes"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/bitrate"
	"github.com/mbrb-p2p/go-mbrb/internal/base/timing"
)

// datagramConn is a UDP socket behind a modelled network. Its losses are real, so QUIC's
// own recovery and congestion control run. It hides the socket's batched calls, through
// which QUIC would pass it by.
type datagramConn struct {
	net.PacketConn
	socket *net.UDPConn

	arrived chan datagram
	closed  chan struct{} // once reading has failed, with err
	err     error

	uplink    bitrate.Rate
	mutex     sync.Mutex
	paidUntil time.Time
	leaving   chan datagram
}

type datagram struct {
	delayed
	peer net.Addr
}

// shapeDatagrams ignores the addresses that have no path.
func shapeDatagrams(socket *net.UDPConn, uplink bitrate.Rate, paths map[string]Path, seed uint64) net.PacketConn {
	c := &datagramConn{
		PacketConn: socket, socket: socket, uplink: uplink,
		arrived: make(chan datagram), closed: make(chan struct{}), leaving: make(chan datagram, delayedReads),
	}
	go c.receive(paths, rand.New(rand.NewPCG(seed, 0)))
	go c.send()
	return c
}

func (c *datagramConn) receive(paths map[string]Path, random *rand.Rand) {
	lines := map[string]chan<- delayed{}
	for buffer := make([]byte, readBytes); ; {
		n, from, err := c.socket.ReadFrom(buffer)
		if err != nil {
			c.err = err
			break
		}
		path, known := paths[from.String()]
		if !known || random.Float64() < path.Loss {
			continue
		}
		if lines[from.String()] == nil {
			lines[from.String()] = newLine(func(data []byte) { c.arrive(data, from) }, func() {})
		}
		select {
		case lines[from.String()] <- delayed{bytes.Clone(buffer[:n]), time.Now().Add(path.drawDelay(random))}:
		default:
		}
	}
	close(c.closed)
	for _, line := range lines {
		close(line)
	}
}

func (c *datagramConn) arrive(data []byte, from net.Addr) {
	select {
	case c.arrived <- datagram{delayed{data: data}, from}:
	case <-c.closed:
	}
}

func (c *datagramConn) ReadFrom(p []byte) (int, net.Addr, error) {
	select {
	case d := <-c.arrived:
		return copy(p, d.data), d.peer, nil
	case <-c.closed:
		return 0, nil, c.err
	}
}

// WriteTo drops a datagram that would queue for longer than QueueTime, as tbf does.
func (c *datagramConn) WriteTo(p []byte, to net.Addr) (int, error) {
	if c.uplink == 0 {
		return c.socket.WriteTo(p, to)
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	now := time.Now()
	due := timing.Later(c.paidUntil, now.Add(-c.uplink.Time(BurstBytes))).Add(c.uplink.Time(len(p) + datagramHeaderBytes))
	if c.paidUntil.Sub(now) <= QueueTime {
		select {
		case c.leaving <- datagram{delayed{bytes.Clone(p), due}, to}:
			c.paidUntil = due
		default:
		}
	}
	return len(p), nil
}

func (c *datagramConn) send() {
	for {
		select {
		case d := <-c.leaving:
			time.Sleep(time.Until(d.due))
			_, _ = c.socket.WriteTo(d.data, d.peer)
		case <-c.closed:
			return
		}
	}
}

// QUIC asks for larger buffers through these.

func (c *datagramConn) SetReadBuffer(size int) error  { return c.socket.SetReadBuffer(size) }
func (c *datagramConn) SetWriteBuffer(size int) error { return c.socket.SetWriteBuffer(size) }
