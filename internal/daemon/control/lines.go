package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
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
// acked are done, those up to taken are with the node, and no later one was sent,
// but for the unsure ones.
type lineJob struct {
	server
	options      WaitOptions
	chunks       chan [][]byte
	outstanding  chan submitted
	capacity     *semaphore.Weighted
	readErr      error // set before chunks closes
	submitErr    error // set before outstanding closes
	taken, acked int   // lines
	// unsure counts the lines after taken that the node may have too, since the wait
	// for its answer to their key was cut short. It is set before outstanding closes.
	unsure int
}

func (s server) broadcastLines(w http.ResponseWriter, r *http.Request) error {
	options, err := parseWaitOptions(r)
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
	limited, cancel := j.options.limit(ctx)
	defer cancel()
	var err error
	if chunk.receipt, err = j.options.submit(limited, j.node, j.taken, lines...); err == nil {
		j.taken += len(lines)
		j.outstanding <- chunk
		return nil
	}
	j.capacity.Release(chunk.weight)
	if conflict, refused := errors.AsType[*p2p.KeyError](err); refused {
		return j.refuse(ctx, lines[:int(conflict.Number)-j.taken], conflict)
	}
	if j.options.Key != "" {
		j.unsure = len(lines)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return j.options.queueFull()
	}
	return err
}

// refuse ends the input at a conflict. The node refuses a chunk as a whole, so the
// matching lines before the conflict are submitted again, to be acknowledged.
func (j *lineJob) refuse(ctx context.Context, matching [][]byte, conflict *p2p.KeyError) error {
	if len(matching) > 0 {
		if err := j.submitChunk(ctx, matching); err != nil {
			return err
		}
	}
	if conflict.Forgotten {
		return errorf(KeyConflict, "line %d under the key %s was dropped or has expired, though later lines are known", conflict.Number+1, textfile.Quote(j.options.Key))
	}
	return errorf(KeyConflict, "line %d differs from the one that was sent under the key %s", conflict.Number+1, textfile.Quote(j.options.Key))
}

// acknowledge gives each chunk the whole timeout, so a long input never times
// out while it makes progress. An error says what became of every line.
func (j *lineJob) acknowledge(ctx context.Context, stopIntake func(), out *stream) error {
	for chunk := range j.outstanding {
		waiting, cancel := j.options.limit(ctx)
		acks, err := j.options.await(waiting, chunk.receipt, chunk.lines)
		cancel()
		before := j.acked
		for _, ack := range acks {
			j.acked += ack.Count
			// A failed write also ends ctx, and with it this loop.
			_ = out.write(func(buffer []byte) []byte { return append(buffer, jsonLine(ack)...) })
		}
		if err != nil {
			stopIntake()
			runs := appendRuns(ctx, nil, chunk, before, j.acked-before)
			for later := range j.outstanding {
				runs = appendRuns(ctx, runs, later, runs[len(runs)-1].last, 0)
			}
			return fmt.Errorf("%w: %s; %s", j.options.cause(err), j.describeRuns(runs, err), j.describeRest())
		}
		j.capacity.Release(chunk.weight)
	}
	if j.submitErr == nil || errors.Is(j.submitErr, p2p.ErrObserver) {
		return j.submitErr
	}
	return fmt.Errorf("%w; %s", j.submitErr, j.describeRest())
}

// lineRun is the lines from first to last, which are in one state. The ID is the first's.
type lineRun struct {
	fate
	first, last int
}

// appendRuns adds a chunk's lines but for the first skip. The chunk follows the line
// numbered before.
func appendRuns(ctx context.Context, runs []lineRun, chunk submitted, before, skip int) []lineRun {
	stored := chunk.receipt.Stored(ctx) == nil
	for i := skip; i < chunk.lines; i++ {
		if f, line := fateOf(chunk.receipt, i, stored), before+i+1; len(runs) > 0 && runs[len(runs)-1].state == f.state {
			runs[len(runs)-1].last = line
		} else {
			runs = append(runs, lineRun{f, line, line})
		}
	}
	return runs
}

func (j *lineJob) describeRuns(runs []lineRun, err error) string {
	var clauses []string
	for _, run := range runs[:min(len(runs), describedRuns)] {
		clauses = append(clauses, nameLines(run.first, run.last)+" "+j.describe(j.options, err, run.fate))
	}
	if len(runs) > describedRuns {
		clauses = append(clauses, "`mbrb outbox` shows what still waits of "+nameLines(runs[describedRuns].first, j.taken))
	}
	return strings.Join(clauses, "; ")
}

// describeRest is about the lines after those that the node has taken.
func (j *lineJob) describeRest() string {
	rest := fmt.Sprintf("nothing was sent from line %d on", j.taken+j.unsure+1)
	if j.unsure > 0 {
		return nameLines(j.taken+1, j.taken+j.unsure) + " may have been kept, and " + rest
	}
	return rest
}

func nameLines(first, last int) string {
	if first == last {
		return fmt.Sprintf("line %d", first)
	}
	return fmt.Sprintf("the input from line %d to line %d", first, last)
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
