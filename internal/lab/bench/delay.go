package bench

import (
	"bytes"
	"net"
	"time"
)

// delay returns a connection whose bytes reach and leave the socket late.
func delay(socket net.Conn, by time.Duration) net.Conn {
	near, far := net.Pipe()
	go copyDelayed(socket, far, by)
	go copyDelayed(far, socket, by)
	return near
}

// copyDelayed copies until either end fails, and then closes both.
func copyDelayed(to, from net.Conn, delay time.Duration) {
	type piece struct {
		data []byte
		due  time.Time
	}
	pieces := make(chan piece, delayedPieces)
	go func() {
		defer close(pieces)
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			pieces <- piece{bytes.Clone(buffer[:n]), time.Now().Add(delay)}
		}
	}()
	for p := range pieces {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data); err != nil {
			_ = from.Close()
		}
	}
	_, _ = to.Close(), from.Close()
}
