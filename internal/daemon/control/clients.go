package control

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/openfiles"
)

// limitedListener has a bounded number of connections open, so that clients cannot use up the
// files that the store needs. It answers further ones with a refusal.
type limitedListener struct {
	net.Listener
	served, refusing chan struct{} // each has an element for each such connection
}

func limitClients(listener net.Listener, most int) net.Listener {
	return limitedListener{listener, make(chan struct{}, openfiles.Share(most)), make(chan struct{}, refusalsAtOnce)}
}

func (l limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		select {
		case l.served <- struct{}{}:
			return servedConn{conn, sync.OnceFunc(func() { <-l.served })}, nil
		default:
			l.refusing <- struct{}{}
			go l.refuse(conn)
		}
	}
}

// refuse reads before and after it answers, or the client might see only a broken connection.
func (l limitedListener) refuse(conn net.Conn) {
	defer func() { <-l.refusing }()
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(refusalTimeout))
	if _, err := http.ReadRequest(bufio.NewReader(io.LimitReader(conn, http.DefaultMaxHeaderBytes))); err != nil {
		return
	}
	body := jsonLine(errorf(Busy, "the node has %d clients, which is its limit; end some, such as those of `mbrb listen`", cap(l.served)))
	answer := http.Response{
		StatusCode: httpStatus[Busy], ProtoMajor: 1, ProtoMinor: 1, Close: true, Header: http.Header{"Content-Type": {"application/json"}},
		ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
	if answer.Write(conn) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

type servedConn struct {
	net.Conn
	release func()
}

func (c servedConn) Close() error {
	defer c.release()
	return c.Conn.Close()
}

// CloseWrite lets net/http end its answer before a request's body has been read.
func (c servedConn) CloseWrite() error {
	if conn, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return nil
}
