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

// read passes a recording's events to use, and stops at the first error, which
// names its line. It ignores a last line that a kill cut short.
func read(from io.Reader, use func(Event) error) error {
	reader := bufio.NewReaderSize(from, maxLine)
	for number := 1; ; number++ {
		line, err := reader.ReadSlice('\n')
		last := errors.Is(err, io.EOF)
		if errors.Is(err, bufio.ErrBufferFull) {
			return fmt.Errorf("line %d is longer than 1 MiB, so this is not a recording", number)
		} else if err != nil && !last {
			return err
		}
		if len(bytes.TrimSpace(line)) > 0 && (!last || json.Valid(line)) {
			e, err := parse(line)
			if err == nil {
				err = use(e)
			}
			if err != nil {
				return fmt.Errorf("line %d: %w", number, err)
			}
		}
		if last {
			return nil
		}
	}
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

// Judge returns a report for each run of a recording.
func Judge(from io.Reader) ([]Report, error) {
	var reports []Report
	var c *Checker
	err := read(from, func(e Event) (err error) {
		switch {
		case e.Kind == Start && e.Run != nil:
			if c != nil {
				reports = append(reports, c.Report())
			}
			c, err = New(*e.Run)
			return err
		case c == nil:
			return errors.New("a recording must begin with a start event that describes the run")
		}
		return c.Add(e)
	})
	if err != nil {
		return nil, err
	}
	if c == nil {
		return nil, errors.New("the recording is empty")
	}
	return append(reports, c.Report()), nil
}
