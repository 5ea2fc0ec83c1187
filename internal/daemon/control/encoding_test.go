package control

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"reflect"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/terminal"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

func TestFramesCarryMessagesAndBothKindsOfGap(t *testing.T) {
	sender, now := newConfig(t, 0).Node.Swarm.Member(0).ID, time.Unix(1e9, 5).UTC()
	message := func(pos, seq uint64, index int) p2p.Delivery {
		return p2p.Delivery{Pos: pos, ID: identity.MessageID{Sender: sender, Seq: seq, Index: index}, Name: "me", Time: now, BatchSize: 3, Late: seq == 10, Data: []byte{byte(pos)}}
	}
	want := []p2p.Delivery{
		{Pos: 4, Time: now, Gap: &p2p.Gap{FirstPos: 1}}, message(5, 3, 1), message(6, 3, 2),
		{Pos: 7, Name: "me", Time: now, Gap: &p2p.Gap{Sender: sender, FirstSeq: 4, LastSeq: 8, FirstPos: 7, Cause: p2p.GapSplit}}, message(8, 9, 0), message(20, 10, 0),
	}
	var encoder frameEncoder
	var frames []byte
	for _, d := range want {
		frames = encoder.Append(frames, d)
	}
	var got []p2p.Delivery
	err := readFrames(bufio.NewReader(bytes.NewReader(frames)), func(d p2p.Delivery) bool { got = append(got, d); return true })
	if !errors.Is(err, io.EOF) || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	lines := new(JSONEncoder).Append(new(JSONEncoder).Append(nil, want[0]), want[3])
	if want := `{"pos":4,"gap":{"first_pos":1,"last_pos":4}}` + "\n" + `{"pos":7,"sender":"` + sender.String() +
		`","name":"me","time":"2001-09-09T01:46:40.000000Z","gap":{"first_seq":4,"last_seq":8,"cause":"split"}}` + "\n"; string(lines) != want {
		t.Errorf("got %s", lines)
	}
}

func FuzzJSONGivesBackTheBytes(f *testing.F) {
	for _, seed := range []string{"", "plain", "\"\\\n\r\x00\x1b\x7f\u009b\u2028\u202e🐝\ufffd", "\xff"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		line := new(JSONEncoder).Append(nil, p2p.Delivery{Pos: 1, ID: identity.MessageID{Seq: 1}, Name: "\"\x1b", Data: data})
		var got struct {
			Text   *string
			Base64 []byte
		}
		if err := json.Unmarshal(line, &got); err != nil || bytes.ContainsFunc(line[:len(line)-1], terminal.Unsafe) {
			t.Fatalf("%q: %v", line, err)
		}
		if utf8.Valid(data) != (got.Text != nil) || got.Text != nil && *got.Text != string(data) || got.Text == nil && !bytes.Equal(got.Base64, data) {
			t.Errorf("%q became %s", data, line)
		}
	})
}
