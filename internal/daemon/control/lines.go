package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// submitted is a chunk that the node has taken.
type submitted struct {
	receipt *p2p.Receipt
	lines   int
	weight  int64
}

// lineJob is one request to broadcast lines. A goroutine reads chunks, another
// submits them, and the handler acknowledges them in order. So the lines up to
// acked are done, those in outstanding are with the node, and no later one was
// sent.
type lineJob struct {
	server
	options     WaitOptions
	chunks      chan [][]byte
	outstanding chan submitted
	capacity    *semaphore.Weighted
	readErr     error // set before chunks closes
	submitErr   error // set before outstanding closes
	acked       int
}

func (s server) broadcastLines(w http.ResponseWriter, r *http.Request) error {
	options, err := parseWaitOptions(r.URL.Query())
	if err != nil {
		return err
	}
	response := http.NewResponseController(w)
	if err := response.EnableFullDuplex(); err != nil {
		return err
	}
	job := &lineJob{
		server: s, options: options, capacity: semaphore.NewWeighted(outstandingBytes),
		chunks: make(chan [][]byte), outstanding: make(chan submitted, outstandingChunks),
	}
	intake, stopIntake := context.WithCancel(r.Context())
	defer stopIntake()
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		job.read(intake, r.Body)
		_, _ = io.Copy(io.Discard, r.Body)
	}()
	go job.submit(intake)

	out := newStream(w, jsonLines)
	err = job.acknowledge(r.Context(), stopIntake, out)
	stopIntake()
	out.close()
	if err != nil && job.acked == 0 {
		writeError(w, err)
	} else if err != nil {
		_, _ = w.Write(jsonLine(classify(err)))
	}
	_ = response.Flush()
	_ = response.SetReadDeadline(time.Now().Add(discardTimeout))
	<-drained
	return nil
}

func (j *lineJob) read(ctx context.Context, input io.Reader) {
	defer close(j.chunks)
	j.readErr = splitLines(input, func(lines [][]byte) error {
		select {
		case j.chunks <- lines:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
}

func (j *lineJob) submit(ctx context.Context) {
	defer close(j.outstanding)
	// Submitting nothing first makes an observer fail before any input comes.
	for _, j.submitErr = j.node.Submit(ctx); j.submitErr == nil; {
		select {
		case lines, open := <-j.chunks:
			if !open {
				j.submitErr = j.readErr
				return
			}
			j.submitErr = j.submitChunk(ctx, lines)
		case <-ctx.Done():
			j.submitErr = ctx.Err()
		case <-j.node.Done():
			j.submitErr = errors.Join(p2p.ErrClosed, j.node.Err())
		}
	}
}

func (j *lineJob) submitChunk(ctx context.Context, lines [][]byte) error {
	chunk := submitted{lines: len(lines)}
	for _, line := range lines {
		chunk.weight = min(chunk.weight+int64(len(line))+lineOverhead, outstandingBytes)
	}
	if err := j.capacity.Acquire(ctx, chunk.weight); err != nil {
		return err
	}
	ctx, cancel := j.options.limit(ctx)
	defer cancel()
	var err error
	if chunk.receipt, err = j.node.Submit(ctx, lines...); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: the node's queue is full", j.options.cause(err))
	} else if err == nil {
		j.outstanding <- chunk
	}
	return err
}

// acknowledge gives each chunk the whole timeout, so a long input never times
// out while it makes progress. An error says what became of every line.
func (j *lineJob) acknowledge(ctx context.Context, stopIntake func(), out *stream) error {
	for chunk := range j.outstanding {
		waiting, cancel := j.options.limit(ctx)
		acks, err := j.options.await(waiting, chunk.receipt, chunk.lines)
		cancel()
		if err != nil {
			stopIntake()
			last, taken := chunk, j.acked+chunk.lines
			for last = range j.outstanding {
				taken += last.lines
			}
			return fmt.Errorf("%w: the input from line %d to line %d %s; no later line was sent",
				j.options.cause(err), j.acked+1, taken, j.describeUnfinished(ctx, err, chunk.receipt, last.receipt))
		}
		j.capacity.Release(chunk.weight)
		j.acked += chunk.lines
		for _, ack := range acks {
			// A failed write also ends ctx, and with it this loop.
			_ = out.write(func(buffer []byte) []byte { return append(buffer, jsonLine(ack)...) })
		}
	}
	if j.submitErr == nil || errors.Is(j.submitErr, p2p.ErrObserver) {
		return j.submitErr
	}
	return fmt.Errorf("%w; nothing was sent from line %d on", j.submitErr, j.acked+1)
}

var errLongLine = errorf(TooLarge, "a line is longer than the limit of %d MiB", p2p.MaxMessage>>20)

// splitLines emits the whole lines of each read, without their LF or CRLF. A
// last line needs no end, unless the input was cut off.
func splitLines(input io.Reader, emit func([][]byte) error) error {
	buffer := make([]byte, chunkBytes)
	var partial []byte
	for {
		size, readErr := input.Read(buffer)
		var lines [][]byte
		// The lines outlive this read, so they are cut from a copy.
		for piece := range bytes.Lines(bytes.Clone(buffer[:size])) {
			if len(partial) > 0 {
				piece = append(partial, piece...)
			}
			line, whole := bytes.CutSuffix(piece, []byte("\n"))
			line = bytes.TrimSuffix(line, []byte("\r"))
			if len(line) > p2p.MaxMessage {
				partial, readErr = nil, errLongLine
				break
			}
			if partial = piece; whole {
				partial, lines = nil, append(lines, line)
			}
		}
		if errors.Is(readErr, io.EOF) && len(partial) > p2p.MaxMessage {
			readErr = errLongLine
		} else if errors.Is(readErr, io.EOF) && len(partial) > 0 {
			lines = append(lines, partial)
		}
		for chunk := range slices.Chunk(lines, chunkLines) {
			if err := emit(chunk); err != nil {
				return err
			}
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}
