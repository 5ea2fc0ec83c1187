package control

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"iter"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Now is the From of a [Query] that skips all that is in the log.
const Now = math.MaxUint64

// endHeader gives the log's last position as the answer begins.
const endHeader = "Mbrb-Last-Pos"

// Query selects deliveries.
type Query struct {
	From     uint64 // a position or Now; 0 means the last ten
	Count    uint64 // stop after this many messages; 0 means no limit
	NoFollow bool   // stop at the end of the log
	Sender   string // a member's name or peer ID; empty means all

	// Since or Cursor, if set, takes the place of From. The client does not advance a cursor.
	Since  time.Time
	Cursor *p2p.Cursor

	// Opened, if set, is told the log's last position before the first delivery.
	Opened func(end uint64)
	// Idle, if set, is called whenever the client may have to wait for the node.
	Idle func() error
}

// ParseFrom reads a position, "now", or nothing.
func ParseFrom(text string) (uint64, error) {
	switch text {
	case "":
		return 0, nil
	case "now":
		return Now, nil
	}
	from, err := strconv.ParseUint(text, 10, 63)
	if err != nil || from == 0 {
		return 0, errorf(BadInput, "cannot start from %q; give a position, which counts from 1, or now", text)
	}
	return from, nil
}

func (q Query) encode() string {
	values := url.Values{
		"format": {framesFormat}, "sender": {q.Sender},
		"count": {strconv.FormatUint(q.Count, 10)}, "follow": {strconv.FormatBool(!q.NoFollow)},
	}
	if q.From == Now {
		values.Set("from", "now")
	} else if q.From > 0 {
		values.Set("from", strconv.FormatUint(q.From, 10))
	}
	if !q.Since.IsZero() {
		values.Set("since", q.Since.UTC().Format(time.RFC3339Nano))
	}
	return values.Encode()
}

func parseQuery(values url.Values) (q Query, err error) {
	if q.Count, err = strconv.ParseUint(cmp.Or(values.Get("count"), "0"), 10, 64); err != nil {
		return q, errorf(BadInput, "count is %q; it is a number of messages", values.Get("count"))
	}
	follow, err := strconv.ParseBool(cmp.Or(values.Get("follow"), "true"))
	if err != nil {
		return q, errorf(BadInput, "follow is %q; it is true or false", values.Get("follow"))
	}
	q.NoFollow, q.Sender = !follow, values.Get("sender")
	switch {
	case !values.Has("since"):
		q.From, err = ParseFrom(values.Get("from"))
	case values.Has("from"):
		err = errorf(BadInput, "both from and since say where to start; choose one")
	default:
		q.Since, err = ParseSince(values.Get("since"), time.Now())
	}
	return q, err
}

// encoding is a form of the stream of deliveries.
type encoding interface {
	Append(dst []byte, d p2p.Delivery) []byte
	appendEnd(dst []byte, err error) []byte
}

func (s server) deliveries(w http.ResponseWriter, r *http.Request) error {
	query, err := parseQuery(r.URL.Query())
	if err != nil {
		return err
	}
	sender, err := s.findSender(query.Sender)
	if err != nil {
		return err
	}
	if !query.Since.IsZero() {
		if query.From, err = s.node.PosSince(query.Since); err != nil {
			return err
		}
	}
	form, contentType := encoding(&JSONEncoder{}), jsonLines
	if r.Method == http.MethodPost {
		if query.Cursor, err = s.readCursor(r.Body); err != nil {
			return err
		}
		form = &cursorEncoder{cursor: query.Cursor}
	}
	switch format := cmp.Or(r.URL.Query().Get("format"), "json"); format {
	case "json":
	case framesFormat:
		form, contentType = &frameEncoder{}, "application/octet-stream"
	default:
		return errorf(BadInput, "the format %q is unknown to this node; use json, or restart the node with this version of mbrb", format)
	}
	end := s.node.Status().Pos
	selected := s.selected(r.Context(), query, sender, end)

	w.Header().Set(endHeader, strconv.FormatUint(end, 10))
	out := newStream(w, contentType)
	defer out.close()
	// The headers tell the client that "now" is fixed.
	_ = http.NewResponseController(w).Flush()
	var ending error
	var count uint64
	for d, err := range selected {
		if ending = err; err != nil || writeDelivery(out, form, d) != nil {
			break
		}
		if d.Gap == nil {
			if count++; count == query.Count {
				break
			}
		}
	}
	_ = out.write(func(buffer []byte) []byte { return form.appendEnd(buffer, ending) })
	return nil
}

