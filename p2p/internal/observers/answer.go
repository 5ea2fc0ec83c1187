package observers

import (
	"bufio"
	"errors"
	"io"
	"math"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/engine"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/catchup"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/wire"
)

func (s *server) serveFetch(r request) error {
	_ = r.stream.SetReadDeadline(time.Now().Add(requestTimeout))
	f, err := wire.Read(bufio.NewReaderSize(r.stream, maxRequest), maxRequest)
	if err != nil {
		return err
	}
	if f.Fetch == nil || f.Fetch.Sender >= s.roster.Seats() {
		return errors.New("the request names no member's slots")
	}
	if s.setFetching(r.from, true) {
		return errors.New("the peer's last fetch is still being answered")
	}
	// Cleared before the last frame, which lets the peer ask again.
	err = s.sendCertificates(r, *f.Fetch)
	s.setFetching(r.from, false)
	if err != nil {
		return err
	}
	return writeFrame(r, wire.Frame{Fetched: f.Fetch})
}

// sendCertificates writes all of an answer but its last frame.
func (s *server) sendCertificates(r request, fetch wire.Fetch) error {
	select {
	case r.answers <- struct{}{}:
		defer func() { <-r.answers }()
	case <-time.After(requestTimeout):
		return errors.New("too many fetches are being answered")
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
	answer := catchup.FromStore(s.archive.store.View(), fetch, engine.DefaultLimits().PieceBytes)
	// Reading costs the same whether or not the peer stays for the answer, so what
	// the writes have not paid is charged at the end. Later requests wait for it.
	sent := &counter{Writer: r}
	defer func() { r.budget.Take(time.Now(), max(catchup.Cost(answer, frameCost)-sent.bytes, 0), math.MaxInt64) }()

	buffered := bufio.NewWriterSize(sent, chunk)
	for _, send := range answer[:len(answer)-1] {
		if err := writeFrame(buffered, send.Frame); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func (s *server) setFetching(id peer.ID, fetching bool) (was bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	was = s.fetching[id]
	if delete(s.fetching, id); fetching {
		s.fetching[id] = true
	}
	return was
}

type counter struct {
	io.Writer
	bytes int
}

func (c *counter) Write(data []byte) (int, error) {
	count, err := c.Writer.Write(data)
	c.bytes += count
	return count, err
}

func writeFrame(w io.Writer, f wire.Frame) error {
	head, value := wire.AppendHead(nil, f)
	if _, err := w.Write(head); err != nil {
		return err
	}
	_, err := w.Write(value)
	return err
}
