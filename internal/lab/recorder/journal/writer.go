// Package journal keeps each testnet node's recorded events in a file in its
// home, where they survive kill -9 and can be followed as they come.
//
// A journal is a header with the version, then the JSON lines of package
// checker. Times count from the Unix epoch.
package journal

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// File is the name of the journal in a home.
const File = "journal.jsonl"

var header = fmt.Appendf(nil, "{\"journal\":%d}\n", checker.Version)

// Writer appends to a journal. Only the journal's last line can be incomplete. It is
// safe for concurrent use.
type Writer struct {
	mutex  sync.Mutex
	file   *os.File
	events *checker.Writer
}

// Open opens the journal in home, which the caller must have to itself. It
// calls past with each event of the node's earlier runs but those of its traffic, signatures
// and pruning, drops a line that a kill cut short, and reports whether there was an earlier run.
func Open(home string, past func(checker.Event)) (w *Writer, restarted bool, err error) {
	earlier := tail{path: filepath.Join(home, File)}
	// These are most of a journal, and decoding them would make each restart of a long run slower.
	var skipped [][]byte
	for _, kind := range []checker.Kind{checker.Send, checker.Receive, checker.Drop, checker.Sign, checker.Prune} {
		skipped = append(skipped, []byte(`{"kind":"`+kind+`"`))
	}
	if err := earlier.read(skipped, past); err != nil {
		return nil, false, err
	}
	file, err := os.OpenFile(earlier.path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, false, err
	}
	if err = file.Truncate(earlier.offset); err == nil {
		_, err = file.Seek(0, io.SeekEnd)
	}
	if err == nil && earlier.offset == 0 {
		_, err = file.Write(header)
	}
	if err != nil {
		return nil, false, errors.Join(err, file.Close())
	}
	return &Writer{file: file, events: checker.NewWriter(file)}, earlier.offset > 0, nil
}

// Write stamps the events with the time and hands them to the kernel. The
// times of one journal follow its order.
func (w *Writer) Write(events ...checker.Event) error {
	if len(events) == 0 {
		return nil
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	now := time.Duration(time.Now().UnixNano())
	for i := range events {
		events[i].Time = now
	}
	return w.events.Write(events...)
}

// Close is for a process that outlives its use of the journal.
func (w *Writer) Close() error { return w.file.Close() }
