package control

import (
	"net/http"
	"sync"
	"time"
)

const jsonLines = "application/x-ndjson"

// stream is a long response that gathers small writes. Whenever bytes are
// pending, the timer is set to flush them. A write blocks while the client does
// not read, and after the first error nothing more is sent.
type stream struct {
	mu      sync.Mutex
	w       http.ResponseWriter
	timer   *time.Timer
	pending []byte
	err     error
}

func newStream(w http.ResponseWriter, contentType string) *stream {
	w.Header().Set("Content-Type", contentType)
	s := &stream{w: w}
	s.timer = time.AfterFunc(time.Hour, s.flush)
	return s
}

// write adds what extend appends.
func (s *stream) write(extend func([]byte) []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) == 0 {
		s.timer.Reset(streamDelay)
	}
	if s.pending = extend(s.pending); len(s.pending) >= streamBuffer {
		s.send(nil)
	}
	return s.err
}

// writeLarge sends what is pending, and then data from where it is.
func (s *stream) writeLarge(data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.send(data)
	return s.err
}

func (s *stream) flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) > 0 {
		s.send(nil)
	}
}

func (s *stream) send(tail []byte) {
	for _, data := range [][]byte{s.pending, tail} {
		if s.err == nil && len(data) > 0 {
			_, s.err = s.w.Write(data)
		}
	}
	if s.err == nil {
		s.err = http.NewResponseController(s.w).Flush()
	}
	if s.pending = s.pending[:0]; cap(s.pending) > 4*streamBuffer {
		s.pending = nil // a large message has passed
	}
}

// close leaves nothing pending, so a timer that fires late does nothing.
func (s *stream) close() {
	s.timer.Stop()
	s.flush()
}
