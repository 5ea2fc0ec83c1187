package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var errTooLarge = errorf(TooLarge, "the message is larger than the limit of %d MiB; split it", p2p.MaxMessage>>20)

// WaitOptions says what a broadcast waits for, and how long.
type WaitOptions struct {
	StoredOnly bool          // for the disk, not for delivery
	Timeout    time.Duration // 0 is for ever
}

// State is how far a message has come.
type State string

// The states. In each, the message is safe on disk.
const (
	Queued    State = "queued" // it has no slot yet, and so no ID
	Pending   State = "pending"
	Delivered State = "delivered"
)

// Ack acknowledges Count messages in a row: the one with ID, and those with the
// indices after it.
type Ack struct {
	ID    identity.MessageID `json:"id,omitzero"`
	Count int                `json:"count"`
	State State              `json:"state"`
}

// Ack acknowledges one message whose wait is over. Its ID may be zero.
func (o WaitOptions) Ack(id identity.MessageID) Ack {
	switch {
	case id.Seq == 0:
		return Ack{id, 1, Queued}
	case o.StoredOnly:
		return Ack{id, 1, Pending}
	}
	return Ack{id, 1, Delivered}
}

func (o WaitOptions) query() string {
	wait := "delivered"
	if o.StoredOnly {
		wait = "stored"
	}
	return url.Values{"wait": {wait}, "timeout": {o.Timeout.String()}}.Encode()
}

func parseWaitOptions(query url.Values) (WaitOptions, error) {
	wait := cmp.Or(query.Get("wait"), "delivered")
	if wait != "delivered" && wait != "stored" {
		return WaitOptions{}, errorf(BadInput, "wait is %q; it is delivered or stored", wait)
	}
	timeout, err := time.ParseDuration(cmp.Or(query.Get("timeout"), DefaultTimeout.String()))
	if err != nil || timeout < 0 {
		return WaitOptions{}, errorf(BadInput, "the timeout is %q; give a time such as 30s, or 0 for none", query.Get("timeout"))
	}
	return WaitOptions{wait == "stored", timeout}, nil
}

func (o WaitOptions) limit(ctx context.Context) (context.Context, context.CancelFunc) {
	if o.Timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, o.Timeout)
}

// await waits for a receipt of count messages, and acknowledges them.
func (o WaitOptions) await(ctx context.Context, receipt *p2p.Receipt, count int) (acks []Ack, err error) {
	wait := receipt.Delivered
	if o.StoredOnly {
		wait = receipt.Stored
	}
	if err := wait(ctx); err != nil {
		return nil, err
	}
	for i := range count {
		id, _ := receipt.ID(i)
		if last := len(acks) - 1; last >= 0 && acks[last].ID.Seq == id.Seq {
			acks[last].Count++
		} else {
			acks = append(acks, o.Ack(id))
		}
	}
	return acks, nil
}

func (s server) broadcast(w http.ResponseWriter, r *http.Request) error {
	options, err := parseWaitOptions(r.URL.Query())
	if err != nil {
		return err
	}
	message, err := io.ReadAll(io.LimitReader(r.Body, p2p.MaxMessage+1))
	if err != nil {
		return errorf(BadInput, "the message was cut short, and was not sent: %v", err)
	}
	if len(message) > p2p.MaxMessage {
		return errTooLarge
	}
	ctx, cancel := options.limit(r.Context())
	defer cancel()
	receipt, err := s.node.Submit(ctx, message)
	if errors.Is(err, context.DeadlineExceeded) {
		return errorf(TimedOut, "timed out after %s: the node's queue is full, so the message was not sent; `mbrb status` shows what holds it up", options.Timeout)
	} else if err != nil {
		return err
	}
	acks, err := options.await(ctx, receipt, 1)
	if err != nil {
		return fmt.Errorf("%w: the message %s", options.cause(err), s.describeUnfinished(r.Context(), err, receipt, receipt))
	}
	writeJSON(w, http.StatusOK, acks[0])
	return nil
}

// cause replaces an expired deadline with an error that names the timeout.
func (o WaitOptions) cause(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errorf(TimedOut, "timed out after %s", o.Timeout)
	}
	return err
}

// describeUnfinished says what became of the messages from receipt first to
// receipt last, whose wait ended in err. The caller supplies the sentence's
// subject. It calls them kept only once they are on disk.
func (s server) describeUnfinished(ctx context.Context, err error, first, last *p2p.Receipt) string {
	const advice = "so do not send it again"
	switch {
	case errors.Is(err, p2p.ErrLost):
		return "may not reach everyone; look for it with `mbrb listen`"
	case last.Stored(ctx) != nil:
		return "may not have been kept; after the next `mbrb join`, look for it with `mbrb listen`"
	case errors.Is(err, p2p.ErrClosed):
		return "is kept and goes out after the next `mbrb join`, " + advice
	}
	status := s.node.Status()
	progress := fmt.Sprintf("in the queue, with 0 of the %d signatures it needs", status.Quorum)
	if id, placed := first.ID(0); placed {
		progress = "as " + id.String()
		if i := slices.IndexFunc(status.Pending, func(p p2p.PendingSlot) bool { return p.Sender == id.Sender && p.Seq == id.Seq }); i >= 0 {
			progress += fmt.Sprintf(", with %d of the %d signatures it needs", status.Pending[i].Signatures, status.Quorum)
		}
	}
	return fmt.Sprintf("is still pending %s (%d of %d members are reachable); it is kept until a quorum has signed, %s",
		progress, status.Reachable, status.N, advice)
}
