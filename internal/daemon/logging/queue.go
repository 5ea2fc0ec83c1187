package logging

import (
	"bytes"
	"io"
	"sync/atomic"
	"time"

	golog "github.com/ipfs/go-log/v2"
)

const (
	// queueEntries wait for a slow reader, and any more are dropped.
	queueEntries = 4096
	// flushTimeout is all that a stalled reader can delay the exit.
	flushTimeout = time.Second
)

var logger = golog.Logger("mbrb")

// Queue is a writer that never blocks and never fails. It passes entries on in order, and
// logs how many it had to drop.
type Queue struct {
	entries chan entry
	dropped atomic.Uint64
}

type entry struct {
	text    []byte
	written chan struct{} // set in place of text by Flush
}

// NewQueue returns one that writes to w for as long as the process runs.
func NewQueue(w io.Writer) *Queue {
	q := &Queue{entries: make(chan entry, queueEntries)}
	go func() {
		for e := range q.entries {
			if e.written != nil {
				close(e.written)
				continue
			}
			_, _ = w.Write(e.text)
			if len(q.entries) == 0 && q.dropped.Load() > 0 {
				logger.Errorw("log lines were dropped, since their reader was too slow", "lines", q.dropped.Swap(0))
			}
		}
	}()
	return q
}

func (q *Queue) Write(text []byte) (int, error) {
	select {
	case q.entries <- entry{text: bytes.Clone(text)}:
	default:
		q.dropped.Add(1)
	}
	return len(text), nil
}

// Flush waits a little for what has been written so far.
func (q *Queue) Flush() {
	timeout, written := time.After(flushTimeout), make(chan struct{})
	select {
	case q.entries <- entry{written: written}:
	case <-timeout:
		return
	}
	select {
	case <-written:
	case <-timeout:
	}
}
