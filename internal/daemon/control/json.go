package control

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// JSONEncoder writes a delivery as a line of JSON. It avoids encoding/json so
// that it can format once what the messages of a slot have in common: its byte
// slices always belong to the slot that sender and seq name.
type JSONEncoder struct {
	sender peer.ID
	seq    uint64
	// What stands before the index in the ID, before the index, and after it.
	id, middle, rest []byte
}

// Append appends the line for d.
func (e *JSONEncoder) Append(dst []byte, d p2p.Delivery) []byte {
	dst = strconv.AppendUint(append(dst, `{"pos":`...), d.Pos, 10)
	if d.Gap != nil {
		return appendGap(dst, d)
	}
	if d.ID.Sender != e.sender || d.ID.Seq != e.seq {
		e.sender, e.seq = d.ID.Sender, d.ID.Seq
		sender := e.sender.String()
		e.id = fmt.Appendf(e.id[:0], `,"id":"%s/%d/`, sender, e.seq)
		e.middle = fmt.Appendf(e.middle[:0], `","sender":"%s","name":%s,"seq":%d,"index":`, sender, appendString(nil, []byte(d.Name)), e.seq)
		e.rest = fmt.Appendf(e.rest[:0], `,"time":"%s",`, formatTime(d.Time))
		if d.Late {
			e.rest = append(e.rest, `"late":true,`...)
		}
	}
	dst = strconv.AppendInt(append(dst, e.id...), int64(d.ID.Index), 10)
	dst = strconv.AppendInt(append(dst, e.middle...), int64(d.ID.Index), 10)
	return appendData(append(dst, e.rest...), d.Data)
}

// appendData ends a line with a message.
func appendData(dst, data []byte) []byte {
	if utf8.Valid(data) {
		return append(appendString(append(dst, `"text":`...), data), "}\n"...)
	}
	return append(base64.StdEncoding.AppendEncode(append(dst, `"base64":"`...), data), "\"}\n"...)
}

func (e *JSONEncoder) appendEnd(dst []byte, err error) []byte {
	if err == nil {
		return dst
	}
	return append(dst, jsonLine(classify(err))...)
}

// cursorEncoder adds, after each batch and gap and at an end inside a batch, a line with the cursor
// that covers all that came before.
type cursorEncoder struct {
	JSONEncoder
	cursor   *p2p.Cursor
	midBatch bool
}

func (e *cursorEncoder) Append(dst []byte, d p2p.Delivery) []byte {
	e.cursor.Advance(d)
	dst = e.JSONEncoder.Append(dst, d)
	if e.midBatch = d.ID.Index+1 < d.BatchSize; e.midBatch {
		return dst
	}
	return e.appendCursor(dst)
}

func (e *cursorEncoder) appendEnd(dst []byte, err error) []byte {
	if e.midBatch {
		dst = e.appendCursor(dst)
	}
	return e.JSONEncoder.appendEnd(dst, err)
}

func (e *cursorEncoder) appendCursor(dst []byte) []byte {
	return append(dst, jsonLine(map[string]*p2p.Cursor{"cursor": e.cursor})...)
}

func appendGap(dst []byte, d p2p.Delivery) []byte {
	if d.Gap.Sender == "" {
		return fmt.Appendf(dst, `,"gap":{"first_pos":%d,"last_pos":%d}}`+"\n", d.Gap.FirstPos, d.Pos)
	}
	return fmt.Appendf(dst, `,"sender":"%s","name":%s,"time":"%s","gap":{"first_seq":%d,"last_seq":%d,"cause":%q}}`+"\n",
		d.Gap.Sender, appendString(nil, []byte(d.Name)), formatTime(d.Time), d.Gap.FirstSeq, d.Gap.LastSeq, d.Gap.Cause)
}

func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000000Z") }

// appendString quotes UTF-8 text, escaping all that could drive a terminal.
func appendString(dst, text []byte) []byte {
	dst = append(dst, '"')
	for len(text) > 0 {
		plain := 0
		for plain < len(text) && text[plain] >= ' ' && text[plain] <= '~' && text[plain] != '"' && text[plain] != '\\' {
			plain++
		}
		if dst, text = append(dst, text[:plain]...), text[plain:]; len(text) == 0 {
			break
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case terminal.Unsafe(r):
			const digits = "0123456789abcdef"
			dst = append(dst, '\\', 'u', digits[r>>12], digits[r>>8&15], digits[r>>4&15], digits[r&15])
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return append(dst, '"')
}
