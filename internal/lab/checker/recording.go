package checker

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// maxLine holds a Start event with 256 long names.
const maxLine = 1 << 20

// Writer writes a recording. It is not safe for concurrent use.
type Writer struct {
	to      io.Writer
	pending bytes.Buffer
}

// NewWriter returns a Writer that does not buffer between calls.
func NewWriter(to io.Writer) *Writer { return &Writer{to: to} }

// Write hands the events to the underlying writer in one call, so that they
// outlive a process that is killed just after.
func (w *Writer) Write(events ...Event) error {
	w.pending.Reset()
	encoder := json.NewEncoder(&w.pending)
	for _, e := range events {
		if e.Run != nil {
			run := *e.Run
			run.Version = Version
			e.Run = &run
		}
		if err := encoder.Encode(e); err != nil {
			return err
		}
	}
	_, err := w.to.Write(w.pending.Bytes())
	return err
}

// Read passes a recording's events to use, and stops at the first error, which
// names its line. The first event is a Start that has its Run.
func Read(from io.Reader, use func(Event) error) error {
	reader, started := bufio.NewReaderSize(from, maxLine), false
	for number, last := 1, false; !last; number++ {
		line, err := reader.ReadSlice('\n')
		last = errors.Is(err, io.EOF)
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			return fmt.Errorf("line %d is longer than 1 MiB, so this is not a recording", number)
		case err != nil && !last:
			return err
		case len(bytes.TrimSpace(line)) == 0:
			continue
		case last && !json.Valid(line):
			return fmt.Errorf("line %d: the recording ends in the middle of a line, so it is cut short", number)
		}
		e, err := parse(line)
		if started = started || e.Kind == Start && e.Run != nil; err == nil && !started {
			err = errors.New("a recording must begin with a start event that describes the run")
		}
		if err == nil {
			err = use(e)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	if !started {
		return errors.New("the recording is empty")
	}
	return nil
}

func parse(line []byte) (Event, error) {
	var e Event
	err := json.Unmarshal(line, &e)
	if e.Run != nil && e.Run.Version != Version {
		return e, fmt.Errorf("the recording has version %d, and this program reads version %d", e.Run.Version, Version)
	}
	if err != nil {
		return e, fmt.Errorf("not an event: %w", err)
	}
	return e, nil
}
