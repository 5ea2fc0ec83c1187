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
	"github.com/mbrb-p2p/go-mbrb/internal/base/duration"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

var errTooLarge = errorf(TooLarge, "the message is larger than the limit of %d MiB; split it", p2p.MaxMessage>>20)

const (
	keyHeader = "Idempotency-Key"

	// With this header, a broadcast that waits for delivery sends "102 Processing" once
	// its message is stored. A client that then loses the node knows that it is kept.
	notifyHeader, notifyStored = "Mbrb-Notify", "stored"

	outboxShows = "`mbrb outbox` shows it until it is delivered"
)

// WaitOptions says what a broadcast waits for, how long, and under which key.
type WaitOptions struct {
	StoredOnly bool          // for the disk, not for delivery
	Timeout    time.Duration // 0 is for ever
	Key        string        // makes a retry safe; empty for none
}

// State is how far a message has come.
type State string

// The states. In each but Dropped, the message is safe on disk.
const (
	Queued    State = "queued" // it has no slot yet, and so no ID
	Pending   State = "pending"
	Delivered State = "delivered"
	// Dropped is a line that was dropped while it was held, before this request under
	// its key. It may have been delivered, so it is skipped. It has no ID.
	Dropped State = "dropped"
)

// Ack acknowledges Count messages in a row: the one with ID, and those with the
// indices after it.
type Ack struct {
	ID    identity.MessageID `json:"id,omitzero"`
	Count int                `json:"count"`
	State State              `json:"state"`
}

func (o WaitOptions) query() string {
	values := url.Values{"wait": {"delivered"}, "timeout": {o.Timeout.String()}}
	if o.StoredOnly {
		values.Set("wait", "stored")
	}
	// A node that knows no keys refuses this parameter, where it would ignore the header.
	if o.Key != "" {
		values.Set("key", o.Key)
	}
	return values.Encode()
}

func parseWaitOptions(r *http.Request) (WaitOptions, error) {
	query := r.URL.Query()
	wait := cmp.Or(query.Get("wait"), "delivered")
	if wait != "delivered" && wait != "stored" {
		return WaitOptions{}, errorf(BadInput, "wait is %q; it is delivered or stored", wait)
	}
	timeout, err := duration.Parse(cmp.Or(query.Get("timeout"), DefaultTimeout.String()))
	if err != nil || timeout < 0 {
		return WaitOptions{}, errorf(BadInput, "the timeout is %q; give a time such as 30s, or 0 for none", query.Get("timeout"))
	}
	options := WaitOptions{StoredOnly: wait == "stored", Timeout: timeout}
	switch keys := slices.Compact(slices.Concat(r.Header.Values(keyHeader), query["key"])); {
	case len(keys) > 1 || len(keys) == 1 && (keys[0] == "" || len(keys[0]) > p2p.MaxKey):
		return WaitOptions{}, errorf(BadInput, "a broadcast takes one key, of 1 to %d bytes", p2p.MaxKey)
	case len(keys) == 1:
		options.Key = keys[0]
	}
	return options, nil
}

// submit hands the node messages whose numbers under the key, if there is one, begin
// at first.
func (o WaitOptions) submit(ctx context.Context, node *p2p.Node, first int, messages ...[]byte) (*p2p.Receipt, error) {
	if o.Key == "" {
		return node.Submit(ctx, messages...)
	}
	return node.SubmitOnce(ctx, o.Key, uint64(first), messages...)
}

func (o WaitOptions) retryAdvice() string {
	if o.Key != "" {
		return "a retry with the same key is safe"
	}
	return "do not send it again without a look there"
}

func (o WaitOptions) limit(ctx context.Context) (context.Context, context.CancelFunc) {
	if o.Timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, o.Timeout)
}

// await waits for a receipt of count messages, and acknowledges them up to the first
// that has not come far enough. The error is about that one.
func (o WaitOptions) await(ctx context.Context, receipt *p2p.Receipt, count int) (acks []Ack, err error) {
	if err = receipt.Stored(ctx); err == nil && !o.StoredOnly {
		err = receipt.Delivered(ctx)
	}
	for i := range count {
		// The state is read first, since the ID is final only once the state is.
		state, ack := receipt.State(i), Ack{Count: 1, State: Pending}
		id, placed := receipt.ID(i)
		switch {
		case state == p2p.StateHeld:
			return acks, p2p.ErrLost
		case state == p2p.StateWithdrawn:
			return acks, p2p.ErrWithdrawn
		case state == p2p.StateDropped:
			ack.State = Dropped
		case state != p2p.StateDelivered && err != nil:
			return acks, err
		case !placed:
			ack.State = Queued
		// Without a key, a wait for the disk answers alike however fast the swarm is.
		case state == p2p.StateDelivered && (!o.StoredOnly || o.Key != ""):
			ack.State = Delivered
		}
		if ack.ID = id; len(acks) > 0 && acks[len(acks)-1].continuesWith(ack) {
			acks[len(acks)-1].Count++
		} else {
			acks = append(acks, ack)
		}
	}
	return acks, nil
}

