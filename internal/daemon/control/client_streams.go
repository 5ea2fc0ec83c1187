package control

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/wait"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Broadcast sends a message. The ID is zero if the message was only stored, and
// has no slot yet.
func (c *Client) Broadcast(ctx context.Context, message []byte, options WaitOptions) (identity.MessageID, error) {
	if len(message) > p2p.MaxMessage {
		return identity.MessageID{}, errTooLarge
	}
	ctx, stop := c.watch(ctx, options)
	defer stop(nil)
	answer, err := c.Call(ctx, http.MethodPost, "/v1/broadcast?"+options.query(), bytes.NewReader(message))
	if err != nil {
		return identity.MessageID{}, warnIfUnanswered(err)
	}
	var ack Ack
	err = json.Unmarshal(answer, &ack)
	return ack.ID, err
}

// BroadcastLines sends each line of input as it comes, and calls acknowledge for
// the lines in order. After an error, a read of input may still be under way.
func (c *Client) BroadcastLines(ctx context.Context, input io.Reader, options WaitOptions, acknowledge func(Ack) error) error {
	ctx, stop := c.watch(ctx, options)
	defer stop(nil)
	// net/http would wait for a read of input that nothing can interrupt.
	body, feed := io.Pipe()
	context.AfterFunc(ctx, func() { body.CloseWithError(ctx.Err()) })
	go func() {
		// Hiding WriteTo keeps a file from using a small buffer of its own.
		_, err := io.CopyBuffer(feed, struct{ io.Reader }{input}, make([]byte, chunkBytes))
		if err != nil && !errors.Is(err, io.ErrClosedPipe) {
			stop(fmt.Errorf("cannot read the lines: %w", err))
		}
		feed.CloseWithError(err)
	}()

	answer, err := c.open(ctx, http.MethodPost, "/v1/broadcast/lines?"+options.query(), bulkBody{body})
	if err != nil {
		return warnIfUnanswered(err)
	}
	defer answer.Close()
	for decoder := json.NewDecoder(answer); ; {
		var line struct {
			Ack
			Error
		}
		switch err := decoder.Decode(&line); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return warnIfUnanswered(c.explain(ctx, err))
		case line.Message != "":
			return &line.Error
		}
		if err := acknowledge(line.Ack); err != nil {
			return err
		}
	}
}

// warnIfUnanswered adds advice to an error that left a broadcast unanswered.
func warnIfUnanswered(err error) error {
	if failure, ok := errors.AsType[*Error](err); ok && failure.unanswered {
		return fmt.Errorf("%w; it may have kept what was not acknowledged, so look with `mbrb listen` before you send that again", err)
	}
	return err
}

// watch ends the context if the node stops answering. A broadcast's timeout is
// enforced by the node, so a frozen node would never report it.
func (c *Client) watch(ctx context.Context, options WaitOptions) (context.Context, context.CancelCauseFunc) {
	ctx, stop := context.WithCancelCause(ctx)
	if options.Timeout == 0 {
		return ctx, stop
	}
	go func() {
		for wait.Sleep(ctx, statusInterval) {
			asking, cancel := context.WithTimeout(ctx, max(options.Timeout, minStatusTimeout))
			if _, err := c.Call(asking, http.MethodGet, "/v1/status", nil); errors.Is(err, context.DeadlineExceeded) {
				stop(err)
			}
			cancel()
		}
	}()
	return ctx, stop
}

// Deliveries yields what the query selects. If anything but the query ends it,
// the last pair has the error.
func (c *Client) Deliveries(ctx context.Context, query Query) iter.Seq2[p2p.Delivery, error] {
	return func(yield func(p2p.Delivery, error) bool) {
		answer, err := c.open(ctx, http.MethodGet, "/v1/deliveries?"+query.encode(), nil)
		if err == nil {
			defer answer.Close()
			source := &idleReader{Reader: answer, idle: query.Idle}
			err = c.explain(ctx, readFrames(bufio.NewReaderSize(source, 2*streamBuffer), func(d p2p.Delivery) bool { return yield(d, nil) }))
			if source.err != nil {
				err = source.err
			}
		}
		if err != nil {
			yield(p2p.Delivery{}, err)
		}
	}
}

// idleReader calls idle before each read, any of which may block.
type idleReader struct {
	io.Reader
	idle func() error
	err  error // idle's
}

func (r *idleReader) Read(buffer []byte) (int, error) {
	if r.idle != nil {
		if r.err = r.idle(); r.err != nil {
			return 0, r.err
		}
	}
	return r.Reader.Read(buffer)
}

// bulkBody is sent in large pieces, where net/http would take 32 KiB at a time.
type bulkBody struct{ *io.PipeReader }

func (b bulkBody) WriteTo(w io.Writer) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{w}, b.PipeReader, make([]byte, chunkBytes))
}
