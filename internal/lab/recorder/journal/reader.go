package journal

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// Reader follows the journals of a swarm.
type Reader struct{ tails []tail }

// NewReader starts at the beginning of the journal in each home.
func NewReader(homes []string) *Reader {
	r := &Reader{}
	for _, home := range homes {
		r.tails = append(r.tails, tail{path: filepath.Join(home, File)})
	}
	return r
}

// Read returns the events appended since the last call, journal by journal.
func (r *Reader) Read() ([]checker.Event, error) {
	var events []checker.Event
	for i := range r.tails {
		if err := r.tails[i].read(nil, func(e checker.Event) { events = append(events, e) }); err != nil {
			return events, err
		}
	}
	return events, nil
}

// tail is a place in a journal, always just after a whole line.
type tail struct {
	path   string
	offset int64
}

// read passes over the lines that start with one of skipped.
func (t *tail) read(skipped [][]byte, use func(checker.Event)) error {
	file, err := os.Open(t.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	// Reading only up to the current size means that a busy writer cannot keep
	// this call from returning.
	lines := bufio.NewReader(io.NewSectionReader(file, t.offset, info.Size()-t.offset))
	for {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch {
		case slices.ContainsFunc(skipped, func(start []byte) bool { return bytes.HasPrefix(line, start) }):
		case t.offset > 0:
			var event checker.Event
			if err := json.Unmarshal(line, &event); err != nil {
				return fmt.Errorf("%s is damaged at byte %d: %w", t.path, t.offset, err)
			}
			use(event)
		case !bytes.Equal(line, header):
			return fmt.Errorf("%s is not a journal of version %d", t.path, checker.Version)
		}
		t.offset += int64(len(line))
	}
}