// writeDelivery spares a large message its copy, where the format allows.
func writeDelivery(out *stream, form encoding, d p2p.Delivery) error {
	frames, raw := form.(*frameEncoder)
	if !raw || len(d.Data) < streamBuffer {
		return out.write(func(buffer []byte) []byte { return form.Append(buffer, d) })
	}
	_ = out.write(func(buffer []byte) []byte { return frames.appendUpToData(buffer, d) })
	return out.writeLarge(d.Data) // it also returns an earlier error
}

func (s server) findSender(who string) (peer.ID, error) {
	if who == "" {
		return "", nil
	}
	for swarm := s.node.Swarm(); swarm != nil; swarm = swarm.Previous() {
		if member, found := findMember(swarm, who); found {
			return member.ID, nil
		}
	}
	return "", errorf(BadInput, "the sender %q is not a member's name or peer ID; `mbrb members log` lists them", who)
}

// readCursor takes an empty body for a cursor that has read nothing.
func (s server) readCursor(body io.Reader) (*p2p.Cursor, error) {
	swarm := s.node.Swarm().ID()
	cursor := p2p.NewCursor(swarm)
	data, err := io.ReadAll(io.LimitReader(body, MaxCursor+1))
	switch {
	case err != nil || len(data) > MaxCursor:
		return nil, errorf(BadInput, "the cursor was cut short, or has more than %d MiB", MaxCursor>>20)
	case len(bytes.TrimSpace(data)) == 0:
		return cursor, nil
	}
	if err := cursor.UnmarshalJSON(data); err != nil {
		return nil, err
	}
	if cursor.Swarm() != swarm {
		return nil, errorf(BadInput, "%v: it is from swarm %.12s, and this node is in swarm %.12s", p2p.ErrBadCursor, cursor.Swarm(), swarm)
	}
	return cursor, nil
}

// selected returns what a query covers of a log whose last position is end.
func (s server) selected(ctx context.Context, query Query, sender peer.ID, end uint64) iter.Seq2[p2p.Delivery, error] {
	if query.Cursor != nil {
		return s.unread(ctx, query, sender)
	}
	from, until := query.From, uint64(math.MaxUint64)
	if query.NoFollow {
		until = end
	}
	switch from {
	case Now:
		from = end + 1
	case 0:
		from = s.tailStart(ctx, end, sender)
	}
	return s.read(ctx, from, until, sender)
}

// unread has the cursor skip the other senders, which saves reading them, and leaves out those
// that are added later.
func (s server) unread(ctx context.Context, query Query, sender peer.ID) iter.Seq2[p2p.Delivery, error] {
	cursor, read := query.Cursor.Clone(), s.node.Resume
	if query.NoFollow {
		read = s.node.Unread
	}
	if sender == "" {
		return read(ctx, cursor)
	}
	for _, r := range s.node.Rosters() {
		for _, member := range r.Members {
			if member.ID != sender {
				cursor.Skip(member.ID)
			}
		}
	}
	return func(yield func(p2p.Delivery, error) bool) {
		for d, err := range read(ctx, cursor) {
			if (err != nil || senderOf(d) == sender) && !yield(d, err) {
				return
			}
		}
	}
}

// tailStart returns the position of the oldest of a sender's last few deliveries.
func (s server) tailStart(ctx context.Context, end uint64, sender peer.ID) uint64 {
	if sender == "" {
		return end + 1 - min(end, tailLength)
	}
	for reach := uint64(tailLength); ; reach *= 10 {
		var found []uint64
		for d, err := range s.read(ctx, end+1-min(end, reach), end, sender) {
			if err == nil && d.Gap == nil {
				found = append(found, d.Pos)
			}
		}
		if len(found) >= tailLength || reach >= min(end, tailSearch) {
			return append(found, end+1)[max(0, len(found)-tailLength)]
		}
	}
}

// read yields a stretch of the log: one sender's part of it, if one is named.
// Positions that were pruned may have been anyone's, so their gap always shows.
func (s server) read(ctx context.Context, from, until uint64, sender peer.ID) iter.Seq2[p2p.Delivery, error] {
	return func(yield func(p2p.Delivery, error) bool) {
		if from > until {
			return
		}
		for d, err := range s.node.Deliveries(ctx, from) {
			whose := senderOf(d)
			if (sender == "" || whose == "" || whose == sender) && !yield(d, err) || d.Pos >= until {
				return
			}
		}
	}
}

func senderOf(d p2p.Delivery) peer.ID {
	if d.Gap != nil {
		return d.Gap.Sender
	}
	return d.ID.Sender
}