func (a Ack) continuesWith(next Ack) bool {
	return a.State == next.State && a.ID.Seq == next.ID.Seq && (a.ID.Seq == 0 || a.ID.Index+a.Count == next.ID.Index)
}

func (s server) broadcast(w http.ResponseWriter, r *http.Request) error {
	options, err := parseWaitOptions(r)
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
	receipt, err := options.submit(ctx, s.node, 0, message)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return options.queueFull()
	case errors.Is(err, p2p.ErrKeyConflict):
		return errorf(KeyConflict, "the key %s was used for other bytes, so nothing was sent; choose a new key for a new message", textfile.Quote(options.Key))
	case err != nil:
		return err
	}
	if r.Header.Get(notifyHeader) == notifyStored && !options.StoredOnly && receipt.Stored(ctx) == nil {
		w.WriteHeader(http.StatusProcessing)
	}
	acks, err := options.await(ctx, receipt, 1)
	if errors.Is(err, p2p.ErrWithdrawn) {
		return err
	} else if err != nil {
		fate := fateOf(receipt, 0, receipt.Stored(r.Context()) == nil)
		failure := classify(fmt.Errorf("%w: the message %s", options.cause(err), s.describe(options, err, fate)))
		if fate.state != "" {
			failure.Kept = &Ack{ID: fate.id, Count: 1, State: State(receipt.State(0))}
		}
		return failure
	}
	if acks[0].State == Dropped {
		return errorf(KeyConflict, "the message under the key %s was dropped while it was held, and may have been delivered, so nothing was sent; it takes a new key to send it again", textfile.Quote(options.Key))
	}
	writeJSON(w, http.StatusOK, acks[0])
	return nil
}

// queueFull is for a submission that timed out. One with a key may still be taken.
func (o WaitOptions) queueFull() error {
	fate := "nothing more was taken"
	if o.Key != "" {
		fate = o.retryAdvice()
	}
	return errorf(TimedOut, "timed out after %s: the node's queue is full, and `mbrb outbox` shows what fills it; %s", o.Timeout, fate)
}

// cause replaces an expired deadline with an error that names the timeout.
func (o WaitOptions) cause(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errorf(TimedOut, "timed out after %s", o.Timeout)
	}
	return err
}

// fate is what has become of a message that was not acknowledged.
type fate struct {
	state p2p.UnsentState // StatePending also stands for queued, and none for not on disk
	id    identity.MessageID
}

// fateOf is for a receipt's i-th message. stored says whether all of them are on disk.
func fateOf(receipt *p2p.Receipt, i int, stored bool) fate {
	f := fate{state: receipt.State(i)}
	f.id, _ = receipt.ID(i)
	if waits := f.state == p2p.StateQueued || f.state == p2p.StatePending; waits && stored {
		f.state = p2p.StatePending
	} else if waits {
		f.state = ""
	}
	return f
}

// describe words the fate of messages whose wait ended in err. The caller supplies
// the sentence's subject. It calls them kept only once they are on disk.
func (s server) describe(options WaitOptions, err error, f fate) string {
	advice := "so do not send it again; " + outboxShows
	if options.Key != "" {
		advice = "and " + options.retryAdvice() + "; " + outboxShows
	}
	switch {
	case f.state == p2p.StateDelivered:
		return "is delivered"
	case f.state == p2p.StateHeld:
		return "is held; `mbrb outbox` says why, and can send it again or drop it"
	case f.state == p2p.StateWithdrawn:
		return "was dropped"
	case f.state == p2p.StateDropped:
		return "was skipped, having been dropped while it was held"
	case f.state == "":
		return "may not have been kept; after the next `mbrb join`, if it was, " + outboxShows
	case errors.Is(err, p2p.ErrClosed):
		return "is kept and goes out after the next `mbrb join`, " + advice
	}
	status := s.node.Status()
	progress := fmt.Sprintf("in the queue, with 0 of the %d signatures it needs", status.Quorum)
	if id := f.id; id.Seq != 0 {
		progress = "as " + id.String()
		if i := slices.IndexFunc(status.Pending, func(p p2p.PendingSlot) bool { return p.Sender == id.Sender && p.Seq == id.Seq }); i >= 0 {
			progress += fmt.Sprintf(", with %d of the %d signatures it needs", status.Pending[i].Signatures, status.Quorum)
		}
	}
	return fmt.Sprintf("is still pending %s (%d of %d members are reachable); it is kept until a quorum has signed, %s",
		progress, status.Reachable, status.N, advice)
}
